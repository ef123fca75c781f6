"""UFF datasets spelled out from the format's description, independently of the package."""

import struct

import numpy as np

INCH, POUND = 0.0254, 4.4482216152605
FREQ = np.array([10.0, 20.0, 30.0, 40.0, 50.0])
VALUES = np.array([1 + 2j, -3 + 0.5j, 0.25 - 4j, 5 + 6j, -7 - 8j])


def dataset(number, lines):
    return "".join(f"{line}\n" for line in ["    -1", f"{number:6}", *lines, "    -1"]).encode()


def units(length=1 / INCH, force=1 / POUND):
    factors = "".join(f"{value:25.17E}".replace("E", "D") for value in (length, force, 1.0))
    return dataset(164, [f"{9:10}{'user':20}{2:10}", factors, f"{0:25.17E}"])


def rows(fields, per_line):
    return ["".join(fields[at : at + per_line]) for at in range(0, len(fields), per_line)]


def function(
    values=VALUES,
    output=("NONE", 1, 3),
    input=("NONE", 2, 3),
    *,
    kind=4,
    top=(12, "NONE"),
    bottom=(13, "NONE"),
    abscissa=(18, "Hz"),
    exponents=(0, 0),
    freq=None,
    step=10.0,
    double=False,
    order=None,
    count=None,
):
    """Dataset 58, or 58b for a byte order. With ``freq``, the spacing is uneven."""
    is_complex = np.iscomplexobj(values)
    code = {(0, 0): 2, (0, 1): 4, (1, 0): 5, (1, 1): 6}[is_complex, double]
    even = freq is None
    header = [
        *["NONE"] * 5,
        f"{kind:5}{0:10}{0:5}{0:10}" + " {:10}{:10}{:4} {:10}{:10}{:4}".format(*output, *input),
        f"{code:10}{count or len(values):10}{even:10}"
        f"{10.0 * even:13.5E}{step * even:13.5E}{0:13.5E}",
        *(
            f"{axis[0]:10}{powers[0]:5}{powers[1]:5}{0:5} {'NONE':20} {axis[1]:20}"
            for axis, powers in zip(
                (abscissa, top, bottom, (0, "NONE")),
                ((0, 0), exponents, (0, 0), (0, 0)),
                strict=True,
            )
        ),
    ]
    numbers = []
    for at, value in enumerate(values):
        numbers += [] if even else [("f", freq[at])]
        numbers += [("fd"[double], part) for part in (value.real, value.imag)[: 1 + is_complex]]
    if order:
        body = b"".join(struct.pack(order + size, number) for size, number in numbers)
        first = f"    58b{' <>'.index(order):6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
        return "\n".join(["    -1", first, *header, ""]).encode() + body + b"    -1\n"
    fields = [f"{number:20.12E}" if size == "d" else f"{number:13.5E}" for size, number in numbers]
    per_line = 6 if not double else 3 if is_complex and not even else 4
    return dataset(58, header + rows(fields, per_line))


def mode(parameters, shape, nodes=None, *, analysis=None, code=8):
    """Dataset 55: four parameters make a normal mode, and six a complex one."""
    shape = np.asarray(shape)
    is_complex, width = np.iscomplexobj(shape), shape.shape[1]
    analysis = analysis or {4: 2, 6: 3}[len(parameters)]
    lines = ["NONE"] * 5
    for integers in (
        (1, analysis, {3: 2, 6: 3}[width], code, 5 if is_complex else 2, width),
        (2, len(parameters), 1, 1),
    ):
        lines.append("".join(f"{number:10}" for number in integers))
    lines.append("".join(f"{number:13.5E}" for number in parameters))
    for node, values in zip(nodes or range(1, len(shape) + 1), shape, strict=True):
        parts = np.column_stack([values.real, values.imag]).ravel() if is_complex else values
        lines += [f"{node:10}", *rows([f"{number:13.5E}" for number in parts], 6)]
    return dataset(55, lines)
