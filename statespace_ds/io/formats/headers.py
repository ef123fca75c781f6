"""Units among words: in a caption, in a name, in a row of units, and in the text above a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...core.base.errors import FileFormatError
from .units import Unit, hertz_per, in_symbols, is_blank, parse_unit, size_of

# The words that announce a unit.
UNIT_IS = r"[ _-]*(?:units?|einheit)\b[\s:=]*(?:is |are |in )?"
# Units of other signals than motions and forces, which must not pass for names or labels.
_FOREIGN = r"(?:m?V|Pa|EU)/\w+|\w+/m?V|mV|[vV]olts?|Pa|counts|%"
# A unit starts with a word, with the bracket of "(m/s)/N", or with the capital in "freqKHz".
_START = re.compile(
    r"(?<![^\W_])(?=[A-Za-zµμ]|1 ?/)|(?=°|\([^()]*\) ?/)|(?<=[a-z])(?=[kK]Hz|RPM|Rpm|G/)"
)
_END = re.compile(r"(?:[^\W_]|[)°])(?![^\W_]|\s*[/^*·⋅]|[-⁻\u2212][\d¹²]|'s)")
_GAP = re.compile(r"[ _.]+|(?<=[A-Za-z])-(?=[A-Za-z])")
# More characters than "millimetres/second squared/newton metre" has.
_LONGEST = 45
# What may follow a whole unit of FRFs as a part of it, as in "rad/N m" and "g/lbf in".
_LAST_FACTOR = re.compile(r"[ _.-](?:[cm]?m|ft|s|in(?!\s+\w)|met(?:er|re))(?![A-Za-z])")
# The number in "1e-6 m/N" may multiply the values or divide them.
_SCALE = re.compile(r"(?:\b1[eE]|10[\^⁻-]|\bx ?10|(?:(?<=\()|(?<=in ))(?:0\.0|100))\S* *$")


class Mention(NamedTuple):
    """A unit in a text, with all that stands before and after it."""

    before: str
    label: str
    after: str

    @property
    def unit(self) -> Unit | None:
        """None if a scale is part of the label."""
        return parse_unit(self.label)

    @property
    def is_stated(self) -> bool:
        """Whether the text calls it a unit."""
        return bool(re.search(rf"(?i){UNIT_IS}[\[(]?$", self.before))

    @property
    def is_marked(self) -> bool:
        """Whether a lone symbol is meant as a unit. ``Re(G)`` and ``H_in`` have none."""
        is_enclosed = re.search(r"\[$|(?:^|\s)\($", self.before) and self.after[:1] in tuple("])")
        follows_in = re.search(r"(?i)\bin +$", self.before)
        return self.is_stated or (bool(is_enclosed or follows_in) and self.label != "G")

    @property
    def is_setting(self) -> bool:
        """Whether it belongs to a number, as in ``51.2 kHz``, and so to no column."""
        return bool(re.search(r"\d\s*$", self.before) or re.match(r"[\s:=]+[-+]?\d", self.after))


def mentions(text: str) -> Iterator[Mention]:
    """Each unit in a text, from the left, and as long as it can be."""
    text, end = in_symbols(text), 0
    for start in (found.start() for found in _START.finditer(text)):
        label = ""
        for stop in _END.finditer(text, start) if start >= end else ():
            if stop.end() > start + _LONGEST:
                break
            if (unit := parse_unit(label)) and unit.is_frf and not _LAST_FACTOR.match(text, end):
                break
            if longer := _label(text[start : stop.end()]):
                label, end = longer, stop.end()
        # Before another word, a lone "in" is the preposition.
        if label and not (label.lower() == "in" and re.match(r" +[\w(°]", text[end:])):
            scale = "".join(_SCALE.findall(text[:start]))
            yield Mention(text[: start - len(scale)], scale + label, text[end:])


def _label(text: str) -> str:
    """The unit that some words spell together, or ``""``. In a name, ``g_lbf`` is a quotient."""
    text = re.sub(r"\s*([/*·⋅])\s*", r"\1", text)
    first, *rest = _GAP.split(text)
    if not rest:
        return text if parse_unit(text) else ""
    if first.isalpha():
        # In "second g/N", "foot mm/N" and "in g/N", the first word is an ordinary one.
        lead, follower = parse_unit(first), parse_unit(re.split(r"[\W\d]", rest[0])[0])
        if not (lead and (lead.quantity or lead.cycle) and follower):
            return ""
        if follower.kind not in ("time", "force", "moment", "mass"):
            return ""
        if re.fullmatch(r"(?i)in(?: +[a-z]+|[ _.-]+k?N)", text):
            return ""
    is_product = "/" in first or re.search(r"[-⁻\u2212][\d¹²]|^\(", text)
    label = (" " if is_product else "/").join([first, *rest])
    unit = parse_unit(label)
    return label if unit and (unit.is_frf or hertz_per(label)) else ""


def is_unit(text: str) -> bool:
    """Whether text is a unit that a measured column can have."""
    text = text.strip("[]")
    unit = parse_unit(text)
    return bool(
        hertz_per(text)
        or re.match(rf"\(?(?:(?i:db)\b|(?:-|{_FOREIGN})\)?$)", text)
        or (unit and (unit.quantity or unit.force or unit.is_pressure))
    )


def split_unit(caption: str, lone: str = "angle") -> tuple[str, str]:
    """A caption or a name without its unit, and that unit or ``""``.

    At the end, a frequency or a symbol of the kind ``lone`` needs no brackets.
    """
    text = in_symbols(caption).rstrip(".")
    found = re.search(r"\[(.*)\]", text) or re.search(r"\s\(([^/()]+ [^/()]+|\w+-\w+)\)$", text)
    # In brackets, "in-lbf" is a product, and no quotient as in a name.
    if found and ("[" in text or is_unit(found[1])):
        return text.replace(found[0], " ").strip(), found[1].strip()
    units = list(mentions(text))
    chosen = [own for own in units if own.unit is None or own.unit.is_frf]
    for own in (own for own in units if is_unit(own.label)):
        is_last = not own.after.strip(") ")
        is_plain = hertz_per(own.label) or size_of(own.label, lone)
        if own.is_marked or (is_last and is_plain) or ("/" in own.label and own.before[-1:] != "/"):
            chosen.append(own)
    # A unit that is unknown is still a unit, and must not pass as part of the name.
    foreign = rf"(?:^|[ _,(])({_FOREIGN})\)?$|(?:\s\(|\sin )([^\d/][^/]*/.+?|-)\)?$"
    if chosen:
        before, label, after = chosen[0]
    elif found := re.search(foreign, text):
        before, label, after = text[: found.start()], found[1] or found[2], ""
    else:
        return text, ""
    name = re.sub(r"(?i)(?:(?<![^\W_])in[ _]+)?$", "", before).rstrip(" _,./") + " " + after
    return re.sub(r"\(\s*\)|\($", "", name.strip()).strip(" _,"), label


def has_units(cells: list[str]) -> bool:
    """Whether a row is of units. Beside a known one, the others may be unknown ones."""
    known = [cell for cell in cells if is_unit(cell)]
    others = set(filter(None, cells)) - set(known)
    return bool(known) and (
        len(known) > len(others)
        or all(is_blank(cell) or re.fullmatch(r"\[.*\]|\(.*\)|\D+/\D+", cell) for cell in others)
    )


def with_unit(source: str, caption: str, unit: str, lone: str = "angle") -> str:
    """A caption with the unit from a row of units, which must not contradict its own."""
    own, unit = split_unit(caption, lone)[1], unit.strip("[]")
    if is_blank(unit) or not own:
        return caption if is_blank(unit) else f"{caption} [{unit}]".strip()
    if (hertz_per(own) or parse_unit(own)) != (hertz_per(unit) or parse_unit(unit)):
        raise FileFormatError(
            f"{source}: the column {caption!r} has {unit!r} in the row of units. Remove the unit "
            "that is wrong."
        )
    return caption


def setting(notes: Sequence[str], key: str) -> str:
    """The value in the first line that starts with a key, however its words are separated."""
    words = r"[\W_]*".join(re.findall(r"[^\W_]+|:", key))
    pattern = re.compile(rf"(?i)\W*{words}(?!(?<=\w)\w)[\s:]*(.*)")
    return next((found[1] for found in map(pattern.match, notes) if found), "")
