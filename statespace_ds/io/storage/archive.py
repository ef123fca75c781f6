"""``save`` and ``load``: every public class in a versioned NPZ file, without pickle."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ...core.base.errors import FileFormatError
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from ..files import PathLike, atomic_write, existing_file, first_bytes
from .schema import FIELDS, kinds

FORMAT = 3
_HEADER = "statespace_ds"


def save(path: PathLike, obj: Any) -> None:
    """Store an FRF, a model, an assembly, a report or any other object of this package.

    Parameters
    ----------
    path : str or path
        Used as it is; ``.npz`` is the usual suffix. An existing file is replaced only once the
        new one is complete.
    obj
        :func:`load` gives it back exactly, in this and every later version.

    Examples
    --------
    >>> import statespace_ds as ds, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/part.npz", ds.ModalModel([-2 + 100j], [[1.0]], [[-0.005j]]))
    ...     load(f"{folder}/part.npz").poles
    array([-2.+100.j])
    """
    from ... import __version__

    names = {kind.cls: name for name, kind in kinds().items()}
    if type(obj) not in names:
        raise TypeError(
            f"obj is of class "
            f"{type(obj).__name__}. Call save(path, obj) with one object of this package, "
            "such as an FRF, a model or an assembly."
        )
    members = _members(obj, names)
    numbers = {id(member): number for number, (member, _) in enumerate(members)}
    arrays: dict[str, Any] = {}
    records = []
    for number, (member, fields) in enumerate(members):
        prefix = "" if member is obj else f"{number}."
        stored = {
            key: _encode(fields[key], prefix + key, arrays, numbers)
            for key in FIELDS[names[type(member)]].split()
        }
        records.append({"class": names[type(member)], "fields": stored})
    header = {"format": FORMAT, "version": __version__, "objects": records}
    arrays[_HEADER] = np.array(json.dumps(header, allow_nan=False).encode())
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


def load(path: PathLike) -> Any:
    """The object that :func:`save` stored. Loading runs no code from the file.

    Raises
    ------
    FileFormatError
        If the file is truncated, damaged, from a newer version or from another program.
    """
    from ..formats.mat_npz import read_npz

    file = existing_file(path)
    arrays = read_npz(file) if first_bytes(file).startswith(b"PK") else {}
    if not is_saved(arrays):
        held = f", and holds the arrays {listing(arrays)}" if arrays else ""
        raise FileFormatError(
            f"{file} was not written by statespace_ds.save{held}. For the files of other "
            "programs, use read_frf, read_modes or read_mat."
        )
    try:
        return _rebuild(file, arrays)
    except FileFormatError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise FileFormatError(
            f"{file} is damaged ({type(error).__name__}: {error}). Save or copy it again."
        ) from error


def is_saved(arrays: Mapping[str, Any]) -> bool:
    """Whether the arrays of a file are those of :func:`save`."""
    return _HEADER in arrays


def _members(root: Any, names: Mapping[type, str]) -> list[tuple[Any, Mapping[str, Any]]]:
    """Each object once with its fields, after all that it holds. Recipes may nest to any depth."""

    def held(value: Any) -> Iterator[Any]:
        if type(value) in names:
            yield value
        elif isinstance(value, tuple | list):
            for item in value:
                yield from held(item)

    done: dict[int, tuple[Any, Mapping[str, Any]]] = {}
    stack = [root]
    while stack:
        fields = kinds()[names[type(stack[-1])]].take_apart(stack[-1])
        if waiting := [item for item in held(list(fields.values())) if id(item) not in done]:
            stack += waiting[::-1]
        else:
            member = stack.pop()
            done.setdefault(id(member), (member, fields))
    return list(done.values())


def _encode(value: Any, name: str, arrays: dict[str, Any], numbers: Mapping[int, int]) -> Any:
    if id(value) in numbers:
        return {"object": numbers[id(value)]}
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if hasattr(value, "indptr"):
        parts = (value.data, value.indices, value.indptr, value.shape)
        return {"csr": _encode(parts, name, arrays, numbers)}
    if isinstance(value, tuple | list):
        return [_encode(item, f"{name}.{at}", arrays, numbers) for at, item in enumerate(value)]
    if callable(value):
        raise TypeError(
            f"A joint's law is the function {getattr(value, '__name__', value)!r}, and a saved "
            "file holds no code. Use a law from ds.laws, such as a ForceTable of its values, or "
            "save the parts and join them again after load()."
        )
    value = value.item() if isinstance(value, np.generic) else value
    return {"float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _rebuild(file: Path, arrays: Mapping[str, Array | None]) -> Any:
    header = json.loads(np.asarray(arrays[_HEADER]).item())
    newer = (
        f"It was written by statespace_ds {header.get('version')}, which is newer than this one. "
        "Upgrade with pip install --upgrade statespace_ds."
    )
    if header["format"] > FORMAT:
        raise FileFormatError(f"{file} has format {header['format']}, not {FORMAT}. {newer}")
    if header["format"] < 1:
        raise ValueError(f"there is no format {header['format']}")
    objects: list[Any] = []

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        if "csr" in value:
            *parts, shape = decode(value["csr"])
            matrix = scipy.sparse.csr_array(tuple(parts), shape)
            matrix.check_format()  # SciPy would follow a damaged index unchecked
            return matrix
        if "array" in value and arrays[value["array"]] is None:
            raise ValueError(f"the array {value['array']!r} does not hold numbers")
        if "array" in value:
            return arrays[value["array"]]
        return objects[value["object"]] if "object" in value else float(value["float"])

    for record in header["objects"]:
        name, fields = record["class"], record["fields"]
        unknown = [key for key in fields if key not in FIELDS.get(name, "").split()]
        if name not in FIELDS or unknown:
            what = f"the field(s) {listing(unknown)} of {name}" if name in FIELDS else repr(name)
            raise FileFormatError(f"{file} holds {what}, which this version does not know. {newer}")
        objects.append(kinds()[name].build(**{key: decode(item) for key, item in fields.items()}))
    return objects[-1]
