"""Simulated machines on benches and in vehicles, each solved directly as one M, C and K."""

from functools import cache
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft
import scipy.linalg

import statespace_ds as ds
from statespace_ds.examples.space_frame import space_frame

from .tested_rigs import recorded

EAR = "pressure(ear)"
FEET = [f"{node}{axis}+" for node in range(1, 5) for axis in "XYZ"]


class Cabin(NamedTuple):
    """Air that some DOFs shake: modes of its own, a direct share, and a travel time to the ear."""

    dofs: tuple[str, ...]
    hertz: np.ndarray
    drives: np.ndarray  # (mode, DOF)
    direct: np.ndarray
    delay: float
    damping: float = 0.03

    @classmethod
    def of(cls, dofs, hertz, delay=2e-3, direct=0.01, seed=0):
        drives = 0.01 * np.random.default_rng(seed).standard_normal((len(hertz) + 1, len(dofs)))
        return cls(tuple(dofs), np.array(hertz), drives[1:], 100 * direct * drives[0], delay)

    def per_acceleration(self, s):
        rates = 2 * np.pi * self.hertz
        modes = rates**2 / (s[:, None] ** 2 + 2 * self.damping * rates * s[:, None] + rates**2)
        return (modes @ self.drives + self.direct) * np.exp(-s * self.delay)[:, None]


@attrs.frozen(eq=False, slots=False)
class Structure:
    """Matrices, and the row of each label."""

    M: np.ndarray
    C: np.ndarray
    K: np.ndarray
    rows: dict
    cabin: Cabin | None = None

    def joined(self, other, dofs, stiffness=None, damping=0.0):
        """Through mounts, or else rigidly. A shared label stays this side's."""
        M, C, K = (scipy.linalg.block_diag(getattr(self, x), getattr(other, x)) for x in "MCK")
        rows = {label: len(self.M) + row for label, row in other.rows.items()}
        unit = np.eye(len(M))
        here, there = [self.rows[x] for x in dofs], [rows[x] for x in dofs]
        rows = rows | {f"far:{x}": rows[x] for x in dofs} | self.rows
        if stiffness is not None:
            gaps = unit[here] - unit[there]
            K, C = K + gaps.T * stiffness @ gaps, C + gaps.T * damping @ gaps
            return Structure(M, C, K, rows, other.cabin)
        unit[there] = unit[here]
        L = np.delete(unit, there, axis=1)
        rows = {label: int(L[row].argmax()) for label, row in rows.items()}
        return Structure(L.T @ M @ L, L.T @ C @ L, L.T @ K @ L, rows, other.cabin)

    def accelerance(self, s, outputs, inputs):
        """By a direct solve at each point s."""
        loads = np.eye(len(self.M))[:, [self.rows[x] for x in inputs]]
        motions = [np.linalg.solve(self.M + self.C / x + self.K / x**2, loads) for x in s]
        return self._read(s, outputs, lambda rows: np.array(motions)[:, rows])

    def _read(self, s, outputs, at_rows):
        moving = [x for x in outputs if x != EAR]
        air = self.cabin.dofs if EAR in outputs else ()
        values = at_rows([self.rows[x] for x in (*moving, *air)])
        if not air:
            return values
        ear = np.einsum("ld,ldi->li", self.cabin.per_acceleration(s), values[:, len(moving) :])
        return np.insert(values[:, : len(moving)], outputs.index(EAR), ear, axis=1)

    def summed(self, s, outputs, inputs):
        """The same from all the complex modes, which is quicker for a grounded structure."""
        poles, shapes, loads = _complex_modes(self)
        loads, peaks = loads[:, [self.rows[x] for x in inputs]], s[:, None] / (s[:, None] - poles)

        def at_rows(rows):
            return np.tensordot(peaks, shapes[rows].T[:, :, None] * loads[:, None], 1)

        return self._read(s, outputs, at_rows)

    def frf(self, freq, outputs, inputs):
        data = self.accelerance(2j * np.pi * freq, outputs, inputs)
        return ds.FRF(freq, data, quantity="acceleration", outputs=outputs, inputs=inputs)

    def run(self, forces, dt, outputs, inputs):
        """The accelerations from rest."""
        y = _from_rest(lambda s: self.summed(s, outputs, inputs), forces, dt)
        return ds.TimeResponse(dt * np.arange(len(y)), y, quantity="acceleration", outputs=outputs)

    def blocked(self, forces, dt, dofs, inputs):
        """What forces at some inputs put on a clamp at some DOFs."""
        held = [self.rows[x] for x in dofs]
        free = np.delete(np.arange(len(self.M)), held)
        inner = [x[np.ix_(free, free)] for x in (self.M, self.C, self.K)]
        clamped = Structure(*inner, {row: at for at, row in enumerate(free)})

        def reactions(s):
            motions = clamped.summed(s, list(free), [self.rows[x] for x in inputs])
            ties = (x[np.ix_(held, free)] @ motions for x in (self.M, self.C, self.K))
            return -sum(tie / s[:, None, None] ** order for order, tie in enumerate(ties))

        return _from_rest(reactions, forces, dt)

    def part(self, name, dofs):
        """The exact part, at some of its DOFs."""
        names = {row: label for label, row in self.rows.items()}
        labels = [names.get(row, f"q{row}") for row in range(len(self.M))]
        model = ds.StateSpaceModel.from_mck(self.M, self.C, self.K, dofs=labels)
        return ds.Substructure(name, model.select(dofs, dofs))


def _from_rest(frfs_at, forces, dt):
    """For forces that start and end smoothly. A complex frequency damps what would wrap round."""
    size = scipy.fft.next_fast_len(2 * len(forces), real=True)
    decay = 14 / (size * dt)
    window = np.exp(-decay * dt * np.arange(len(forces)))[:, None]
    spectra = np.fft.rfft(forces * window, size, axis=0)[:, :, None]
    gains = frfs_at(2j * np.pi * np.fft.rfftfreq(size, dt) + decay)
    return np.fft.irfft((gains @ spectra)[..., 0], size, axis=0)[: len(forces)] / window


@cache
def _complex_modes(structure):
    """The poles, the shapes of velocity, and the participations."""
    size, inverse = len(structure.M), np.linalg.inv(structure.M)
    A = np.block([[0 * inverse, np.eye(size)], [-inverse @ structure.K, -inverse @ structure.C]])
    poles, vectors = np.linalg.eig(A)
    return poles, vectors[size:], np.linalg.inv(vectors)[:, size:] @ inverse


def beam(length, first_node, clamped=False, n_elements=8, damping=4.0):
    """A beam whose last node is 1 if it is clamped, and whose first is otherwise."""
    M, C, K, dofs = ds.examples.beam(
        length, n_elements=n_elements, clamped=clamped, first_node=first_node
    )
    joint = str(first_node + n_elements * clamped)
    labels = [x.replace(joint, "1", 1) if x.startswith(joint) else x for x in dofs]
    return Structure(M, damping * C, K, {label: row for row, label in enumerate(labels)})


_FEET = np.array([[0, 0, 0], [0.42, 0.02, 0], [0.40, 0.31, 0.02], [-0.02, 0.29, 0]])


def _frame(others, rods, diameter, first_node, springs, rng):
    """The corners after the four feet are numbered from ``first_node``. Damping is near 1.5 %."""
    M, K, _ = space_frame(np.vstack([_FEET, others]), rods, diameter)
    nodes = [1, 2, 3, 4, *range(first_node, first_node + len(others))]
    rows = {f"{x}{axis}+": 6 * at + k for at, x in enumerate(nodes) for k, axis in enumerate("XYZ")}
    for row in list(rows.values())[12:]:
        K[row, row] += springs
    squares, shapes = scipy.linalg.eigh(K, M)
    losses = 2 * rng.uniform(0.01, 0.02, len(M)) * np.sqrt(squares * (squares > 1))
    return Structure(M, M @ shapes * losses @ shapes.T @ M, K, rows)


def motor(seed=0):
    """A free frame on four feet, which is shaken at its nodes 11 and 12."""
    rng = np.random.default_rng([seed, 0])
    tops = [[0.12, 0.14, 0.2], [0.3, 0.17, 0.24]] + 0.02 * rng.standard_normal((2, 3))
    return _frame(tops, [(0, 4), (3, 4), (1, 5), (2, 5), (4, 5), (0, 1)], 0.022, 11, 0.0, rng)


def receiver(seed, diameter=0.025, springs=2e6):
    """A frame under those feet, which stands on its nodes 21 to 24, with a cabin of air."""
    rng = np.random.default_rng([seed, 1])
    below = 1.5 * _FEET - [0.1, 0.07, 0.22] + 0.04 * rng.standard_normal((4, 3))
    rods = [(0, 4), (1, 5), (2, 6), (3, 7), (4, 5), (5, 6), (6, 7), (7, 4)]
    frame = _frame(below, rods, diameter, 21, springs, rng)
    hertz = np.array([68, 117, 151, 204, 262, 311, 385, 440, 530]) * rng.uniform(0.95, 1.05, 9)
    return attrs.evolve(frame, cabin=Cabin.of(["21Z+", "22Y+", "23Z+", "24X+"], hertz, seed=seed))


SHAKEN = ["11X+", "11Z+", "12Y+", "12Z+"]
BENCH_SENSORS = [f"{node}{axis}+" for node in range(21, 25) for axis in "XYZ"]
# Rubber mounts, in N/m and N s/m.
MOUNTS = {"stiffness": np.tile([4e5, 4e5, 9e5], 4), "damping": np.tile([60.0, 60, 120], 4)}


def shaking(count, dt, band, n_forces=1, seed=0):
    """Noise in a band, with three tones. It fades in and is over by 80 %."""
    rng, t = np.random.default_rng(seed), dt * np.arange(count)
    freq, (low, high) = np.fft.rfftfreq(count, dt)[:, None], band
    spectra = np.fft.rfft(rng.standard_normal((count, n_forces)), axis=0)
    forces = np.fft.irfft(spectra * (freq > low) * (freq < high), count, axis=0)
    forces /= forces.std()
    for hertz in low * (high / low) ** np.array([0.23, 0.52, 0.81]):
        forces += 0.5 * np.sin(2 * np.pi * (hertz * t[:, None] + rng.random(n_forces)))
    fade = np.clip(np.minimum(t / t[-1], 0.8 - t / t[-1]) / 0.1, 0, 1)
    return 10 * forces * np.sin(np.pi / 2 * fade[:, None]) ** 2


def noisy(response, noise=0.01, seed=0):
    """With white noise of that share of each sensor's RMS value."""
    errors = np.random.default_rng(seed).standard_normal(response.y.shape)
    return attrs.evolve(response, y=response.y + noise * response.y.std(axis=0) * errors)


def tested(structure, freq, outputs, inputs, rng):
    """A hammer test with a laboratory's errors. The microphone has noise, and its stated gain."""
    exact = structure.frf(freq, outputs, inputs)
    parts = [recorded(exact.select([x for x in outputs if x != EAR]), rng)]
    parts += [recorded(exact.select(EAR), rng, gain=0)] if EAR in outputs else []
    data = np.concatenate([part.data for part in parts], axis=1)
    return attrs.evolve(exact, data=data, outputs=[x for part in parts for x in part.outputs])


def third_levels(y, dt, band):
    """In dB, as ``(third, channel)``, for the thirds of an octave that lie within a band."""
    squares, freq = np.abs(np.fft.rfft(y, axis=0)) ** 2, np.fft.rfftfreq(len(y), dt)
    edges = 10 ** (np.arange(0.5, 45) / 10)
    edges = edges[(edges >= band[0]) & (edges <= band[1])]
    sums = np.add.reduceat(squares, np.searchsorted(freq, edges), axis=0)[:-1]
    return 10 * np.log10(sums)


def error(signal, truth):
    """The relative RMS error."""
    return float(np.linalg.norm(signal - truth) / np.linalg.norm(truth))
