"""Finding the files that a program wrote beside that of the stiffness."""

import re
from collections.abc import Iterable
from pathlib import Path

from ...core.base.errors import FileFormatError, InputError
from ...core.base.labels import listing

_STIFFNESS_TO_MASS = {"stiffness": "mass m", "stiff": "mass", "stif": "mass", "k": "m"}


def beside(file: Path, names: Iterable[str]) -> list[Path]:
    """The other files in the same folder that have one of some names, in any letter case."""
    wanted = set(names) - {file.name}
    if exact := [file.with_name(name) for name in sorted(wanted) if file.with_name(name).is_file()]:
        return exact
    folded = {name.casefold() for name in wanted} - {file.name.casefold()}
    return sorted(other for other in file.parent.iterdir() if other.name.casefold() in folded)


def mass_beside(file: Path, names: Iterable[str]) -> Path:
    """The one file of the mass."""
    names = list(dict.fromkeys(names))
    found = beside(file, names)
    if len(found) == 1:
        return found[0]
    if found:
        choices = listing(each.name for each in found)
        raise InputError(f"The mass of {file} may be in {choices}. Choose with mass=.")
    tried = f", such as {names[0]}" if names else ""
    raise FileFormatError(
        f"There is no file of the mass beside {file}{tried}. Give the stiffness first, and name "
        "the file of the mass with mass=."
    )


def mass_names(file: Path) -> list[str]:
    """The file's name with any one word for the stiffness changed to one for the mass."""
    names = []
    for word, others in _STIFFNESS_TO_MASS.items():
        for found in re.finditer(word, file.name, re.IGNORECASE):
            old, before, after = found[0], file.name[: found.start()], file.name[found.end() :]
            case = str.upper if old.isupper() else str.title if old.istitle() else str.lower
            names += [before + case(other) + after for other in others.split()]
    return names
