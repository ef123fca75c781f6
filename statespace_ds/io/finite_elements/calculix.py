"""CalculiX's ``.sti``, ``.mas`` and ``.dof``, from ``*FREQUENCY, SOLVER=MATRIXSTORAGE``."""

import re
from collections import Counter
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import scipy

from ...core.base.errors import FileFormatError, warn
from ...numerics.linalg.arrays import Matrix
from ..files import damaged, reading
from .matrices import Export, label_of
from .siblings import beside, mass_beside
from .tables import read_entries

SUFFIXES = (".sti", ".mas", ".dof")
# A node of a shell becomes 2 or 3 nodes through the thickness, and one of a beam 4 or 8 around the
# section. CalculiX takes its motion as the mean of these of them, and spreads its loads likewise.
_MEAN_OF = {2: (0, 1), 3: (0, 2), 4: (0, 1, 2, 3), 8: (0, 1, 2, 3)}
# The matrices of an axisymmetric model are those of a sector of 2 degrees.
_SECTORS = 180
_Z = 3


def read_calculix(file: Path, mass: Path | None, is_labelled: bool) -> Export:
    """The matrices of a job, given any of its three files."""
    if file.suffix.lower() != ".sti":
        file = _sibling(file, ".sti", "the stiffness")
    mass = mass or mass_beside(file, [f"{file.stem}.mas"])
    K = _matrix(file, None)
    M = _matrix(mass, K.shape[0])
    deck = "".join(map(_deck, beside(file, [f"{file.stem}.inp"]))).upper().replace(" ", "")
    n_sectors = _SECTORS if re.search(r"(?m)^\*ELEMENT,.*TYPE=CAX", deck) else 1
    if is_labelled:
        return Export(M, K, n_sectors=n_sectors)
    names = _sibling(file, ".dof", "the labels of the rows")
    with reading(names, "list of node.direction"):
        pairs = (word.split(".") for word in names.read_text(encoding="latin-1").split())
        rows = [(int(node), int(direction)) for node, direction in pairs]
    if len(rows) != K.shape[0]:
        raise FileFormatError(
            f"{names} lists {len(rows):,} DOFs, but {file} has {K.shape[0]:,}. One is cut short, "
            "or they are from different runs: export or copy them again."
        )
    elements = "".join(re.findall(r"(?m)^\*ELEMENT,.*TYPE=CPS.*([^*]*)", deck))
    plane = set(map(int, re.findall(r",\t*(\d+)", elements)))
    # Solids have each direction once, and shells and beams their X or Y several times.
    copies = {direction: count for (_, direction), count in reversed(Counter(rows).most_common())}
    if not deck and copies in ({1: 1, 2: 1}, {1: 1, 2: 1, _Z: 2}):
        plane = {node for node, _ in rows}
        warn(
            f"{file} is taken as a model in plane stress or strain. If it is axisymmetric, that is "
            f"{_SECTORS} times too soft. Copy {file.stem}.inp beside it, which tells."
        )
    # The "translations" of a ROT NODE are the angles of its REF NODE.
    cards = re.findall(r"(?m)^\*RIGIDBODY(?=.*ROTNODE=(\d+))(?=.*REFNODE=(\d+))", deck)
    turning = {int(rotation): int(reference) for rotation, reference in cards}
    rows = [(turning[n], at + 3) if n in turning else (n, at) for n, at in rows]
    return _labelled(M, K, rows, plane)._replace(n_sectors=n_sectors)


def _deck(file: Path, including: tuple[Path, ...] = ()) -> str:
    """An input file without its comments, and with the text of those that it includes."""

    def included(card: re.Match[str]) -> str:
        # CalculiX looks from the job's folder, also for an included file's own includes.
        other = (*including, file)[0].parent / card[1].strip(' \t"').replace("\\", "/")
        if other.is_file() and other not in including:
            return _deck(other, (*including, file))
        warn(f"{file} includes {other}, which may hold elements or rigid bodies. Copy it there.")
        return ""

    text = re.sub(r"(?m)^[ \t]*\*\*.*\n", "", file.read_text(encoding="latin-1"))
    return re.sub(r"(?im)^[ \t]*\* *INCLUDE *, *INPUT *=(.*)\n?", included, text + "\n")


def _sibling(file: Path, suffix: str, content: str) -> Path:
    if not (found := beside(file, [file.stem + suffix])):
        raise FileFormatError(
            f"There is no {file.stem}{suffix} beside {file}, where CalculiX writes {content}. "
            "Copy it there."
        )
    return found[0]


def _matrix(file: Path, size: int | None) -> Matrix:
    """CalculiX writes the columns of the upper triangle in turn, each with its diagonal."""
    entries = read_entries(file)
    n_diagonal = int((entries.rows == entries.columns).sum())
    if not n_diagonal or n_diagonal < max(size or 0, entries.columns.max(), entries.rows.max()):
        raise damaged(file, f"is cut short or from another run, with {n_diagonal:,} whole columns")
    return entries.matrix(size or n_diagonal)


def _labelled(M: Matrix, K: Matrix, rows: list[tuple[int, int]], plane: set[int]) -> Export:
    """Name the rows. Those of the expanded copies of a node get plain names, such as 13X#2.

    The copies follow each other. A node that also has rows of its own, as under a spring or at a
    fold, has those earlier. A ``plane`` node has its own X and Y, and a change of thickness.
    """
    runs = [(node, [row[1] for row in run]) for node, run in groupby(rows, itemgetter(0))]
    labels: list[str] = []
    own: set[str] = set()
    seen: Counter[str] = Counter()
    means: dict[str, list[int]] = {}
    for node, directions in runs:
        start, counts = len(labels), Counter(directions)
        names = [label_of(node, direction) for direction in directions]
        most = max(counts.values())
        is_plane = node in plane and max(counts[1], counts[2]) <= 1
        is_own = (most == 1 or is_plane) and not any(name in own or name in seen for name in names)
        for name, direction in zip(names, directions, strict=True):
            if is_own and not (is_plane and direction == _Z):
                labels.append(name)
                own.add(name)
            else:
                seen[name] += 1
                labels.append(f"{name.rstrip('+')}#{seen[name]}")
        # A support takes away one copy in its direction, and a clamp more.
        if most in _MEAN_OF and not is_plane and min(counts.values()) >= most - 1:
            for name in dict.fromkeys(names):
                copies = [start + at for at, other in enumerate(names) if other == name]
                if len(copies) == most and name not in own:
                    means[name] = [copies[at] for at in _MEAN_OF[most]]
    if not means:
        return Export(M, K, dofs=labels)
    terms = [(1 / len(each), at, row) for at, each in enumerate(means.values()) for row in each]
    weights, *places = zip(*terms, strict=True)
    recovery = scipy.sparse.csr_array((weights, tuple(places)), (len(means), len(labels)))
    return Export(M, K, None, labels, recovery, list(means))
