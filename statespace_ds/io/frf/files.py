"""``read_frf``, which hands each file to the reader for its kind."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ...core.base.arguments import as_choice, as_frequencies
from ...core.base.errors import FileFormatError, InputError, warn
from ...core.base.labels import listing
from ...core.base.quantity import as_quantity
from ...core.measurement.frf import FRF
from ...core.parts.nodes import as_items
from ..files import PathLike, find_files, first_bytes
from ..formats import uff
from ..formats.mat_npz import Variables, is_array_file
from ..formats.sheets import is_workbook, read_sheets
from ..formats.text import Table, read_table, tidy
from ..formats.uff_axes import AXES_DATASETS, node_axes
from ..formats.units import as_freq_unit, as_frf_unit
from ..storage import archive
from . import arrays, table, uff_functions
from .channels import joined, named, with_pressures
from .curves import Curve, Meaning, Request
from .dialects import MAT_DIALECTS, TEXT_DIALECTS, dewesoft
from .forms import FORMS
from .global_axes import to_global_axes
from .matrix import assemble
from .table_columns import is_data, is_header
from .uff_writer import write_frf as write_frf  # pickles name it by this path

_SUFFIXES = ((".csv", ".tsv"), (".txt", ".dat", ".asc", ".frf"), (".xlsx", ".xlsm", ".xls"))
# A dialect shows itself within this many rows, or bytes.
_MARK_ROWS, _MARK_BYTES = 100, 16384


def read_frf(
    path: PathLike | Iterable[PathLike],
    *,
    quantity: str | None = None,
    unit: str | None = None,
    outputs: str | Iterable[str] | None = None,
    inputs: str | Iterable[str] | None = None,
    data: str | int | Iterable[str | int] | None = None,
    freq: str | int | ArrayLike | None = None,
    freq_unit: str | None = None,
    freq_axis: int | None = None,
    form: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Iterable[str] | None = None,
    decay: float | None = None,
) -> FRF:
    """Read FRFs from UFF 58 and 58b, MAT, NPZ, Excel, CSV or text files, and convert them to SI.

    The exports of PULSE, SignalCalc, CutPro, Simcenter Testlab, LabVIEW and Dewesoft are
    recognised. The keywords are needed only where a file is silent or ambiguous, as an error says.

    Parameters
    ----------
    path : str, path or a list of them
        A file, several, or a folder. Together they must fill a matrix on the same lines.
    quantity : str, optional
        Supplies or overrides what the file says the response is. It converts nothing.
    unit : str, optional
        Overrides the file's units: ``"g/lbf"``, ``"(mm/s)/N"`` and the like, or ``"SI"``.
    outputs, inputs : sequence of str, optional
        The labels of the result. They pick among a file's own labels, and name the channels of
        a file that has none. For MAT and NPZ, also the name of a variable that holds them.
    data : str, int or a list of them, optional
        The variables, or the columns (by header, or by position from 0), of the FRFs.
    freq : str, int or array, optional
        The variable or column of the frequencies, or the lines themselves.
    freq_unit : {"Hz", "kHz", "rad/s", "rpm"}, optional
    freq_axis : int, optional
        Which axis of an array is the frequency. The other two are output and input, in that order.
    form : str, optional
        What each pair of columns is: ``"real_imag"``, ``"magnitude_degrees"``,
        ``"magnitude_radians"``, ``"db_degrees"`` or ``"db_radians"``.
    decimal : {".", ","}, optional
    encoding : str, optional
        Of a table that is not Unicode, such as ``"cp1250"``.
    sheet : str or a list of them, optional
        The sheets of a workbook; by default all that hold FRFs.
    decay : float, optional
        The rate in 1/s of the exponential window that the test was made with; see :class:`FRF`.

    Returns
    -------
    FRF
        In SI units and global directions, with the coherence if every FRF has one. An output
        that the file gives in Pa, or calls a sound pressure, is labelled ``pressure(...)``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "tip.csv")
    ...     _ = file.write_text("f [Hz];Re 1Z/2Z [g/N];Im 1Z/2Z [g/N]\\n10;0,5;0\\n20;1;0")
    ...     frf = read_frf(file)
    >>> frf.quantity, frf.outputs, frf.data.real.ravel()
    ('acceleration', ('1Z+',), array([4.903325, 9.80665 ]))
    """
    quantity = None if quantity is None else as_quantity(quantity)
    request = Request(
        as_frf_unit(unit),
        freq if freq is None or isinstance(freq, str | int) else as_frequencies(freq),
        as_freq_unit(freq_unit),
        freq_axis,
        [] if data is None else as_items(data),
        None if form is None else as_choice("form", form, FORMS),
        None if decimal is None else as_choice("decimal", decimal, (".", ",")),
        encoding,
        _listed(outputs),
        _listed(inputs),
    )
    files = frf_files(path)
    reader = _Reader(request, sheet)
    for file in files:
        reader.read(file)
    curves = joined(reader.groups, **reader.wanted)
    if not any(curve.kind == "data" for curve in curves):
        kinds = [curve.kind for curve in curves]
        held = uff.counted(kinds) if uff.is_uff(files[0]) else listing(kinds)
        others = f", with the {len(files) - 1} after it," if files[1:] else ""
        raise FileFormatError(
            f"{files[0]}{others} holds no FRFs, only {held}. Export complex FRFs, in UFF as "
            "dataset 58 with function type 4. Use read_modes for modes."
        )
    given = request._asdict() | {"sheet": sheet}
    if idle := [f"{name}=" for name in sorted(reader.idle) if given[name] is not None]:
        warn(f"{' and '.join(idle)} is not used for a file such as {files[0]}. Leave it out.")
    curves = named(to_global_axes(curves, node_axes(reader.datasets)), **reader.wanted)
    curves, rows = with_pressures(curves, reader.wanted["outputs"])
    return assemble(curves, quantity, decay, rows, reader.wanted["inputs"])


def frf_files(path: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that ``read_frf`` reads for some files and folders."""
    return find_files(path, _choose, "UFF, MAT, NPZ, Excel, CSV or text files")


class _Reader:
    """The curves of the files read so far, in a group for each file or sheet."""

    def __init__(self, request: Request, sheet: Any) -> None:
        self.wanted = {"outputs": request.outputs, "inputs": request.inputs}
        self.groups: list[tuple[str, list[Curve]]] = []
        self.datasets: list[uff.Dataset] = []
        # The keywords that no file has had a use for.
        self.idle = {"freq_axis", "form", "decimal", "encoding", "sheet"}
        self._request = request
        self._sheets = None if sheet is None else as_items(sheet)

    def read(self, file: Path) -> None:
        if uff.is_uff(file):
            self.groups.append((file.stem, self._universal(file)))
        elif is_workbook(file):
            sheets = _frf_sheets(file, self._sheets)
            for name, own in sheets.items():
                self.groups.append((name if len(sheets) > 1 else file.stem, self._table(own)))
            self.idle -= {"form", "decimal", "sheet"}
        elif is_array_file(file):
            self.groups.append((file.stem, self._arrays(file)))
        else:
            self.groups.append((file.stem, self._table(read_table(file, self._request.encoding))))
            self.idle -= {"form", "decimal", "encoding"}

    def _universal(self, file: Path) -> list[Curve]:
        if self._request.data or self._request.freq is not None:
            raise InputError(
                f"{file} is a UFF file, which has no variables or columns. Leave out data= and "
                "freq=, and choose with outputs= and inputs=."
            )
        own = uff.read_datasets(file)
        self.datasets += [item for item in own if item.number in AXES_DATASETS]
        return uff_functions.read_curves(own, self._request)

    def _arrays(self, file: Path) -> list[Curve]:
        variables, request = Variables(file), self._request
        if archive.is_saved(variables.arrays):
            return _saved_curves(file, request)
        if isinstance(request.freq, int):
            request = request._replace(freq=as_frequencies(request.freq))
        for dialect in MAT_DIALECTS:
            own = dialect.names(variables)
            if own and set(request.data) <= set(own) and not isinstance(request.freq, str):
                self.idle -= {"form"} if dialect is dewesoft else set()
                return dialect.read_curves(variables, request)
        curves, labels = arrays.read_curves(variables, request)
        self.wanted |= labels
        self.idle -= {"form", "freq_axis"}
        return curves

    def _table(self, rows: Table) -> list[Curve]:
        start = "\n".join(row.text for row in rows.rows[:_MARK_ROWS])
        reader = next((dialect for dialect in TEXT_DIALECTS if dialect.MARK.search(start)), table)
        return reader.read_curves(rows, self._request)


def _frf_sheets(file: Path, wanted: list[str] | None) -> dict[str, Table]:
    """The sheets that are asked for; or those with frequencies, or failing those with numbers."""
    sheets = read_sheets(file, None)
    if wanted is not None:
        by_key = {tidy(name).casefold(): name for name in sheets}
        keys = [tidy(name).casefold() for name in wanted]
        if not keys or not set(keys) <= set(by_key):
            raise FileFormatError(
                f"sheet is {listing(wanted)}, but {file} has {listing(sheets, 30)}. Choose one."
            )
        return {by_key[key]: sheets[by_key[key]] for key in keys}
    numeric = [name for name, own in sheets.items() if any(map(is_data, own.rows))]
    headed = [name for name in numeric if any(map(is_header, sheets[name].rows))]
    if headed and (others := [name for name in numeric if name not in headed]):
        warn(
            f"The sheet(s) {listing(others)} of {file} have no column headed as a frequency, and "
            "are left out. Name the sheets to read with sheet=."
        )
    return {name: sheets[name] for name in headed or numeric or list(sheets)[:1]}


def _choose(files: list[Path]) -> list[Path]:
    """The files of the best kind that a folder has, so that notes beside them do no harm."""

    def ending(suffixes: tuple[str, ...]) -> list[Path]:
        return [file for file in files if file.suffix.lower() in suffixes]

    universal = set(ending((".uff", ".unv", ".ufb")))
    starts = {file: first_bytes(file, _MARK_BYTES).replace(b"\0", b"") for file in files}
    texts = {file: start.decode("latin-1").lstrip("ï»¿ÿþ") for file, start in starts.items()}
    kinds = (
        [file for file in files if file in universal or uff.is_uff(file)],
        ending((".mat", ".npz")),
        [file for file in files if any(own.MARK.search(texts[file]) for own in TEXT_DIALECTS)],
        *map(ending, _SUFFIXES),
    )
    return next(filter(None, kinds), [])


def _saved_curves(file: Path, request: Request) -> list[Curve]:
    frf = archive.load(file)
    if not isinstance(frf, FRF):
        raise FileFormatError(f"{file} holds no FRFs, but a saved {type(frf).__name__}. Use load.")
    if request.unit or request.freq_unit or request.data or request.freq is not None:
        warn(f"{file} is a saved FRF in SI units. Leave out unit=, freq=, freq_unit= and data=.")
    meaning = Meaning(claims=((frf.quantity, "the file"),))
    stored = {"data": frf.data, "coherence": frf.coherence, "variance": frf.variance}
    return [
        Curve(str(file), output, input, frf.freq, array[:, i, j], meaning, kind, decay=frf.decay)
        for kind, array in stored.items()
        if array is not None
        for i, output in enumerate(frf.outputs)
        for j, input in enumerate(frf.inputs)
    ]


def _listed(labels: Any) -> Any:
    """Labels that can be gone through twice."""
    if isinstance(labels, set | frozenset) or not isinstance(labels, Iterable | None):
        raise TypeError(f"outputs or inputs is {labels!r}. Give a list of labels, in their order.")
    return labels if labels is None or isinstance(labels, str) else list(labels)
