"""The command line: the demonstration, and fitting a file of FRFs."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import __version__
from .core.assembly.substructure import Substructure
from .core.base.errors import InputError, ModelWarning
from .core.measurement.frf import FRF
from .core.models.modal_model import ModalModel
from .io import read_frf, save, write_mat
from .io.files import atomic_write
from .io.frf.files import frf_files

# More lines than any analyser gives: a slip in --freq, which would fill the memory.
_MOST_LINES = 1e7
# The keywords of read_frf, which its errors ask for, with what argparse needs to know of each.
_READING: dict[str, dict[str, Any]] = {
    "quantity": {"help": "displacement, velocity or acceleration"},
    "unit": {"help": "of the FRFs, such as g/N, or SI"},
    "outputs": {"nargs": "+", "metavar": "LABEL", "help": "the outputs to keep, or their names"},
    "inputs": {"nargs": "+", "metavar": "LABEL", "help": "the inputs to keep, or their names"},
    "data": {"nargs": "+", "metavar": "NAME", "help": "the variables or columns of the FRFs"},
    "freq": {
        "metavar": "NAME",
        "help": "the variable or column of the frequencies, or START:STOP:STEP",
    },
    "freq_unit": {"metavar": "UNIT", "help": "Hz, kHz, rad/s or rpm"},
    "freq_axis": {"type": int, "metavar": "AXIS", "help": "an array's frequency axis, from 0"},
    "form": {"help": "of pairs of columns, such as real_imag or magnitude_degrees"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark of a table"},
    "encoding": {"help": "of a table, such as cp1250"},
    "sheet": {"nargs": "+", "metavar": "NAME", "help": "the sheets of a workbook"},
    "decay": {"type": float, "metavar": "RATE", "help": "of the test's exponential window, in 1/s"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Each error or warning is one line."""
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", ModelWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, not for the user
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        try:
            (_fit if arguments.command else _demonstrate)(arguments)
        except KeyboardInterrupt:
            _report("error", "interrupted")
            return 130
        except (InputError, TypeError, OSError, ImportError) as error:
            _report("error", error)
            return 1
        except Exception as error:
            _report("error", f"{type(error).__name__}: {error}")
            return 1
    return 0


def _report(kind: str, message: object) -> None:
    text = " ".join(str(message).split())
    # A list of Python, as in data=[1, 2], is typed as words.
    text = re.sub(r" data=\[(.*?)\]", lambda own: f" --data {own[1].replace(',', '')}", text)
    for python, typed in (("free=True", "--free yes"), ("free=False", "--free no")):
        text = text.replace(python, typed)
    text = text.replace("complete=True", "--complete")
    for keyword in (*_READING, "band", "n_modes"):
        text = text.replace(f" {keyword}=", f" --{keyword.replace('_', '-')}=")
    print(f"{kind}: {text}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="statespace-ds"
        if Path(sys.argv[0]).stem == "statespace-ds"
        else "python -m statespace_ds",
        description="State-space dynamic substructuring. With no command, run the experiment of "
        "Dias, Martarelli and Chiariotti on a simulated rig.",
    )
    parser.add_argument("--version", action="version", version=f"statespace_ds {__version__}")
    parser.add_argument(
        "-o",
        "--output",
        dest="folder",
        metavar="FOLDER",
        help="where the experiment writes its plots (default: statespace_ds_demo)",
    )
    summary = "identify a modal model, print its modes, and write it with a plot of the fit"
    fit = parser.add_subparsers(dest="command").add_parser("fit", help=summary, description=summary)
    fit.add_argument(
        "files", nargs="+", metavar="FILE", help="UFF, MAT, NPZ, Excel or text, or a folder"
    )
    fit.add_argument("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in Hz")
    fit.add_argument("--n-modes", type=int, metavar="N", help="found from the data by default")
    fit.add_argument(
        "-o",
        "--output",
        dest="model",
        metavar="MODEL",
        help="a .npz or .mat file (default: NAME_model.npz here); the plot goes beside it as .png",
    )
    part = fit.add_argument_group("a part to couple, in place of a modal model")
    part.add_argument(
        "--part",
        action="store_true",
        help="as Substructure.from_test makes it; its account goes beside it as .log",
    )
    part.add_argument("--free", choices=("yes", "no"), help="found from the data by default")
    part.add_argument("--complete", action="store_true", help="make every DOF input and output")
    reading = fit.add_argument_group("where the file is silent or ambiguous")
    for keyword, options in _READING.items():
        reading.add_argument(f"--{keyword.replace('_', '-')}", **options)
    return parser


def _demonstrate(arguments: argparse.Namespace) -> None:
    from .examples.experiment import run

    run(arguments.folder or "statespace_ds_demo")


def _fit(arguments: argparse.Namespace) -> None:
    if arguments.part and arguments.n_modes is not None:
        raise InputError("--part finds the number of modes itself. Leave out --n-modes.")
    if not arguments.part and (arguments.free or arguments.complete):
        raise InputError("--free and --complete are for a part. Add --part.")
    target = _model_file(arguments)
    options = {keyword: getattr(arguments, keyword) for keyword in _READING}
    # One word may name a variable, which a list of one would not.
    options = {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in options.items()}
    frf = read_frf(arguments.files, **(options | {"freq": _lines(arguments.freq)}))
    band = None if arguments.band is None else tuple(arguments.band)
    is_mat, written = target.suffix.lower() == ".mat", [target, target.with_suffix(".png")]
    model: Any
    if arguments.part:
        free = {"yes": True, "no": False}.get(arguments.free)
        name = Path(arguments.files[0]).resolve().stem
        part = Substructure.from_test(name, frf, band=band, free=free, complete=arguments.complete)
        print(part)
        model = part.model
        (write_mat(target, model) if is_mat else save(target, part))
        written.append(_account_file(target))
        with atomic_write(written[-1]) as stream:
            stream.write(f"{part}\n".encode())
    else:
        model = ModalModel.identify(frf, band=band, n_modes=arguments.n_modes)
        print(model.fit_report(frf))
        (write_mat if is_mat else save)(target, model)
    _draw(frf.crop(*model.band) if model.band else frf, model, written[1])
    print(f"Wrote {', '.join(map(str, written[:-1]))} and {written[-1]}")


def _account_file(target: Path) -> Path:
    """Not a .txt, which a later reading of the folder would take for data."""
    return target.with_suffix(".log")


def _model_file(arguments: argparse.Namespace) -> Path:
    """Checked before the fit, which may take a while."""
    sources = [Path(file).expanduser().resolve() for file in arguments.files]
    default = f"{sources[0].stem}_{'part' if arguments.part else 'model'}.npz"
    target = Path(arguments.model or arguments.folder or default).expanduser()
    target = target / default if target.is_dir() else target
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent}. Create it first.")
    existing = [x for x in (target, _account_file(target))[: 1 + arguments.part] if x.exists()]
    is_data = any(x.samefile(file) for x in existing for file in frf_files(arguments.files))
    if is_data or target.suffix.lower() in (".png", ".log")[: 1 + arguments.part]:
        raise InputError(f"{target} is the name of the data or of the plot. Give -o another one.")
    return target


def _lines(freq: str | None) -> Any:
    """``START:STOP:STEP`` as lines that include both ends; anything else is a name."""
    try:
        start, stop, step = map(float, (freq or "").split(":"))
    except ValueError:
        return freq
    if not (step > 0 and 0 <= (stop - start) / step < _MOST_LINES):
        raise InputError(f"--freq is {freq}. Give START:STOP:STEP in Hz, such as 0:1000:0.5.")
    return start + step * np.arange(round((stop - start) / step) + 1)


def _draw(frf: FRF, model: Any, picture: Path) -> None:
    from matplotlib import pyplot

    from .plotting import plot_frf

    pyplot.switch_backend("agg")
    figure = np.ravel(plot_frf(frf, model))[0].figure
    try:
        with atomic_write(picture) as stream:
            figure.savefig(stream, format="png", dpi=150)
    finally:
        pyplot.close(figure)
