"""What the caption of a column means, such as ``Re(1Z+/2Z+) [g/N]``."""

import re
from typing import NamedTuple

from ..formats.headers import split_unit
from ..formats.units import hertz_per

COHERENCE = (
    r"coh(?:[eé]rence|erency|erencia|er|e)?|koh[äa]renz|coerenza|msc|cxy"
    r"|(?:gamma|\N{GREEK SMALL LETTER GAMMA})_?\^?[2²]"
)
_PARTS = {
    "freq": "f|freq|freqs|frequency|frequencies|frequenza?|fr[ée]quence|frecuencia|omega|ω",
    "real": "re|real|realteil|r[ée]elle?",
    "imag": "im|imag|imaginary|imagin[äa]rteil|imaginaire",
    "magnitude": "mag|magn|magnitude|abs|absolute|amp|ampl|amplitude|modulus|betrag",
    "phase": "phase|pha|ph|phi|angle|arg|phaseangle|phasenwinkel",
    "coherence": COHERENCE,
}
# Words after a part that name no function, as in "Real part" and "Phase angle".
_FILLERS = r"(?:[ _-](?:part|component|value|angle|shift))*"
DECIBELS = re.compile(r"(?<![a-z])db(?![a-z])", re.IGNORECASE)
_LEVEL = re.compile(r"(?i)(?:\bin )?(\(db\b.*\)|(?<![^\W_])db(?![^\W_]|:)(?:[ _]ref?\b.*)?)")


class Caption(NamedTuple):
    """``part`` is what the values are, such as ``"phase"``, and ``name`` of which function."""

    part: str
    name: str
    unit: str


def read_caption(header: str) -> Caption:
    """A caption taken apart; what it does not state is empty."""
    text, unit = split_unit(header)
    if level := _LEVEL.search(re.sub(r"\[.*\]", "", header)):
        text, unit = split_unit(header.replace(level[0], " "))
        unit = f"{_unwrapped(level[1])} {unit}".strip()
    if found := re.fullmatch(r"\s*\|(.*)\|\s*", text):
        return Caption("magnitude", found[1].strip(), unit)
    # In "Coherence magnitude" the first word is the one that counts.
    for part in sorted(_PARTS, key=lambda part: part != "coherence"):
        word = rf"(?<![^\W_])(?:{_PARTS[part]}){_FILLERS}(?![^\W\d_]|:\S)"
        if found := re.search(word, text, re.IGNORECASE):
            name = (text[: found.start()] + " " + text[found.end() :]).strip(" _.,:")
            if part == "freq" and name:
                if unit or not re.fullmatch(r"\(\D.*\)|(?:in |/).+|1/.+", name):
                    continue
                name, unit = "", name  # an unknown unit, which must not pass for Hz
            if found[0].lower() in ("omega", "ω"):
                unit = unit or "rad/s"
            return Caption(part, _unwrapped(name), unit)
    return Caption("freq" if hertz_per(unit) and not text.strip() else "", text.strip(), unit)


def _unwrapped(text: str) -> str:
    return text[1:-1].strip() if re.fullmatch(r"\(.*\)", text) else text
