"""Beams as matrices, which add up directly: the simulated rigs for fixtures and hybrid models."""

from typing import NamedTuple

import attrs
import numpy as np

import statespace_ds as ds

from .tested_rigs import accelerance

FREQ = np.arange(10.0, 801, 2)
SENSORS = [f"{node}Z+" for node in (51, 52, 1, 53, 54)]


class Matrices(NamedTuple):
    dofs: list
    M: np.ndarray
    C: np.ndarray
    K: np.ndarray

    def __add__(self, other):
        dofs = list(dict.fromkeys(self.dofs + other.dofs))
        total = np.zeros((3, len(dofs), len(dofs)))
        for part in (self, other):
            own = np.array([dofs.index(x) for x in part.dofs], dtype=int)
            total[:, own[:, None], own] += part[1:]
        return Matrices(dofs, *total)

    def frf(self, dofs, freq=FREQ):
        s, own = 2j * np.pi * freq[:, None, None], np.array([self.dofs.index(x) for x in dofs])
        H = s**2 * np.linalg.inv(s**2 * self.M + s * self.C + self.K)
        return accelerance(freq, H[:, own[:, None], own], dofs, dofs)

    def part(self, name, dofs=None, band=None):
        model = ds.StateSpaceModel.from_mck(self.M, self.C, self.K, dofs=self.dofs)
        return ds.Substructure(name, attrs.evolve(model.select(dofs, dofs), band=band))

    def clamped(self):
        """At its first node."""
        return Matrices(self.dofs[2:], *(matrix[2:, 2:] for matrix in self[1:]))


def beam(nodes, length, heights):
    """Steel, 30 mm wide, with one height or one for each element, and 1 % damping at 300 Hz."""
    h, total = length / (len(nodes) - 1), Matrices([], *np.zeros((3, 0, 0)))
    scale = np.outer([1, -h, 1, -h], [1, -h, 1, -h])
    for at, height in enumerate(np.broadcast_to(heights, len(nodes) - 1)):
        K = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
        M = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
        K, M = (
            K * scale * 2.1e11 * 0.03 * height**3 / 12 / h**3,
            M * scale * 7850 * 0.03 * height * h / 420,
        )
        dofs = [f"{node}{axis}+" for node in nodes[at : at + 2] for axis in ("Z", "RY")]
        total += Matrices(dofs, M, 1e-5 * K, K)
    return total


def cantilever():
    return beam([10, 11, 12, 13, 1], 0.5, 0.012).clamped()


def free_beam(heights=0.01):
    return beam([1, *range(21, 29)], 0.7, heights)


def fixture():
    """A short, thick bar across the joint, whose first mode is far above the band."""
    return beam([51, 52, 1, 53, 54], 0.1, 0.02)
