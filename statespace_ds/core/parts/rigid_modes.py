"""Which modes of a finite-element part are rigid, when its K holds rounding errors."""

from typing import NamedTuple

import numpy as np

from ...numerics.linalg.arrays import EPS, Array, Matrix, nonzero
from ...numerics.parts.normal_modes import NormalModes
from ...numerics.parts.rounding import TYPICAL_SHARE, relative_error, scattered_energy
from ..base.arguments import Band
from ..base.errors import InputError, warn

# This many standard deviations of the rounding cover the largest of six rigid-body modes.
_DEVIATIONS = 7
# Of a mode's terms: a negative eigenvalue up to the first is put down to errors of unknown origin,
# and those up to the second are the FE program's own arithmetic, not worth a warning.
_SLIGHTLY_NEGATIVE, _NEGLIGIBLE = 1e-7, 1e-11
# Errors have either sign, so a negative eigenvalue explains positive ones up to this multiple.
_EITHER_SIGN = 10
# Of a mode's terms: what the sums in an FE program leave, with one sign all over a regular mesh.
_ARITHMETIC = 2e-14
# Condensing a superelement leaves errors that its K does not show. No suspension is as soft as
# this many Hz, so a mode below it is rigid if its eigenvalue is also this share of the next one's.
SOFTEST_SUSPENSION, _WIDE_GAP = 0.01, 1e-3**2
# Not even a K of six digits gives a rigid mode more than this share of its terms.
_NEVER_RIGID = 1e-5
# A free body has three rigid modes in a plane and six in space.
_PER_BODY = 3
# The highest rigid eigenvalue over the lowest elastic one: beyond doubt, good enough if their
# number is that of whole bodies, and no more than neighbouring elastic modes have.
_CLEAR_GAP, _FAIR_GAP, _NO_GAP = 0.05**2, 0.2**2, 0.5**2
# An elastic eigenvalue that is less sure than this gets a warning; it is 5 % of the frequency.
_DOUBTFUL = 0.1
# A band is taken to start no lower than this share of its top.
_LOWEST_SHARE = 0.01


class RigidRule(NamedTuple):
    """The significant digits of K, if it was rounded, and the count that the user stated."""

    digits: int | None
    count: int | None  # type: ignore[assignment]


def settled_eigenvalues(modes: NormalModes, K: Matrix, rule: RigidRule, band: Band | None) -> Array:
    """The eigenvalues, with exact zeros for the rigid modes."""
    scatter = _scatter(modes, K, rule.digits)
    if rule.count is None:
        rigid = _explained(modes, scatter, rule.digits)
    else:
        rigid = _lowest(modes, rule.count)
    eigenvalues = np.where(rigid, 0.0, modes.eigenvalues)
    if (doubtful := np.flatnonzero(~rigid & (scatter > _DOUBTFUL * np.abs(eigenvalues)))).size:
        at = doubtful[np.abs(eigenvalues[doubtful]).argmin()]
        warn(
            f"K has only {rule.digits} digits, which leaves the mode at "
            f"{_hertz(eigenvalues[at]):.4g} Hz unsure by about "
            f"{50 * scatter[at] / abs(eigenvalues[at]):.0f} %. Export it with more, or as binary."
        )
    if rule.digits is not None and eigenvalues.min(initial=0) < 0:
        warn(
            f"K is negative, as much as a mode at {_hertz(eigenvalues.min()):.3g} Hz is positive, "
            "so the model is unstable. If the part is free, state rigid_modes=; if it is "
            "preloaded, it buckles."
        )
    if band is not None:
        _warn_if_unresolved(modes, band)
    return eigenvalues


def _scatter(modes: NormalModes, K: Matrix, digits: int | None) -> Array:
    """The standard deviation of each eigenvalue from K's digits; zero where it cannot matter."""
    scatter = np.zeros(len(modes.terms))
    if digits is not None:
        error = relative_error(digits)
        low = (error * modes.terms > _DOUBTFUL * np.abs(modes.eigenvalues)) & (
            modes.eigenvalues != 0
        )
        scatter[low] = TYPICAL_SHARE * error * scattered_energy(K, modes.shapes[:, low])
    return scatter


def _explained(modes: NormalModes, scatter: Array, digits: int | None) -> Array:
    """A mask of the modes whose strain energy is no more than the errors of K."""
    values = modes.eigenvalues
    rigid = values == 0
    if digits is not None:
        printing = np.minimum(_DEVIATIONS * scatter, relative_error(digits) * modes.terms)
        rigid = np.abs(values) <= printing + _ARITHMETIC * modes.terms
        slow = np.abs(values) < (2 * np.pi * SOFTEST_SUSPENSION) ** 2
        rigid |= slow & (0 < _gap(values, slow) < _WIDE_GAP)
    relative = values / nonzero(modes.terms)
    negative = (relative < 0) & (relative > -_SLIGHTLY_NEGATIVE)
    if (unexplained := negative & ~rigid).any():
        rigid |= unexplained | (
            (np.abs(values) <= _EITHER_SIGN * -values[negative].min())
            & (np.abs(relative) <= _EITHER_SIGN * -relative[negative].min())
        )
        if relative[unexplained].min() < -_NEGLIGIBLE:
            warn(
                f"K is slightly negative, as much as a mode at {_hertz(values[negative].min()):.3g}"
                f" Hz is positive. {rigid.sum()} mode(s) of about that size are taken as rigid. "
                "If K was exported, use all 17 digits. rigid_modes= states their number."
            )
            return np.asarray(rigid)
    if _gap(values, rigid) > (_CLEAR_GAP if rigid.sum() % _PER_BODY else _FAIR_GAP):
        warn(
            f"{rigid.sum()} mode(s) up to {_hertz(np.abs(values[rigid]).max()):.3g} Hz are taken "
            "as rigid, since the rounding of K could give that much, but some may be elastic. "
            "Export K with more digits, or state the right number as rigid_modes=."
        )
    return np.asarray(rigid)


def _lowest(modes: NormalModes, count: int) -> Array:
    """A mask of the modes that the user states to be rigid."""
    values = modes.eigenvalues
    if count > len(values):
        raise InputError(
            f"rigid_modes is {count}, but the model has {len(values)} modes. A free body has 6."
        )
    rigid = values == 0
    rigid[np.argsort(np.abs(values), kind="stable")[:count]] = True
    left = ~rigid & (values < 0) & (values > -_SLIGHTLY_NEGATIVE * modes.terms)
    if left.any():
        raise InputError(
            f"rigid_modes is {count}, but K is slightly negative in {left.sum()} further mode(s), "
            "which would be unstable. Raise it, or leave it out. A free body has 6."
        )
    is_strained = (values > _NEVER_RIGID * modes.terms)[rigid].any()
    if _gap(values, rigid) > (_CLEAR_GAP if is_strained else _NO_GAP):
        warn(
            f"rigid_modes={count} sets a mode at {_hertz(values[rigid].max()):.4g} Hz to zero, "
            "which looks elastic. Check the number: a free body has 6, and a held one none."
        )
    return rigid


def _gap(eigenvalues: Array, rigid: Array) -> float:
    """The highest rigid eigenvalue over the lowest elastic one."""
    sizes = np.abs(eigenvalues)
    return float(sizes[rigid].max(initial=0) / sizes[~rigid].min(initial=np.inf))


def _warn_if_unresolved(modes: NormalModes, band: Band) -> None:
    noise = EPS * modes.terms
    lowest = 2 * np.pi * max(band[0], _LOWEST_SHARE * band[1])
    doubtful = noise > _DOUBTFUL * np.maximum(modes.eigenvalues, lowest**2)
    if doubtful.any():
        warn(
            "K spans more decades than floating point holds: its rounding alone can act like a "
            f"mode at {_hertz(noise[doubtful].max()):.3g} Hz, so the FRFs are "
            "doubtful up to some times that. Use a coarser mesh, or softer penalty springs."
        )


def _hertz(eigenvalue: float) -> float:
    return float(np.sqrt(abs(eigenvalue)) / (2 * np.pi))
