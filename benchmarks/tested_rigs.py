"""Simulated tests of ladders, plates and a lap joint, for the benchmarks and the tests."""

import attrs
import numpy as np
import scipy.linalg
from scipy.spatial.transform import Rotation

import statespace_ds as ds

from .cases import DATA


def accelerance(freq, data, outputs, inputs):
    return ds.FRF(freq, data, quantity="acceleration", outputs=outputs, inputs=inputs)


def modal_sum(freq, hertz, damping, shapes, dofs):
    """The accelerance of modes with these ``(DOF, mode)`` shapes at unit modal mass."""
    s, rates = 2j * np.pi * freq[:, None], 2 * np.pi * np.asarray(hertz)
    modes = s**2 / (s**2 + 2 * damping * rates * s + rates**2)
    return accelerance(freq, shapes * modes[:, None] @ shapes.T, dofs, dofs)


def recorded(exact, rng, gain=0.015, angle=1.5, noise=0.01):
    """With uniform errors of gain, each triaxial sensor turned about each axis, and noise."""
    rows = np.eye(len(exact.outputs))
    for node in dict.fromkeys(label[:-2] for label in exact.outputs):
        if set(axes := [f"{node}{axis}+" for axis in "XYZ"]) <= set(exact.outputs):
            own = [exact.outputs.index(label) for label in axes]
            turn = Rotation.from_rotvec(rng.uniform(-angle, angle, 3), degrees=True)
            rows[np.ix_(own, own)] = turn.as_matrix()
    data = (1 + rng.uniform(-gain, gain, (len(rows), 1))) * rows @ exact.data
    errors = rng.standard_normal((*data.shape, 2)) @ [1, 1j] / np.sqrt(2)
    floor = np.median(np.abs(data)) / 10
    return attrs.evolve(exact, data=data + noise * np.hypot(np.abs(data), floor) * errors)


def joined(a, b, with_joint=False):
    """The exact assembly at the DOFs that only one part has, by a dual solve on each line."""
    shared = [label for label in a.outputs if label in b.outputs]
    labels = [*a.outputs, *b.outputs]
    signs = np.repeat([1, -1], [len(a.outputs), len(b.outputs)])
    B = np.array([[label == dof for label in labels] for dof in shared]) * signs
    Y = np.array([scipy.linalg.block_diag(*pair) for pair in zip(a.data, b.data, strict=True)])
    Y = Y - Y @ B.T @ np.linalg.solve(B @ Y @ B.T, B @ Y)
    own = np.flatnonzero(~B.any(axis=0) | (with_joint & (signs > 0)))
    return accelerance(a.freq, Y[:, own[:, None], own], *[[labels[at] for at in own]] * 2)


def exact_ladders(folder=DATA, axes="XYZ"):
    """Two flat, free frames that join at four nodes."""
    joint, parts = [f"{node}{axis}+" for node in range(1, 5) for axis in axes], []
    with np.load(folder / "simulated" / "ladders.npz") as data:
        for part, inner in (("a", ["11Z+", "12Z+", "12Y+"]), ("b", ["21Z+", "22Z+", "22X+"])):
            shapes = data[f"{part}_shapes"][
                [list(data[f"{part}_dofs"]).index(x) for x in joint + inner]
            ]
            hertz = data[f"{part}_frequencies"]
            parts.append(modal_sum(np.arange(20.0, 1201, 2), hertz, 0.01, shapes, joint + inner))
    return parts


def ladders(seed, folder=DATA):
    """The two tests, and the exact assembly at its six inner DOFs."""
    rng, parts = np.random.default_rng(seed), exact_ladders(folder)
    return *(recorded(part, rng) for part in parts), joined(*parts)


def ladders_to_part(seed, folder=DATA):
    """Tests of the ladders joined in Z and of the second alone, and the exact first."""
    rng, (a, b) = np.random.default_rng(seed), exact_ladders(folder, "Z")
    return recorded(joined(a, b, with_joint=True), rng), recorded(b, rng), a


def plate(freq, sides, thickness, places, dofs, damping=0.03):
    """A simply supported steel plate, at places given as shares of its sides."""
    m, n = (x.ravel() for x in np.mgrid[1:61, 1:61])
    per_area, bending = 7850 * thickness, 2.1e11 * thickness**3 / (12 * (1 - 0.3**2))
    hertz = np.pi / 2 * np.sqrt(bending / per_area) * ((m / sides[0]) ** 2 + (n / sides[1]) ** 2)
    shapes = np.sin(np.pi * places[:, :1] * m) * np.sin(np.pi * places[:, 1:] * n)
    return modal_sum(freq, hertz, damping, 2 * shapes / np.sqrt(per_area * np.prod(sides)), dofs)


def plates(seed):
    """A plate with 70 overlapping modes in the band, a stiffer one, and the two joined."""
    rng, freq = np.random.default_rng(seed), np.arange(10.0, 1001)
    joint = [f"{node}Z+" for node in range(1, 5)]
    parts = [
        plate(freq, sides, thickness, rng.uniform(0.1, 0.9, (7, 2)), joint + inner)
        for sides, thickness, inner in (
            ((1.13, 0.87), 4e-3, ["11Z+", "12Z+", "13Z+"]),
            ((0.62, 0.47), 5e-3, ["21Z+", "22Z+", "23Z+"]),
        )
    ]
    return *(recorded(part, rng) for part in parts), joined(*parts)


def lap_joint(folder=DATA):
    """Two bars with the virtual point of their joint, which bends, and the exact assembly."""
    tests, inner = [], []
    with np.load(folder / "simulated" / "lap_joint.npz") as data:
        for part in "AB":
            sides = [
                [
                    ds.Channel(*channel)
                    for channel in zip(
                        *(
                            data[f"{part}_{role}{x}"][:count]
                            for x in ("", "_positions", "_directions")
                        ),
                        strict=True,
                    )
                ]
                for role, count in (("outputs", 9), ("inputs", 12))
            ]
            point = ds.VirtualPoint(1, [0, 0, 0], sensors=sides[0], impacts=sides[1])
            labels = data[f"{part}_outputs"], data[f"{part}_inputs"]
            tests.append((accelerance(data["freq"], data[part], *labels), point))
            inner += list(labels[0][9:])
        return *tests, accelerance(data["freq"], data["AB_exact"], inner, inner)


def line_errors(frf, truth):
    """The relative Frobenius error of each line, in percent: the median and the 97th percentile."""
    data = frf.select(truth.outputs, truth.inputs).to(truth.quantity).data
    errors = np.linalg.norm(data - truth.data, axis=(1, 2)) / np.linalg.norm(
        truth.data, axis=(1, 2)
    )
    return np.percentile(100 * errors, [50, 97])
