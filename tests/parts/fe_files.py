"""A small frame, and writers of the files in which finite-element programs would hold it."""

import struct

import numpy as np
import scipy.linalg

from statespace_ds.examples import beam

AXES = ("X", "Y", "Z", "RX", "RY", "RZ")
# Metres and kilograms in each unit.
SYSTEMS = {"SI": (1, 1), "mm-t-s": (1e-3, 1e3), "in-lbf-s": (0.0254, 4.4482216152605 / 0.0254)}


def frame(n_elements=6, clamped=False):
    """M, K and labels of a beam with Z and RY at each node, in SI units."""
    M, _, K, dofs = beam(0.73, n_elements=n_elements, clamped=clamped)
    return M, K, dofs


def keys(dofs):
    """Each label as its node and its component."""
    split = [(label.rstrip("RXYZ+"), label.lstrip("0123456789")[:-1]) for label in dofs]
    return [(int(node), AXES.index(axis) + 1) for node, axis in split]


def in_units(matrix, dofs, units):
    """A mass, damping or stiffness matrix, converted entry by entry."""
    length, mass = SYSTEMS[units]
    turns = np.array(["R" in label for label in dofs], dtype=int)
    return matrix / (mass * length ** np.add.outer(turns, turns))


def rounded(matrix, digits):
    return np.array([[float(f"{x:.{digits - 1}e}") for x in row] for row in matrix])


def hertz(M, K):
    return np.sqrt(np.abs(scipy.linalg.eigvalsh(K, M))) / (2 * np.pi)


def direct(M, C, K, loads, freq):
    """The receptance between some combinations of the DOFs."""
    lines = 2j * np.pi * np.asarray(freq)
    return np.array([loads @ np.linalg.solve(K + s * C + s * s * M, loads.T) for s in lines])


def error(model, reference, freq):
    """The largest error of any entry at any line, against its two driving points there."""
    roots = np.sqrt(np.abs(np.einsum("fii->fi", reference)))
    return np.max(np.abs(model.frf(freq).data - reference) / roots[:, :, None] / roots[:, None])


def entries(matrix, part):
    """Row, column and value, a column at a time."""
    chosen = {"upper": np.triu, "lower": np.tril, "both": np.array}[part](matrix)
    return [(row, column, chosen[row, column]) for column, row in np.argwhere(chosen.T)]


def write_calculix(folder, M, K, dofs):
    for suffix, matrix in (("sti", K), ("mas", M)):
        lines = [f"{i + 1} {j + 1} {x:20.13e}\n" for i, j, x in entries(matrix, "upper")]
        (folder / f"job.{suffix}").write_text("".join(lines))
    (folder / "job.dof").write_text("".join(f"{node}.{at}\n" for node, at in keys(dofs)))
    return folder / "job.sti"


def write_abaqus(folder, M, K, dofs, **others):
    own = keys(dofs)
    for kind, matrix in {"STIF": K, "MASS": M, **others}.items():
        lines = [
            "{},{}, {},{}, {: .15e}\n".format(*own[i], *own[j], x)
            for i, j, x in entries(matrix, "lower")
        ]
        (folder / f"job_{kind}2.mtx").write_text("".join(lines))
    return folder / "job_STIF2.mtx"


def write_coordinate(folder, M, K, dofs=None):
    for kind, matrix in (("STIF", K), ("MASS", M)):
        lines = [f"{i + 1} {j + 1} {x: .15e}\n" for i, j, x in entries(matrix, "both")]
        (folder / f"job_{kind}1.mtx").write_text("".join(lines))
    return folder / "job_STIF1.mtx"


def write_market(folder, M, K, dofs=None):
    for name, matrix in (("K", K), ("M", M)):
        lines = [f"{i + 1} {j + 1} {x:.15E}\n" for i, j, x in entries(matrix, "lower")]
        header = f"%%MatrixMarket matrix coordinate real symmetric\n%\n{len(K)} {len(K)} "
        (folder / f"job_{name}.mtx").write_text(f"{header}{len(lines)}\n{''.join(lines)}")
    if dofs:
        names = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
        rows = [
            f"{n:14}{node:14}{names[at - 1]:>6}\n" for n, (node, at) in enumerate(keys(dofs), 1)
        ]
        (folder / "job_K.mapping").write_text(
            f"    Matrix Eqn          Node    DOF\n{''.join(rows)}"
        )
    return folder / "job_K.mtx"


def dmig(name, matrix, rows, columns=None):
    """Large fields with ten digits, as Nastran punches them."""
    lines, last = [f"DMIG    {name:8}{0:8}{9 if columns else 6:8}{2:8}{0:8}"], None
    for i, j, x in entries(matrix, "both" if columns else "upper"):
        if j != last:
            lines.append("DMIG*   {:16}{:16}{:16}".format(name, *(columns or rows)[j]))
        lines.append("*       {:16}{:16}".format(*rows[i]) + f"{x:16.9E}".replace("E", "D"))
        last = j
    return "\n".join([*lines, ""])


def write_punch(folder, M, K, dofs):
    (folder / "job.pch").write_text(dmig("KAAX", K, keys(dofs)) + dmig("MAAX", M, keys(dofs)))
    return folder / "job.pch"


def small_fields(name, fields):
    rows = [fields[at : at + 8] for at in range(0, len(fields), 8)]
    lines = ("".join(f"{field!s:>8}" for field in row) for row in rows)
    return f"{name:8}" + f"\n{'':8}".join(lines) + "\n"


def op4_text(name, matrix, layout="dense"):
    """Columns as one string each: dense, or sparse with a packed or a long header."""
    n_rows, n_columns = matrix.shape
    lines = [
        f"{n_columns:8}{-n_rows if layout == 'bigmat' else n_rows:8}{2:8}{2:8}{name:8}1P,3E23.16"
    ]
    for column in np.flatnonzero(matrix.any(axis=0)):
        first, last = np.flatnonzero(matrix[:, column])[[0, -1]] + [1, 1]
        values = [f"{x:23.16E}" for x in matrix[first - 1 : last, column]]
        words = 2 * len(values) + 1
        lines += {
            "dense": [f"{column + 1:8}{first:8}{len(values):8}"],
            "packed": [f"{column + 1:8}{0:8}{words:8}", f"{first + 65536 * words:8}"],
            "bigmat": [f"{column + 1:8}{0:8}{words + 1:8}", f"{words:8}{first:8}"],
        }[layout]
        lines += ["".join(values[at : at + 3]) for at in range(0, len(values), 3)]
    return "\n".join([*lines, f"{n_columns + 1:8}{1:8}{1:8}", f"{1:23.16E}", ""])


def write_op4(folder, M, K, dofs, layout="dense"):
    (folder / "job.op4").write_text(op4_text("KXX", K, layout) + op4_text("MXX", M, layout))
    (folder / "job.pch").write_text(small_fields("EXTRN", [x for key in keys(dofs) for x in key]))
    return folder / "job.op4"


def write_full(folder, M, K, dofs, fixed=(), **changes):
    """Ansys's records: a length, a flag for integers, the words, and the length again."""

    def record(values, kind="<i4"):
        data = np.asarray(values, kind).tobytes()
        flag = -(2**31) if kind == "<i4" else 0
        return struct.pack("<2i", len(data) // 4, flag) + data + struct.pack("<i", len(data) // 4)

    def rows(matrix):
        # The diagonal comes last in each row.
        own = [[*(i + 1 + np.flatnonzero(row[i + 1 :])), i] for i, row in enumerate(matrix)]
        data = (record(np.add(at, 1)) + record(matrix[i, at], "<f8") for i, at in enumerate(own))
        return b"".join(data), sum(map(len, own))

    nodes, components = np.array(keys(dofs)).T
    order = list(dict.fromkeys(nodes))
    signs = np.where(np.isin(dofs, fixed), -1, 1)
    (stiffness, n_stiffness), (mass, n_mass) = rows(K), rows(M)
    lists = record(np.unique(components)) + record(order)
    tables = record([np.sum(nodes == node) for node in order]) + record(signs * components)
    starts = 206 + np.cumsum([len(part) // 4 for part in (lists, stiffness, tables, mass)])
    standard, header = np.zeros(100, "<i4"), np.zeros(100, "<i4")
    standard[[0, 3, 9, 96]] = 4, -1, int.from_bytes(b"20.1", "big"), starts[3]
    header[[0, 1, 8, 33, 18, 35, 26]] = -4, len(K), n_stiffness, n_mass, *starts[:3]
    for name, value in changes.items():
        header[{"lumped": 10, "equations": 20, "damping": 28, "n_mass": 33}[name]] = value
    parts = [record(standard), record(header), lists, stiffness, tables, mass]
    (folder / "job.full").write_bytes(b"".join(parts))
    return folder / "job.full"


def write_op2(file, solutions, word="<4", with_masses=True):
    """Each solution is eigenvalues, modal masses, nodes and shapes on (mode, node, 6)."""
    integer, real = f"{word[0]}i{word[1]}", f"{word[0]}f{word[1]}"

    def block(data):
        mark = struct.pack(f"{word[0]}i", len(data))
        return mark + data + mark

    def key(*values):
        return b"".join(block(np.array(value, integer).tobytes()) for value in values)

    def table(name, records):
        title = name.ljust(2 * int(word[1])).encode()
        data = key(2) + block(title) + key(-1, 7) + block(np.ones(7, integer).tobytes())
        for at, record in enumerate([title, *records]):
            data += key(-2 - at, 1, 0, len(record) // int(word[1])) + block(record)
        return data + key(-3 - len(records), 1, 0, 0)

    def words(integers, reals):
        reals = np.asarray(reals, real).view(integer)
        return np.concatenate([integers, reals], axis=-1).astype(integer).tobytes()

    content = b""
    for subcase, (eigenvalues, masses, nodes, shapes) in enumerate(solutions, 1):
        numbers = np.arange(1, len(masses) + 1)
        rates = np.sqrt(np.abs(eigenvalues))
        columns = np.c_[eigenvalues, rates, rates / (2 * np.pi), masses, eigenvalues * masses]
        if with_masses:
            content += table(
                "LAMA", [words([21, 6], np.zeros(144)), words(np.c_[numbers, numbers], columns)]
            )
        records = []
        for number, eigenvalue, shape in zip(numbers, eigenvalues, shapes, strict=True):
            records.append(words([21, 7, 0, subcase, number], np.r_[eigenvalue, np.zeros(140)]))
            records.append(words(np.c_[10 * np.array(nodes) + 1, np.ones(len(nodes), int)], shape))
        content += table("OUGV1", records)
    file.write_bytes(content + key(0))
    return file


def dataset_2414(reals, nodes, shape, analysis=2, result=8, location=1):
    """``reals`` are the twelve of records 12 and 13."""
    is_complex, width = np.iscomplexobj(shape), shape.shape[1]

    def numbers(values):
        texts = [f"{value:13.5E}" for value in values]
        return ["".join(texts[at : at + 6]) for at in range(0, len(texts), 6)]

    lines = ["    -1", "  2414", f"{1:10}", "shape", f"{location:10}", *["NONE"] * 5]
    definition = [1, analysis, 1 + width // 3, result, 5 if is_complex else 2, width]
    lines += ["".join(f"{x:10}" for x in row) for row in (definition, [0] * 8, [0] * 2)]
    lines += numbers(np.pad(reals, (0, 12 - len(reals))))
    for node, row in zip(nodes, shape, strict=True):
        lines += [f"{node:10}", *numbers(np.ascontiguousarray(row).view(float))]
    return "\n".join([*lines, "    -1", ""])


def write_rst(file, angles, values, written=None, dofs=range(1, 7), n_global=None):
    """One mode at 40 Hz of a chain of springs, with a row of ``angles`` for each node from 1.

    ``values`` are in the nodes' own axes, at the ``written`` nodes or else at all.
    """
    count, words = len(angles), [0] * 186
    order = np.arange(count, 0, -1)  # the solver's

    def record(items, kind="<i4"):
        data, start = np.asarray(items, kind).ravel().view("<i4").tolist(), len(words)
        words.extend([len(data), -(2**31) * (kind == "<i4"), *data, len(data)])
        return start

    def table(size, entries):
        return [entries.get(at, 0) for at in range(size)]

    record(dofs)
    header = {0: 12, 1: count, 2: count, 3: 1, 4: len(dofs), 5: 1, 6: 1, 7: 2, 8: 1, 19: 1, 20: 1}
    header |= {14: record(order), 13: record([1]), 11: record([40], "<f8"), 12: record([1, 1, 1])}
    types = record([4])
    record(table(200, {0: 1, 1: 4, 60: 2, 62: 2, 93: 2}))
    places, *_ = [record([n, n, 0, 0, *own], "<f8") for n, own in enumerate(angles, 1)]
    elements = record([5, 0])
    record([1, 1, 1, 1, 0, 0, 0, 0, 1, 0, 1, 2])
    geometry = {1: 1, 3: count, 4: 1, 6: types, 8: places, 10: elements, 17: 2, 18: 200}
    header[15] = record(table(80, geometry | {20: types, 26: places, 28: elements}))
    solution = {1: 1, 2: count, 4: 1, 5: 1, 6: 1, 10: 203, 19: len(dofs), 104: 203, 146: 2**27}
    start = record(table(200, solution | dict(enumerate(dofs, 20))))
    record(values if written else np.asarray(values)[::-1], "<f8")
    record([count + 1 - node for node in written or [1]])
    header |= {10: record([start, 0]), 35: 2**27, 48: n_global or count}
    standard = {0: 12, 1: -1, 4: 1, 9: int.from_bytes(b"20.2", "big"), 96: len(words)}
    size = len(words)
    record(table(100, standard))
    record(table(80, header))
    file.write_bytes(np.array(words[size:] + words[186:size], "<i4").tobytes())
    return file
