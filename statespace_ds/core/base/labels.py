"""Labels of outputs and inputs: their spelling, their sense, and finding them."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...numerics.linalg.arrays import Array
from .errors import LabelError

AXES = ("X", "Y", "Z", "RX", "RY", "RZ")

# One label, one position, or several of either.
Selection: TypeAlias = str | int | Iterable[str | int]

# The outputs that are no motion and belong to no DOF, by their prefix, with their SI units.
SIGNALS = {"pressure": "Pa", "strain": "m/m"}

_SIGNAL = re.compile(rf"(?:.*?:)??(?P<prefix>{'|'.join(SIGNALS)})\(.*\S.*\)")
_AT_JOINT = re.compile(r"(?P<opening>(?:.*?:)??(?P<kind>force|gap)\()(?P<at>.*\S.*)\)")
_NUMBERED_NODE = r"(?P<node>(?:.*:)?[^\s:]*\d)"
_DOF_SPELLINGS = (
    re.compile(_NUMBERED_NODE + r":?(?P<axis>R?[XYZ])(?P<sign>[+-]?)", re.IGNORECASE),
    re.compile(_NUMBERED_NODE + r":?(?P<sign>[+-])(?P<axis>R?[XYZ])", re.IGNORECASE),
    # A node that is a word needs the sign and capitals, or "box" would be a DOF.
    re.compile(r"(?P<node>(?:.*:)?[^\s:]+?):?(?P<axis>R?[XYZ])(?P<sign>[+-])"),
    re.compile(r"(?P<node>(?:.*:)?[^\s:]+):(?P<sign>[+-])(?P<axis>R?[XYZ])"),
)


class Dof(NamedTuple):
    """A label taken apart."""

    node: str
    axis: str
    sign: int = 1

    @property
    def label(self) -> str:
        return f"{self.node}{self.axis}{'+' if self.sign > 0 else '-'}"


class Kind(Enum):
    """What a channel is. As an input, a translation is a force and a rotation a moment."""

    TRANSLATION = "translation"
    ROTATION = "rotation"
    FORCE = "force"  # an interface force or moment, as an output
    GAP = "gap"  # a joint's relative displacement or rotation, in a time response
    SIGNAL = "signal"  # one of SIGNALS, such as a microphone's pressure
    OTHER = "other"  # a plain name


class Label(NamedTuple):
    """A label as a record. Users, files and other tools see only its ``text``.

    ``key`` is the text in the positive sense, and ``sign`` leads from there back to the text.
    A translation or a rotation has a ``dof``, and a force or a gap the label ``at`` which it acts.
    An output that is no motion has the ``prefix`` that says so.
    """

    text: str
    kind: Kind
    key: str
    sign: int = 1
    dof: Dof | None = None
    at: str | None = None
    prefix: str = ""


# Room for the DOFs of a large assembly, so that each is parsed once.
@lru_cache(maxsize=2**14)
def parse(label: str) -> Label:
    """The record of a label in any spelling. No other function looks into a label's text."""
    if found := _AT_JOINT.fullmatch(label):
        opening, kind, at = found["opening"], Kind(found["kind"]), parse(found["at"])
        text, key = f"{opening}{at.text})", f"{opening}{at.key})"
        return Label(text, kind, key, at.sign, at=at.text, prefix="force" * (kind is Kind.FORCE))
    if found := _SIGNAL.fullmatch(label):
        return Label(str(label), Kind.SIGNAL, str(label), prefix=found["prefix"])
    for spelling in _DOF_SPELLINGS:
        if found := spelling.fullmatch(label.strip()):
            dof = Dof(found["node"], found["axis"].upper(), -1 if found["sign"] == "-" else 1)
            kind = Kind.ROTATION if dof.axis in AXES[3:] else Kind.TRANSLATION
            return Label(dof.label, kind, dof._replace(sign=1).label, dof.sign, dof)
    return Label(str(label), Kind.OTHER, str(label))


def parse_dof(label: str) -> Dof | None:
    """The DOF that a label spells, or None for a plain name or a force."""
    return parse(label).dof


def canonical(label: Any) -> str:
    """The stored spelling of a label."""
    if not isinstance(label, str):
        raise TypeError(f"The label {label!r} is not text. Write it like '101X+' or 'tip'.")
    if not label.strip():
        raise LabelError("A label is empty. Give each a name, or none so that they are numbered.")
    return parse(label).text


def split_sense(label: str) -> tuple[str, int]:
    """A label in its positive sense, and the sign that leads back to the given one."""
    record = parse(label)
    return record.key, record.sign


def node_labels(node: str | int) -> tuple[str, ...]:
    """The six DOFs of a node, which must read back as that node's."""
    if isinstance(node, bool) or not isinstance(node, str | int | np.integer):
        raise TypeError(f"node is {node!r}. Give a number or a name, such as 101 or 'mount'.")
    dofs = [Dof(str(node), axis) for axis in AXES]
    if any(parse_dof(dof.label) != dof for dof in dofs):
        raise LabelError(
            f"node is {node!r}, but {dofs[0].label!r} does not read as its X direction. Use a "
            "number, or a name that has no spaces and does not end in R."
        )
    return tuple(dof.label for dof in dofs)


def is_rotation(label: str) -> bool:
    """Whether a label is that of a rotation or a moment."""
    return parse(label).kind is Kind.ROTATION


def force_label(label: str) -> str:
    """The label of the interface force at a DOF."""
    return f"force({label})"


def is_motion(label: str) -> bool:
    """Whether an output has a quantity. A force or a pressure is the same in every one."""
    return not parse(label).prefix


def is_pressure(label: str) -> bool:
    """Whether an output is a sound pressure."""
    return parse(label).prefix == "pressure"


def same_kind(labels: Sequence[str]) -> Array:
    """A square mask of the channels that share a unit, so that their sizes can be compared."""
    records = map(parse, labels)
    kinds = np.array([f"{x.kind} {x.prefix} {is_rotation(x.at or x.text)}" for x in records])
    return np.asarray(kinds[:, None] == kinds)


def largest_of_kind(labels: Sequence[str], sizes: Array) -> Array:
    """For each channel, the largest of the sizes of those that share its unit."""
    return np.asarray(np.max(same_kind(labels) * sizes, axis=1))


def numbered(count: int) -> tuple[str, ...]:
    """The labels of channels that were given none: their positions."""
    return tuple(str(position) for position in range(count))


def as_labels(role: str, labels: str | Iterable[str] | None, count: int) -> tuple[str, ...]:
    """Unique labels in their stored spelling, one for each of ``count`` channels."""
    if labels is None:
        return numbered(count)
    if isinstance(labels, set | frozenset) or not isinstance(labels, Iterable):
        raise TypeError(f"{role} is {labels!r}. Give a list of labels, in the order of the data.")
    result = tuple(map(canonical, [labels] if isinstance(labels, str) else labels))
    if len(result) != count:
        raise LabelError(
            f"{len(result)} label(s) given for {count} {role}: {listing(result)}. "
            "Give one label for each."
        )
    seen: dict[str, str] = {}
    for label in result:
        key = split_sense(label)[0]
        if key in seen:
            twin = "" if seen[key] == label else f" (also as {seen[key]!r})"
            raise LabelError(
                f"Duplicate label {label!r}{twin} among the {role}. Rename or drop one of the two."
            )
        seen[key] = label
    return result


def positions(labels: Sequence[str]) -> dict[str, tuple[int, int]]:
    """For each label in its positive sense: where it stands, and the sign it is stored with."""
    senses = map(split_sense, labels)
    return {key: (position, sign) for position, (key, sign) in enumerate(senses)}


def locate(
    role: str, labels: Sequence[str], wanted: Selection | None
) -> tuple[Array, Array, tuple[str, ...]]:
    """Positions, signs and stored spellings of the wanted labels; None wants them all."""
    if wanted is None:
        return np.arange(len(labels)), np.ones(len(labels)), tuple(labels)
    items = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted
    names = [_name_of(role, labels, item) for item in items]
    if not names:
        raise LabelError(f"No {role} were asked for. Name at least one of {listing(labels)}.")
    table, senses = positions(labels), [split_sense(name) for name in names]
    missing = [name for name, (key, _) in zip(names, senses, strict=True) if key not in table]
    if missing:
        raise unknown_labels(role, missing, labels)
    index = np.array([table[key][0] for key, _ in senses])
    signs = np.array([table[key][1] * sign for key, sign in senses], dtype=float)
    return index, signs, as_labels(role, names, len(names))


def _name_of(role: str, labels: Sequence[str], item: Any) -> str:
    if isinstance(item, bool) or not isinstance(item, int | np.integer):
        return canonical(item)
    if not -len(labels) <= item < len(labels):
        raise LabelError(
            f"There is no position {item} among {len(labels)} {role}. "
            f"Count from 0, or use a label: {listing(labels)}."
        )
    return labels[int(item)]


def unknown_labels(role: str, missing: Sequence[str], labels: Sequence[str]) -> LabelError:
    """The error for labels that are not there, with the nearest that are."""
    folded = {label.casefold(): label for label in labels}
    close = difflib.get_close_matches(missing[0].casefold(), folded, n=4, cutoff=0)
    return LabelError(
        f"Unknown label(s) {listing(missing)} among the {role}. The nearest to {missing[0]!r}: "
        f"{listing([folded[text] for text in close])}. Choose from {listing(labels)}."
    )


def renamed(
    outputs: Sequence[str], inputs: Sequence[str], changes: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """Both lists with some labels replaced; a DOF stored in the opposite sense stays opposite."""
    if not isinstance(changes, Mapping):
        raise TypeError(f"labels is {changes!r}. Give a dict of old label to new label.")
    known = dict.fromkeys(split_sense(label)[0] for label in (*outputs, *inputs))
    senses = {split_sense(canonical(old)): canonical(new) for old, new in changes.items()}
    if missing := [key for key, _ in senses if key not in known]:
        raise unknown_labels("outputs and inputs", missing, list(known))
    for (old, _), new in senses.items():
        if parse(old).prefix != parse(new).prefix:
            prefix = parse(old).prefix or parse(new).prefix
            raise LabelError(
                f"{old!r} cannot become {new!r}: the spelling '{prefix}(...)' is what marks an "
                f"output as a {prefix} and not a motion. Keep it, or leave it out, in both. If the "
                "values were labelled wrongly, use attrs.evolve(..., outputs=) before any .to()."
            )

    def replace(label: str) -> str:
        key, sign = split_sense(label)
        if (key, sign) in senses or (key, -sign) not in senses:
            return senses.get((key, sign), label)
        if dof := parse_dof(senses[key, -sign]):
            return dof._replace(sign=-dof.sign).label
        raise LabelError(
            f"{label!r} is stored in the opposite sense, which the plain name "
            f"{senses[key, -sign]!r} cannot show. First select() it in the sense you mean."
        )

    return [replace(label) for label in outputs], [replace(label) for label in inputs]


def collocated(outputs: Sequence[str], inputs: Sequence[str]) -> tuple[Array, Array]:
    """The ``[row, column]`` of each label that is output and input, and their relative signs.

    Default numbers count only when there are as many outputs as inputs.
    """
    rows, columns = positions(outputs), positions(inputs)
    unlabelled = all(tuple(side) == numbered(len(side)) for side in (outputs, inputs))
    shared = [key for key in rows if key in columns and is_motion(key)]
    if unlabelled and len(outputs) != len(inputs):
        shared = []
    pairs = np.array([[rows[key][0], columns[key][0]] for key in shared], dtype=int).reshape(-1, 2)
    return pairs, np.array([rows[key][1] * columns[key][1] for key in shared], dtype=float)


def listing(labels: Iterable[str], most: int = 12) -> str:
    """Labels for a message, cut short when there are many."""
    items = list(labels)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + rest if items else "none"


def plain_labels(labels: Iterable[str]) -> tuple[str, ...]:
    """Labels that are checked already, as Python's own strings."""
    return tuple(map(str, labels))
