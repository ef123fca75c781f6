"""What is wrong with a test, in words. Each flaw is one text, and one warning holds them all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...numerics.identification.estimator import Estimator
from ...numerics.identification.flaws.delay import early_onset
from ...numerics.identification.flaws.misfit import distinct, unexplained, unresolved_modes
from ...numerics.identification.measurement import Measurement
from ...numerics.identification.plausibility import has_wrong_sign, reciprocity_gaps
from ..base.errors import warn
from ..base.labels import collocated, listing, numbered
from ..measurement.unmeasured import named, unmeasured
from .fit_layout import Layout
from .weighting import as_measurement

if TYPE_CHECKING:
    from ..measurement.frf import FRF
    from ..models.modal_model import ModalModel

# Relative errors beyond the noise that are named: of the whole fit, of a stretch of the band, of
# one FRF, and between the two directions of a pair.
_POOR_FIT, _POOR_STRETCH, _POOR_FRF, _UNRECIPROCAL = 0.3, 0.5, 0.6, 0.3
# An FRF with a smaller error is named too, if that is so many times the median.
_ODD_FRF, _ODD_RATIO = 0.25, 4.0
_MOST_NAMED = 8

CONJUGATED = (
    "The FRFs look conjugated: their phase rises through each resonance, which no stable "
    "model can follow. They may use the opposite Fourier convention, or a cross-spectrum "
    "with its signals swapped. Make the FRF from data.conj()."
)


def warn_of(flaws: list[str]) -> None:
    if len(flaws) > 1:
        warn("\n- ".join([f"There are {len(flaws)} reasons to doubt this test:", *flaws]))
    elif flaws:
        warn(flaws[0])


def sensor_drift(start: float, grounded: bool) -> str:
    verdict = ", and the model has no free mass" if grounded else ""
    return (
        f"Below {start:.3g} Hz the accelerance rises towards 0 Hz, as sensor drift does and no "
        f"structure. Those lines are left out{verdict}. To choose yourself, start band= at "
        f"{start:.3g} Hz or above."
    )


def of_unmeasured(frf: FRF, fitted: FRF) -> Iterator[str]:
    """What has no coherence, and no reciprocal FRF to stand in for it."""
    if gone := [x for x in frf.outputs if x not in fitted.outputs] + [
        x for x in frf.inputs if x not in fitted.inputs
    ]:
        yield (
            f"The channel(s) {listing(gone)} were not measured: their coherence is zero. The model "
            "is without them."
        )
    if (missing := np.all(unmeasured(fitted), axis=0)).any():
        yield (
            f"The FRFs {named(fitted, missing)} were not measured: their coherence is zero. The "
            "model gives them from its modes alone, without the mass and the flexibility outside "
            "the band. Substructure.from_test() fills them by reciprocity."
        )


def of_channels(model: ModalModel, frf: FRF, reciprocal: bool) -> Iterator[str]:
    """Wrong signs and gains at the DOFs that are both output and input."""
    pairs, signs = collocated(frf.outputs, frf.inputs)
    # Default numbers make no claim that output and input are at one place.
    if not len(pairs) or (not reciprocal and frf.outputs == numbered(len(frf.outputs))):
        return
    rows, columns = pairs.T
    points = [frf.outputs[row] for row in rows]
    block = as_measurement(frf.select(rows.tolist(), columns.tolist()), "noise")
    data, own = block.data * signs[:, None], np.arange(len(points))

    fitted = model.select(rows.tolist(), columns.tolist()).frf(frf.freq, decay=frf.decay)
    curves = fitted.data[:, own, own].T * signs[:, None]
    driving = Measurement(block.omega, np.ascontiguousarray(data[own, own, None]))
    noise = driving.noise(driving.data - curves[:, None])[:, 0]
    residues = model.shapes[rows] * model.participations.T[columns]
    peaks = (residues.imag / model.poles.real)[:, model.damping < 0.5].sum(axis=1) * signs
    lower = model.lower_residual[rows, columns] * signs
    wrong = has_wrong_sign(2 * np.pi * frf.freq, curves, noise, lower, peaks)
    if wrong.any():
        names = listing(points[at] for at in own[wrong])
        yield (
            f"The driving-point FRF has the wrong sign at {names}: "
            "the response opposes the force, as with a negative mass or damping. A sensor or an "
            "impact probably points the other way. Relabel it with the opposite sense, as in "
            "'1Z-', or negate its data. If all are wrong, check the quantity too."
        )
    if len(points) < 2:
        return
    # With the wrong signs put right, what is left is the gains.
    data[wrong] *= -1
    gaps, factors = reciprocity_gaps(data, block.noise(block.data), block.level)
    if gaps.max() > _UNRECIPROCAL:
        first, second = divmod(int(gaps.argmax()), len(points))
        off = np.flatnonzero((factors <= 0) | (np.abs(np.log(np.abs(factors))) > _UNRECIPROCAL))
        gains = _some(f"{factors[at]:.3g} times at {points[at]!r}" for at in off)
        yield (
            f"The FRFs are not reciprocal: between {points[first]!r} and {points[second]!r} the "
            f"two directions differ by {100 * gaps.max():.0f} %"
            + (", and the fit averages them. " if reciprocal else ". ")
            + (f"Against the rest, the gain is {gains}. " * bool(gains))
            + "Check the gain, the units and the sense of those channels, or see calibrate()."
        )


def of_fit(
    state: Estimator, layout: Layout, frf: FRF, delay: float, removed: bool
) -> Iterator[str]:
    """What a fit shows of the test. The ``delay`` may have been ``removed`` before it."""
    top = frf.freq[-1]
    if delay:
        seconds = delay / layout.unit
        outcome = (
            "No structure answers before its force, so the model is without it. To compare them"
            if removed
            else "The model imitates it with complex modes, which spoils a coupling. Unless it "
            "belongs to the system"
        )
        yield (
            f"The responses {'lag' if delay > 0 else 'lead'} the force by "
            f"{1e6 * abs(seconds):.4g} microseconds: a phase {'lag' if delay > 0 else 'lead'} of "
            f"{np.degrees(abs(delay)):.0f} degrees at {top:.4g} Hz. Unlike filters or converters "
            f"do that. {outcome}, multiply the data by exp(2j pi f * {seconds:.4g})."
        )
    if echoes := sorted(state.echoes, key=lambda echo: -abs(echo.size)):
        hits = _some(
            f"{frf.inputs[layout.columns[force]]!r} ({100 * abs(size):.0f} % after "
            f"{1e3 * late / layout.unit:.3g} ms)"
            for force, size, late in echoes
        )
        yield (
            f"The FRFs of {len(echoes)} of {len(frf.inputs)} inputs ripple as after a double hit, "
            "or as a response does that was cut off and padded with zeros. "
            f"The worst are {hits}. The model is of the first hits alone. Better repeat those "
            "hits, or select() the others."
        )
    if len(narrow := unresolved_modes(state)):
        yield (
            f"The peaks at {_some(f'{top * at:.5g}' for at in narrow)} Hz are narrower than the "
            "line spacing, so their damping and height cannot be trusted. Record for longer."
        )


def of_misfit(state: Estimator, layout: Layout, frf: FRF, finished: bool) -> Iterator[str]:
    """What the automatic fit leaves unexplained, and where."""
    left, top = unexplained(state), frf.freq[-1]
    if drifts := distinct(state.measurement.drifts):
        widest = max(drifts, key=lambda drift: drift.spread / drift.frequency)
        yield (
            f"The resonances at {_some(f'{top * drift.frequency:.5g}' for drift in drifts)} Hz "
            f"drift from FRF to FRF, by up to {100 * widest.spread / widest.frequency:.2g} % "
            f"({top * widest.spread:.3g} Hz). A roving sensor's mass or the temperature does that. "
            "The model has one mode for each, so it misses the peaks of single FRFs."
        )
    by_frf = layout.restored(left.by_frf)
    limit = min(_POOR_FRF, max(_ODD_FRF, _ODD_RATIO * float(np.median(by_frf))))
    poor = np.argsort(-by_frf, axis=None)[: np.count_nonzero(by_frf > limit)]
    few = 0 < 2 * len(poor) <= by_frf.size
    if few:
        places = list(zip(*np.unravel_index(poor, by_frf.shape), strict=True))
        names = listing((f"{frf.outputs[i]} / {frf.inputs[j]}" for i, j in places), _MOST_NAMED)
        yield (
            f"The fit is poor at {names}: it leaves up to {100 * by_frf.max():.0f} % unexplained, "
            f"beyond the noise. {_why_poor(frf, *places[0])} See model.plot(frf)."
        )
    worst = int(left.by_stretch.argmax())
    is_poor = not few and (left.overall > _POOR_FIT or left.by_stretch[worst] > _POOR_STRETCH)
    if is_poor or not finished:
        verdict = (
            "The fit is poor"
            if finished
            else f"The search reached its limit of work at {state.fit.n_modes} modes"
        )
        yield (
            f"{verdict}: it leaves {100 * left.overall:.0f} % of the FRFs unexplained, beyond "
            f"their noise, and most from {top * left.edges[worst]:.4g} to "
            f"{top * left.edges[worst + 1]:.4g} Hz ({100 * left.by_stretch[worst]:.0f} %). "
            "The data may not be modal there. Check the quantity, fit a narrower band, and compare "
            "with model.plot(frf)."
        )


def _why_poor(frf: FRF, row: int, column: int) -> str:
    worst = as_measurement(frf.select([int(row)], [int(column)]), "noise")
    if seconds := early_onset(worst.omega, worst.data[0, 0]) / (2 * np.pi * frf.freq[-1]):
        return (
            f"The worst one's response peaks {1e6 * seconds:.3g} microseconds before the force, "
            "which no stable model can follow. Unlike filters or converters do that. Multiply the "
            f"FRFs that came through them by exp(-2j pi f * {seconds:.3g})."
        )
    return (
        "Those FRFs disagree with the rest. They may be conjugated, lead the force, or come from a "
        "bad hit or a loose sensor."
    )


def _some(texts: Iterable[str]) -> str:
    items = list(texts)
    rest = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + rest
