"""The named arrays of MAT (up to v7.3) and NPZ files."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...core.base.errors import FileFormatError, InputError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from ..files import first_bytes, optional, reading, require_size

LABELS = {
    "outputs": "outputs OutputName output_labels dofs labels",
    "inputs": "inputs InputName input_labels dofs labels",
}
_MAT_TITLE = 116
_HDF5 = b"\x89HDF\r\n\x1a\n"
# What Octave's save writes without -v7: text, or its own binary format.
_OCTAVE = (b"# Created by Octave", b"# name: ", b"Octave-1-")


class Variables:
    """Numbers as arrays and texts as arrays of ``str``; a struct's fields as ``struct.field``."""

    def __init__(self, file: Path) -> None:
        start = first_bytes(file)
        self.source = str(file)
        self.is_matlab = not start.startswith(b"PK")
        is_octave = start.startswith(_OCTAVE)
        if is_octave or not is_array_file(file):
            kind = "in Octave's own format" if is_octave else "not a MAT or NPZ file"
            raise FileFormatError(f"{file} is {kind}. In Octave or MATLAB, write it with save -v7.")
        if not self.is_matlab:
            found: Iterable[tuple[str, Array | None]] = read_npz(file).items()
        else:
            found = _read_hdf5(file) if _HDF5 in (start[:8], start[512:520]) else _read_mat(file)
        everything = dict(found)
        self.arrays = {name: own for name, own in everything.items() if isinstance(own, np.ndarray)}
        self._objects = [name for name, own in everything.items() if own is None]
        # Sparse matrices stay so until they are asked for: a workspace may hold huge ones.
        self._values: dict[str, Any] = {n: own for n, own in everything.items() if own is not None}
        if b"Octave" in start[:_MAT_TITLE]:
            self._warn_of_cut_labels()

    def _warn_of_cut_labels(self) -> None:
        """Octave cuts one character off a text for each accent, if it was loaded as UTF-8."""
        for name in self.ending("OutputName InputName"):
            texts = as_texts(self[name]) if self._values[name].dtype.kind == "U" else []
            if cut := [t for t in texts if not t.isascii() and re.search(r"\dR?[XYZ]?$", t)]:
                warn(
                    f"The label {cut[0]!r} in {self.source} has no sense, so it is taken as +. "
                    "Octave may have cut off its end: it does so to accented text from SciPy. "
                    "Write the file again with write_mat, or check the label."
                )

    def __getitem__(self, name: str) -> Array:
        if name in self.arrays:
            return self.arrays[name]
        require_size(f"the sparse variable {name!r} in {self.source}", self._values[name].shape, 8)
        return self._values[name].toarray()

    def find(self, aliases: str, beside: str = "") -> list[str]:
        """The variables called one of some words, in any letter case.

        Those that share the prefix ``beside``, such as ``"part."`` or ``"steel_"``, come first.
        """
        words = aliases.casefold().split()
        struct = beside[: beside.rfind(".") + 1]
        for prefix in (beside, struct, ""):
            keys = [prefix.casefold() + word for word in words]
            if names := [name for key in keys for name in self._values if name.casefold() == key]:
                # C is the output matrix, and c beside it a damping.
                return sorted(names, key=lambda name: name[len(prefix) :] not in aliases.split())
        return []

    def ending(self, aliases: str) -> list[str]:
        """The variables called one of some words, at the top or else after any prefix."""
        ends = tuple(mark + word for word in aliases.casefold().split() for mark in "._")
        return self.find(aliases) or [key for key in self._values if key.casefold().endswith(ends)]

    def get(self, aliases: str, beside: str = "") -> Array | None:
        """The first of :meth:`find`; an empty variable counts as absent."""
        names = self.find(aliases, beside)
        return array if names and (array := self[names[0]]).size else None

    def named(self, keyword: str, name: str) -> Array:
        """The variable that the user names."""
        if name not in self._values:
            raise FileFormatError(
                f"{keyword} is {name!r}, but {self.source} has no such array. {self.contents()}"
            )
        return self[name]

    def group(self, aliases: Mapping[str, str], given: Any, leads: Sequence[str]) -> "Group":
        """The variables that belong with the one of a leading role, such as its struct's fields."""
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not set(given) <= set(aliases):
            raise InputError(
                f"variables is {given!r}. Give a dict from some of {listing(aliases, 20)} to the "
                "names in the file."
            )
        for role, name in given.items():
            self.named(f"variables[{role!r}]", name)
        for role in sorted(leads, key=lambda role: role not in given):
            names = [given[role]] if role in given else self.ending(aliases[role])
            if len(names) > 1 and role not in given and not self.find(aliases[role]):
                raise FileFormatError(
                    f"{self.source} holds several models: {listing(names)}. Choose one, as in "
                    f"variables={{{role!r}: {names[0]!r}}}."
                )
            if names:
                prefix = names[0][: max(names[0].rfind("."), names[0].rfind("_")) + 1]
                beside = {own: self.find(words, prefix) for own, words in aliases.items()}
                found = {own: name[0] for own, name in beside.items() if name}
                found |= {role: names[0], **given}
                return Group(self, found)
        raise FileFormatError(
            f"{self.source} has no variable for {' or '.join(leads)}. {self.contents()} "
            f"Name it, as in variables={{{leads[0]!r}: 'name'}}."
        )

    def texts(self, aliases: str, beside: str = "") -> list[str] | None:
        """A list of labels, or None if there is none or all are empty."""
        for name in self.find(aliases, beside):
            if self._values[name].dtype.kind == "U" and any(texts := as_texts(self[name])):
                return texts
        return None

    def contents(self) -> str:
        """A sentence for messages."""
        arrays = (f"{name} {value.shape}" for name, value in self._values.items())
        objects = (
            f" The objects {listing(self._objects)} cannot be read: save plain arrays, from "
            "[A, B, C, D, Ts] = ssdata(sys), from [H, omega] = frdata(sys) with the frequencies of "
            "sys in rad/s, or from cellstr."
        )
        return f"It holds {listing(arrays, 30)}." + (objects if self._objects else "")


class Group(NamedTuple):
    """The name of the variable for each role that a file fills."""

    variables: Variables
    names: dict[str, str]

    def get(self, role: str) -> Array | None:
        """An empty variable counts as absent."""
        array = self.variables[self.names[role]] if role in self.names else None
        return array if array is not None and array.size else None

    def require(self, role: str) -> Array:
        if role not in self.names:
            raise FileFormatError(
                f"{self.variables.source} has no variable for {role}. {self.variables.contents()} "
                f"Name it, as in variables={{{role!r}: 'name'}}."
            )
        return self.variables[self.names[role]]

    def vector(self, role: str) -> Array | None:
        array = self.get(role)
        return None if array is None else array.ravel()

    def texts(self, role: str) -> list[str] | None:
        array = self.get(role)
        return None if array is None or not any(texts := as_texts(array)) else texts


def as_texts(array: Array) -> list[str]:
    """The entries of an array of labels; whole numbers are taken as node numbers."""
    items = array.ravel().tolist()
    return [f"{item:.15g}" if isinstance(item, float) else str(item) for item in items]


def is_array_file(file: Path) -> bool:
    """Whether a file is for :class:`Variables`. Only MAT version 4 has no signature."""
    start = first_bytes(file)
    old = file.suffix.lower() == ".mat" and 0 in start[:4]
    return old or start.startswith((b"PK", b"MATLAB ", _HDF5, *_OCTAVE))


def read_npz(file: Path) -> dict[str, Array | None]:
    """Every array, or None for one that would need unpickling."""
    import zipfile

    formats = np.lib.format
    arrays: dict[str, Array | None] = {}
    with reading(file, "NPZ file"), zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if archive.infolist() and not entries:
            raise FileFormatError(
                f"{file} is a workbook or another ZIP archive, with no NumPy arrays. Unpack it; "
                "read_frf and read_geometry read .xlsx workbooks."
            )
        for entry in entries:
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as stream:
                old = formats.read_magic(stream) == (1, 0)
                header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                shape, _, dtype = header(stream)
                require_size(f"the array {name!r} in {file}", shape, dtype.itemsize)
                if dtype.kind not in "biufcSU":
                    arrays[name] = None
                    continue
                if stream.tell() + np.prod(shape, dtype=float) * dtype.itemsize > entry.file_size:
                    raise EOFError(f"the array {name!r} is shorter than its shape {shape}")
                stream.seek(0)
                array = formats.read_array(stream, allow_pickle=False)
            arrays[name] = np.char.decode(array, "utf-8") if dtype.kind == "S" else array
    return arrays


def _read_mat(file: Path) -> list[tuple[str, Array | None]]:
    with reading(file, "MAT file"), file.open("rb") as stream:
        try:
            listed = scipy.io.whosmat(stream)
        except TypeError:
            listed = []  # SciPy cannot list a file that holds MATLAB objects
        for name, shape, kind in listed:
            if kind != "sparse":
                require_size(f"the variable {name!r} in {file}", shape, 8)
        stream.seek(0)
        loaded = scipy.io.loadmat(stream)
        names = [name for name in loaded if not name.startswith("__")]
        return [item for name in names for item in _flatten(name, loaded[name])]


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array | None]]:
    if hasattr(value, "toarray"):
        yield name, value
    elif not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield name, None
    elif value.dtype.names:
        for at, item in enumerate(value.ravel(order="F"), 1):
            own = name if value.size == 1 else f"{name}({at})"
            for field in value.dtype.names:
                yield from _flatten(f"{own}.{field}", item[field])
    elif value.dtype.kind == "O":
        yield from _cell(name, [list(_flatten("", item)) for item in value.ravel(order="F")])
    else:
        # A character matrix pads its rows with blanks.
        padded = value.dtype.kind == "U" and value.size > 1
        yield name, np.char.rstrip(value) if padded else value


def _cell(
    name: str, items: list[list[tuple[str, Array | None]]]
) -> Iterator[tuple[str, Array | None]]:
    """A cell array of texts as one array; the entries of any other as ``name{1}`` and so on."""
    values = [value for item in items for _, value in item]
    texts = [v for v in values if v is not None and v.size <= 1 and v.dtype.kind == "U"]
    if len(texts) == len(values) == len(items):
        yield name, np.array(["".join(text.ravel()) for text in texts], dtype=str)
        return
    for at, item in enumerate(items, 1):
        yield from ((f"{name}{{{at}}}{suffix}", value) for suffix, value in item)


def _read_hdf5(file: Path) -> list[tuple[str, Array | None]]:
    h5py = optional("h5py", "hdf5", file, "Save it with -v7, or run pip install h5py. ")

    def members(group: Any) -> list[str]:
        own = [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]
        return [key for key in own if not key.startswith("#")]

    def walk(name: str, node: Any) -> Iterator[tuple[str, Array | None]]:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_object_decode" in node.attrs:
            yield name, None
        elif "MATLAB_sparse" in node.attrs:
            starts = values(name, node["jc"])
            shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
            filled, rows = (
                values(name, node[k]) if k in node else np.zeros(0, int) for k in ("data", "ir")
            )
            columns = np.repeat(np.arange(shape[1]), np.diff(starts).astype(int))
            yield name, scipy.sparse.coo_array((filled, (rows, columns)), shape)
        elif isinstance(node, h5py.Group):
            for key in members(node):
                yield from walk(f"{name}.{key}", node[key])
        elif node.attrs.get("MATLAB_empty", 0):
            # An empty array stores its shape in place of its values.
            sizes = tuple(map(int, values(name, node).ravel()))
            yield name, np.zeros(sizes if 0 in sizes else 0, dtype=str if kind == "char" else float)
        elif h5py.check_dtype(ref=node.dtype):
            references = values(name, node).ravel()
            yield from _cell(name, [list(walk("", node.file[own])) for own in references])
        elif kind == "char":
            rows = np.atleast_2d(values(name, node).T).astype("<u2")
            texts = [row.tobytes().decode("utf-16-le") for row in rows]
            yield name, np.array([text.rstrip() for text in texts] if len(texts) > 1 else texts)
        else:
            # MATLAB stores by columns, so HDF5 sees its axes reversed.
            array = values(name, node)
            yield name, (array.T if kind else array) if array.dtype.kind in "biufc" else None

    def values(name: str, node: Any) -> Array:
        require_size(f"the variable {name!r} in {file}", node.shape, node.dtype.itemsize)
        array = np.asarray(node[()])
        if array.dtype.names != ("real", "imag"):
            return array
        return np.stack([array["real"], array["imag"]], axis=-1).astype(float).view(complex)[..., 0]

    with reading(file, "MAT file"), h5py.File(file, "r") as root:
        return [item for name in members(root) for item in walk(name, root[name])]
