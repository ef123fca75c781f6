"""Structures for the tests of the fit, each solved directly."""

import warnings

import attrs
import numpy as np
import scipy.linalg

import statespace_ds as ds
from benchmarks.tested_rigs import modal_sum
from statespace_ds.examples.space_frame import space_frame

from ..parts.test_from_test import from_test, solved


def with_warnings(*arguments, **options):
    """A part, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        part = from_test("a", *arguments, **options)
    return part, "\n".join(str(each.message) for each in caught)


def lagging(frf, lag):
    return attrs.evolve(frf, data=frf.data * np.exp(-2j * np.pi * frf.freq * lag)[:, None, None])


def beam(support, dofs, freq):
    """The accelerance of a "free", "hinged" or "clamped" beam whose tip is node 13."""
    M, _, K, labels = ds.examples.beam(0.8, n_elements=12, clamped=support == "clamped")
    if support == "hinged":
        M, K, labels = M[1:, 1:], K[1:, 1:], labels[1:]
    frf = solved(M, 3e-6 * K, K, [labels.index(dof) for dof in dofs], freq)
    return attrs.evolve(frf, outputs=dofs, inputs=dofs)


def frame(corners, rods, nodes, freq, grounded=False):
    """The translations at some corners of a frame of rods, with 1 % damping."""
    M, K, _ = space_frame(np.array(corners, dtype=float), rods, 0.03)
    K[range(3), range(3)] += 1e7 * grounded
    K[range(3, 6), range(3, 6)] += 1e5 * grounded
    squares, shapes = scipy.linalg.eigh(K, M)
    hertz = np.sqrt(squares * (squares > 1)) / (2 * np.pi)
    rows = [6 * corner + axis for corner in nodes.values() for axis in range(3)]
    dofs = [f"{node}{axis}+" for node in nodes for axis in "XYZ"]
    return modal_sum(freq, hertz, 0.01, shapes[rows], dofs)
