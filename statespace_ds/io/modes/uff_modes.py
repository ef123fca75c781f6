"""Mode shapes from UFF datasets 55 and 2414, which differ only in their headers."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...numerics.linalg.arrays import Array
from ..formats.uff import Dataset, decode
from ..formats.uff_axes import node_axes, warn_of_own_axes
from ..frf.uff_functions import MOTION_CODES
from .mode import Mode, Nodes, labels_at

_NORMAL, _FIRST_ORDER, _SECOND_ORDER = 2, 3, 7
_VECTORS, _AT_NODES = (2, 3), 1
# The codes of shapes in each dataset, the best first. Some programs do not say what they are.
_SHAPES = ((55, (*MOTION_CODES, 0, 1)), (2414, (8,)), (2414, (93, 95, 96)))
_REALS = (13,) * 6
# An ID line may give a frequency with three digits.
_SAME_RATE = 5e-3


class _Result(NamedTuple):
    """A mode's vector at each node, not yet parsed."""

    dataset: Dataset
    titles: list[bytes]
    definition: list[int]
    # Frequency, modal mass, viscous and hysteretic damping; or pole, modal A and modal B.
    parameters: Array
    body: bytes


def modes_of(datasets: Sequence[Dataset], wanted: Nodes) -> list[Mode]:
    """The modes of motion; other results, such as stresses, are passed over."""
    for number, codes in _SHAPES:
        found = (_result(dataset, codes) for dataset in datasets if dataset.number == number)
        if results := list(filter(None, found)):
            break
    else:
        return []
    seen: dict[int, str] = {}
    for dataset, _, _, parameters, body in results:
        key = hash((*parameters[:2], body.translate(None, b" \r\n")))
        if seen.setdefault(key, dataset.source) is not dataset.source:
            raise FileFormatError(
                f"{seen[key]} and {dataset.source} are the same mode, which would count twice. "
                "Keep one of them."
            )
    # The vectors of 2414 are global, whatever axes a node has.
    axes = node_axes(datasets) if number == 55 else {}
    modes = [_mode(result, axes, wanted if number == 2414 else None) for result in results]
    labels = {label for mode in modes for label in mode.labels}
    if kept := [node for node, own in axes.items() if own is None and f"{node}X+" in labels]:
        warn_of_own_axes(modes[0].source, kept, "which are not Cartesian, or not defined")
    return _in_radians(modes, results)


def _result(dataset: Dataset, codes: Sequence[int]) -> _Result | None:
    is_55 = dataset.number == 55
    records = dataset.records(7 if is_55 else 13)
    if not is_55 and dataset.integers(records[2], 1, (10,)) != [_AT_NODES]:
        return None
    *titles, line = records[:6] if is_55 else records[1:9]
    _, analysis, form, code, _, _ = definition = dataset.integers(line, 6, (10,) * 6)
    is_mode = analysis in (_NORMAL, _FIRST_ORDER, _SECOND_ORDER)
    if not (is_mode and form in _VECTORS and code in codes):
        return None
    if is_55:
        return _Result(dataset, titles, definition, *_parameters(dataset, *records[6:]))
    reals = dataset.numbers(records[11 if analysis == _NORMAL else 12], 6, _REALS)[:6]
    if analysis == _SECOND_ORDER:
        # These have a mass and a stiffness in place of modal A and modal B.
        pole, mass, _ = reals.view(complex)
        reals = np.array([pole, 2j * pole.imag * mass, 0]).view(float)
    parameters = reals[[1, 3, 4, 5]] if analysis == _NORMAL else reals
    return _Result(dataset, titles, definition, parameters, records[-1])


def _parameters(dataset: Dataset, counts: bytes, rest: bytes) -> tuple[Array, bytes]:
    """Those of dataset 55, and the text after them."""
    n_integers, n_reals = dataset.integers(counts, 2, (10,) * 8)
    if not (1 <= n_integers <= 10 and 1 <= n_reals <= 12):
        raise dataset.damaged(f"claims {n_integers} and {n_reals} parameters, of at most 10 and 12")
    lines = [line for line in rest.splitlines() if line.strip()][(n_integers + 1) // 8 :]
    n_lines = (n_reals + 5) // 6
    reals = dataset.numbers(b"\n".join(lines[:n_lines]), n_reals, _REALS)[:n_reals]
    return np.pad(reals, (0, 12 - n_reals)), b"\n".join(lines[n_lines:])


def _mode(result: _Result, axes: Mapping[int, Array | None], wanted: Nodes) -> Mode:
    dataset, _, (_, analysis, _, code, kind, width), parameters, body = result
    if kind not in (2, 4, 5, 6) or width not in (3, 6):
        raise dataset.damaged(f"has the data type {kind} with {width} values a node")
    # A node's number stands alone above its values. The first node stays, to show the labels.
    block, text = rb"\n *(?:%s)[ \r]*(?:\n[^\n.]*\.[^\n]*)+", b"\n" + body
    if wanted is not None and (first := re.match(block % rb"\d+", text)):
        chosen = re.compile(block % b"|".join(b"%d" % node for node in wanted))
        text = b"".join([first[0], *chosen.findall(text, first.end())])
    lines = [line for line in text.splitlines() if line.strip()]
    nodes, values = _nodes(dataset, lines, width, is_complex=kind > 4)
    if not (np.isfinite(values).all() and np.isfinite(parameters).all()):
        raise dataset.damaged("holds NaN or infinity")
    length, force = dataset.units
    values[:, :3] /= length
    for row, node in enumerate(nodes):
        if (own := axes.get(node)) is not None:
            values[row] = (values[row].reshape(-1, 3) @ own).ravel()
    # With shapes as lengths and angles, the modal mass and modal A each hold an energy.
    energy = length * force
    labels = labels_at(tuple(nodes), tuple(range(1, width + 1)))
    quantity = MOTION_CODES.get(code, "displacement")
    mode = Mode(dataset.source, labels, values.ravel(), 0, quantity, unit_scale=1 / energy)
    if analysis != _NORMAL:
        pole, modal_a = parameters[:4].view(complex)
        return mode._replace(pole=pole, scale=modal_a / energy)
    frequency, mass, viscous, hysteretic = parameters[:4]
    return mode._replace(
        frequency=frequency, scale=mass / energy, viscous=viscous, hysteretic=hysteretic
    )


def _in_radians(modes: list[Mode], results: list[_Result]) -> list[Mode]:
    """The format gives eigenvalues no unit. They are in rad/s, unless the file shows Hz."""
    shown = [_shows_hertz(own) for mode, own in zip(modes, results, strict=True) if mode.pole]
    if not any(shown):
        return modes
    fact = f"{modes[0].source} starts modes with eigenvalues in Hz, as modal B or an ID line shows"
    if not all(shown):
        warn(f"{fact} for {sum(shown)} of {len(shown)}. All are taken as rad/s: check them.")
        return modes
    warn(f"{fact}. They are converted, but modal A is not: compare an FRF with a measured one.")
    return [mode._replace(pole=mode.pole and 2 * np.pi * mode.pole) for mode in modes]


def _shows_hertz(result: _Result) -> bool:
    pole, modal_a, modal_b = result.parameters[:6].view(complex)
    titles = " ".join(line for line in map(decode, result.titles) if "hz" in line.casefold())
    hertz = list(map(float, re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", titles.replace(",", "."))))
    hertz += [abs(modal_b / modal_a) / (2 * np.pi)] if modal_a else []
    rates = [abs(pole), abs(pole.imag or pole)]
    return bool(np.isclose(np.c_[hertz], rates, rtol=_SAME_RATE, atol=0).any())


def _nodes(
    dataset: Dataset, lines: list[bytes], width: int, is_complex: bool
) -> tuple[list[int], Array]:
    """Each node's number is on a line of its own, above its values."""
    starts = [at for at, line in enumerate(lines) if line.strip().isdigit()]
    if starts[:1] != [0]:
        raise dataset.damaged("has no node number after its header")
    count = width * (1 + is_complex)
    nodes, values = [int(lines[at]) for at in starts], np.empty((len(starts), count))
    for row, (start, stop) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=True)):
        own = dataset._replace(source=f"Node {nodes[row]} of {dataset.source}")
        numbers = own.numbers(b"\n".join(lines[start + 1 : stop]), count, _REALS)
        if numbers[count:].any():
            raise own.damaged(f"has {len(numbers)} numbers, but its header says {count}")
        values[row] = numbers[:count]
    unique, counts = np.unique(nodes, return_counts=True)
    if counts.max() > 1:
        raise dataset.damaged(f"has the node {unique[counts.argmax()]} more than once")
    return nodes, values.view(complex) if is_complex else values.astype(complex)
