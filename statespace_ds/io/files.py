"""What every reader and writer shares: finding files, their faults, and atomic writing."""

import importlib
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from ..core.base.errors import FileFormatError, InputError, LabelError, ModelWarning
from ..core.base.memory import require_memory

PathLike: TypeAlias = str | os.PathLike[str]

MAX_LINES = 10_000_000
MAX_VALUES = 1_000_000_000


def as_path(path: Any) -> Path:
    """One path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is of class {type(path).__name__}. Give the file's name first.")
    return Path(path).expanduser()


def existing_file(path: Any) -> Path:
    """One file that is there and holds something."""
    file = as_path(path)
    if file.is_dir():
        raise FileFormatError(f"{file} is a folder. Name a file in it.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}. Check its name and folder.")
    if not file.stat().st_size:
        raise FileFormatError(f"{file} is empty. Export or copy it again.")
    return file


def find_files(
    paths: PathLike | Iterable[PathLike], choose: Callable[[list[Path]], list[Path]], wanted: str
) -> list[Path]:
    """The files of one path or several; ``choose`` picks among those of a folder."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = [as_path(path) for path in (paths if several else [paths])]  # type: ignore[union-attr]
    if not given:
        raise InputError("The list of files is empty. Name at least one file or folder.")
    found = []
    for path in given:
        if not path.is_dir():
            found.append(existing_file(path))
            continue
        # Hidden files, and the lock files of an open workbook, are nobody's data.
        files = [file for file in path.iterdir() if file.is_file() and file.name[0] not in ".~"]
        chosen = choose(sorted(files, key=_natural_order))
        if not chosen:
            raise FileFormatError(f"The folder {path} holds no {wanted}. Name the files to read.")
        found += map(existing_file, chosen)
    return found


def _natural_order(file: Path) -> list[Any]:
    """Sorts point2 before point10."""
    pieces = re.split(r"([0-9]+)", file.name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def first_bytes(file: Path, count: int = 4096) -> bytes:
    """The start of a file, which tells its kind better than its suffix does."""
    with file.open("rb") as stream:
        return stream.read(count)


def require_size(what: str, shape: Sequence[int], item_bytes: int = 16) -> None:
    """Refuse an array by the size that its header claims, before any of it is read."""
    count = math.prod(map(int, shape))
    if not 0 <= count <= MAX_VALUES:
        raise FileFormatError(
            f"{what} claims {count:,} values, and the limit is {MAX_VALUES:,}. "
            "The file is probably damaged: export it again, or in parts."
        )
    require_memory(f"Reading {what}", count * item_bytes, "Export it in parts.")


def damaged(source: object, cause: str) -> FileFormatError:
    """The error for a file that is cut short or spoilt."""
    return FileFormatError(f"{source} {cause}. The file is damaged: export or copy it again.")


def optional(module: str, extra: str, file: Path, otherwise: str = "") -> Any:
    """A module of an optional extra; ``otherwise`` is a sentence on how to do without it."""
    try:
        with np.printoptions():  # importing pyYeti changes how NumPy prints
            return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {file} needs the extra '{extra}' ({error}). {otherwise}"
            f'Install the extra with: pip install "statespace_ds[{extra}]"'
        ) from error


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Parsers raise errors of many classes on a damaged file; the user needs one."""
    try:
        yield
    except (InputError, ModelWarning, ImportError, PermissionError):
        raise
    except Exception as error:
        raise FileFormatError(
            f"{file} is not a whole {kind} ({type(error).__name__}: {error}). It is truncated or "
            "damaged: export or copy it again."
        ) from error


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before the complaints of a constructor about its contents."""
    try:
        yield
    except (FileFormatError, LabelError):
        raise
    except (InputError, TypeError) as error:
        raise FileFormatError(f"{source}: {error}") from error


@contextmanager
def atomic_write(path: Any) -> Iterator[BinaryIO]:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent}. Create it first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(f"{path} is read-only or not a plain file. Choose another name.")
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
