"""From the parts' uncertainty to the assembly's, by coupling samples of the parts.

Each sample goes through LM-FBS whole, so a sharp resonance that moves by more than its width
counts in full, which a first-order estimate would miss. The seeds are fixed, so results repeat.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ...numerics.estimation.draws import N_SAMPLES
from ...numerics.linalg.arrays import Array, balancing_scales, line_norms, nonzero
from ...numerics.models.response import response
from ..base.arguments import Band, as_band
from ..base.display import counted, percent
from ..base.errors import warn
from ..base.labels import collocated, largest_of_kind, listing
from ..base.progress import progress
from ..base.quantity import motion_rows
from ..estimation.uncertainty import Uncertainty, shared_gains, unit_noise
from ..identification.weighting import fit_weights
from ..measurement.frf import FRF, at_lines
from ..models.mode_shapes import in_band, modes_of
from ..models.modes import AssemblyModes
from ..models.state_space import StateSpaceModel
from . import lm_fbs
from .plan import Plan

if TYPE_CHECKING:
    from .assembly import Assembly

# A stretch gets a warning if a typical line in it is expected to be off by this much.
_UNTRUSTWORTHY = 0.3
# That check has this many lines an octave, in stretches of a third, and this many samples.
_LINES_AN_OCTAVE, _STRETCH_LINES, _FEW_SAMPLES = 27, 9, 12
# Enough to rank the causes.
_BLAMING_SAMPLES = 4
# Sampled lines reach no further below the band's top than this factor.
_WIDEST = 1e3
# A pole is probed from this share of its decay rate away, with errors scaled down by this share
# of that. Both are small enough to be linear, and large enough to stand out from rounding.
_PROBE, _SHRUNK = 1e-3, 1e-3
# Twice as far from a pole, the FRFs fall to a half if it shows in them, and not at all if hidden.
_POLE_LIKE = 0.75
# A pole under this share of the band's bottom is a rigid-body mode's, but for rounding.
_AT_ZERO = 1e-3
# Lines that are coupled at a time, which bounds the memory.
_CHUNK_LINES = 500


class Sampler:
    """An assembly's plan with the source of each leaf's errors, or None where it is exact."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sources: list[Uncertainty | FRF | None] = [
            leaf.model if isinstance(leaf.model, FRF) else leaf.uncertainty for leaf in plan.leaves
        ]

    @property
    def is_exact(self) -> bool:
        return all(source is None for source in self.sources)

    def errors(
        self, freq: Array, data: Sequence[Array], count: int, share: float = 1.0
    ) -> Iterator[list[Array | float]]:
        """Samples of each leaf's error. One that is used twice has the same error both times."""
        tested = list(dict.fromkeys(x for x in self.sources if isinstance(x, Uncertainty)))
        gains = dict(zip(tested, shared_gains(tested, count), strict=True))
        streams: dict[int, Iterator[Array]] = {}
        for source, own in zip(self.sources, data, strict=True):
            if source is None or id(source) in streams:
                continue
            rng = np.random.default_rng(len(streams))
            if isinstance(source, FRF):
                streams[id(source)] = _noise(source, freq.real, rng)
            else:
                streams[id(source)] = source._errors(
                    2j * np.pi * freq, own, gains[source], share, rng
                )
        for _ in range(count):
            drawn = {key: next(stream) for key, stream in streams.items()}
            yield [drawn.get(id(source), 0.0) for source in self.sources]

    def coupled(
        self,
        freq: Array,
        data: Sequence[Array],
        errors: Sequence[Array | float],
        forces: bool = False,
    ) -> Array:
        parts = [own + error for own, error in zip(data, errors, strict=True)]
        return lm_fbs.couple_receptances(self.plan, parts, freq, forces)

    def receptances(self, freq: Array) -> list[Array]:
        return [lm_fbs.leaf_receptance(leaf, freq) for leaf in self.plan.leaves]


def _noise(frf: FRF, freq: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Of FRF data: by its variance, else as the fits estimate it from coherence and roughness."""
    receptance = frf.to("displacement")
    if frf.variance is None:
        weights = fit_weights(receptance)
        unknown = np.abs(receptance.data) ** 2
        variance = np.where(weights > 0, 1 / nonzero(weights) ** 2, unknown)
        receptance = FRF(frf.freq, receptance.data, quantity="displacement", variance=variance)
    deviation = np.sqrt(np.asarray(at_lines(receptance, freq).variance))
    while True:
        yield deviation * unit_noise(deviation.shape, rng)


def variance(assembly: Assembly, frf: FRF, forces: bool) -> Array:
    """The expected squared error of each value of the assembly's receptance ``frf``."""
    sampler, total = Sampler(assembly._plan), np.zeros(frf.data.shape)
    if sampler.is_exact:
        return total
    low, high = assembly.band or frf.band
    outside = (frf.freq > 0) & ((frf.freq < low * (1 - 1e-9)) | (frf.freq > high * (1 + 1e-9)))
    if outside.any():
        warn(
            f"{outside.sum()} line(s) lie outside the band of {low:g} to {high:g} Hz, where the "
            "tests say nothing, and the variance is no guide either. Keep to the band."
        )
    used = np.flatnonzero(frf.freq > 0)
    with progress("Sampling the parts", N_SAMPLES * len(used), "line") as advance:
        for lines in np.array_split(used, -(-len(used) // _CHUNK_LINES)) if len(used) else ():
            freq = frf.freq[lines] + frf.decay / (2j * np.pi)
            data = sampler.receptances(freq)
            for errors in sampler.errors(freq, data, N_SAMPLES):
                total[lines] += (
                    np.abs(sampler.coupled(freq, data, errors, forces) - frf.data[lines]) ** 2
                )
                advance(len(lines))
    return total / N_SAMPLES


def with_intervals(sampler: Sampler, model: StateSpaceModel, band: Band | None) -> AssemblyModes:
    """The modes of the sampler's model."""
    # A band that was only chosen from the parts' poles is no limit.
    model, band = attrs.evolve(model, band=sampler.plan.band), as_band(band) or sampler.plan.band
    poles = model.poles[in_band(model.poles, band)]
    if not len(poles) or sampler.is_exact:
        return modes_of(model, poles, band=band)
    poles, shifts = _pole_shifts(sampler, poles[np.argsort(np.abs(poles))])
    relative = shifts / poles
    by_frequency, by_angle = (
        np.sqrt(np.mean(x**2, axis=0)) for x in (relative.real, relative.imag)
    )
    return attrs.evolve(
        modes_of(model, poles, band=band),
        frequency_deviations=by_frequency * np.abs(poles) / (2 * np.pi),
        damping_deviations=by_angle * poles.imag / np.abs(poles),
    )


def _pole_shifts(sampler: Sampler, poles: Array) -> tuple[Array, Array]:
    """The poles that show in the FRFs, and samples of their errors.

    At a distance d from a pole, H is about ``R / d``, so a shift e changes it by ``H e / d``. A
    pole of a removed part cancels, and does not show so.
    """
    gaps = _PROBE * np.maximum(np.abs(poles.real), _PROBE * np.abs(poles))

    def at(points: Array) -> tuple[Array, list[Array], Array]:
        freq = points / (2j * np.pi)
        data = [at_points(leaf.model, points) for leaf in sampler.plan.leaves]
        return freq, data, lm_fbs.couple_receptances(sampler.plan, data, freq)

    (freq, data, H), farther = at(poles + gaps), at(poles + 2 * gaps)[2]
    weights = np.outer(*balancing_scales(H / line_norms(H)[:, None, None])) ** -2.0
    # A cavity that only a microphone hears has no mode of the structure.
    weights *= motion_rows(tuple(sampler.plan.outputs))[:, None]

    def along(values: Array) -> Array:
        return np.sum(weights * H.conj() * values, axis=(1, 2))

    share, shifts = _PROBE * _SHRUNK, []
    for errors in sampler.errors(freq, data, N_SAMPLES, share):
        shifts.append(gaps * along(sampler.coupled(freq, data, errors) - H) / along(H) / share)
    shows = np.abs(along(farther) / along(H)) < _POLE_LIKE
    return poles[shows], np.array(shifts)[:, shows]


def at_points(model: Any, points: Array) -> Array:
    """A model's receptance at any complex frequencies."""
    if not isinstance(model, StateSpaceModel):
        model = model.to_ss()
    return response(model.to("displacement")._decomposed, points)


def sampled_band(plan: Plan) -> Band:
    """A plan's band, or else that of its poles, with a bottom above zero."""
    low, high = plan.band or lm_fbs.band_of_poles(plan)
    return max(low, high / _WIDEST), high


def warn_where_doubtful(assembly: Assembly) -> None:
    """Name the stretches of the band that are expected to be far off, the cause and the remedy."""
    sampler = Sampler(assembly._plan)
    if sampler.is_exact or assembly.band is None:
        return
    low, high = sampled_band(sampler.plan)
    freq = np.geomspace(low, high, max(int(_LINES_AN_OCTAVE * np.log2(high / low)), _STRETCH_LINES))
    data = sampler.receptances(freq)
    H = lm_fbs.couple_receptances(sampler.plan, data, freq)
    pairs = collocated(assembly.outputs, assembly.inputs)[0]
    scales = balancing_scales(H * freq[:, None, None] ** 2, pairs)
    # Channels of one unit share a scale, or one that hardly moves would be all doubt.
    sides = zip((assembly.outputs, assembly.inputs), scales, strict=True)
    scale = np.outer(*(largest_of_kind(labels, own) for labels, own in sides))

    def line_errors(lines: Array, errors: Sequence[Any]) -> Array:
        parts, own = [[x[lines] if np.ndim(x) else x for x in each] for each in (data, errors)]
        wrong = sampler.coupled(freq[lines], parts, own) - H[lines]
        return np.linalg.norm(wrong / scale, axis=(1, 2)) / line_norms(H[lines] / scale)

    samples, lines = list(sampler.errors(freq, data, _FEW_SAMPLES)), np.arange(len(freq))
    expected = np.sqrt(np.mean([line_errors(lines, errors) ** 2 for errors in samples], axis=0))
    windows = np.lib.stride_tricks.sliding_window_view(lines, _STRETCH_LINES)
    typical = np.median(np.minimum(expected, 1)[windows], axis=1)
    bad = np.unique(windows[typical > _UNTRUSTWORTHY])
    if not len(bad):
        return
    stretches = np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1)
    spans = " and ".join(f"from {freq[x[0]]:.3g} to {freq[x[-1]]:.3g} Hz" for x in stretches)

    def caused_by(leaf: int, rows: Any = slice(None), share: float = 1.0) -> float:
        """The squared error that some outputs of one part cause on their own."""
        total = 0.0
        for errors in samples[:_BLAMING_SAMPLES]:
            alone: list[Any] = [0.0] * len(data)
            alone[leaf] = np.zeros_like(data[leaf])
            alone[leaf][:, rows] = share * np.asarray(errors[leaf])[:, rows]
            total += np.sum(np.minimum(line_errors(bad, alone), 1) ** 2)
        return total

    leaf = max((at for at, x in enumerate(sampler.sources) if x is not None), key=caused_by)
    name, labels = sampler.plan.leaves[leaf].name, sampler.plan.leaves[leaf].model.outputs
    # One row's error alone is no structure's, and would saturate unless scaled down.
    shares = np.array([caused_by(leaf, row, _SHRUNK) for row in range(len(labels))])
    dofs = [labels[at] for at in np.argsort(-shares)[:3] if shares[at] >= shares.max() / 3]
    source = sampler.sources[leaf]
    weigh = "give its mass properties as rigid_body=, " if getattr(source, "unweighed", 0) else ""
    warn(
        f"The assembly is expected to be off by up to {percent(typical.max())} {spans}. Most of "
        f"that comes from the test of {name!r}, at {listing(dofs)}. Remedies: {weigh}set its "
        "sensors and impacts further apart, average more, or narrow the band. See it with "
        "frf(freq, uncertainty=True).plot()."
    )


def warn_of_false_modes(assembly: Assembly, model: StateSpaceModel) -> None:
    """Free parts whose tested rigid-body shapes differ a little hold each other, very softly."""
    sampler = Sampler(assembly._plan)
    models = [leaf.model for leaf in sampler.plan.leaves]
    is_free = [isinstance(x, StateSpaceModel) and bool(np.any(x.poles == 0)) for x in models]
    grounded = any(len(link.outputs) < 2 for link in sampler.plan.links)
    if sampler.is_exact or grounded or not all(is_free) or assembly.band is None:
        return
    count = min(int(np.sum(x.poles == 0)) for x in models if isinstance(x, StateSpaceModel))
    hertz = np.sort(model.frequencies)[:count]
    false = hertz[(hertz > _AT_ZERO * assembly.band[0]) & (hertz < assembly.band[0])]
    if len(false):
        warn(
            f"All the parts are free, but {counted((len(false) + 1) // 2, 'rigid-body mode')} of "
            f"the assembly came out at {false[0]:.2g} to {false[-1]:.2g} Hz, since the parts' "
            "tested shapes differ a little. Those modes are false: the model is right in its band, "
            "but under a steady force it swings slowly where it should move away. For such loads, "
            "ground() the assembly on its real suspension."
        )
