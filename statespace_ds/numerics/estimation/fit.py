"""The one fit: from poles to the most probable structure and errors of the test.

It descends from a linear start, and then asks the data about each neighbouring model. A larger one
is taken if it explains more than the noise and the model's own error would. A lag, and compliance
below the band, are taken only where a plainer model fails.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import attrs
import numpy as np

from ..linalg.arrays import Array
from .changes import with_fewer_modes, with_more_dampers, with_more_modes
from .descent import steps
from .evidence import (
    DECISIVE,
    evident_masses,
    held,
    lag_shows,
    may_mimic_friction,
    mimics_friction,
    mode_price,
    needs_lag,
    peak_price,
)
from .misfit import bending
from .model.channels import Channels
from .model.derivatives import work_of_a_step
from .model.estimate import Estimate
from .model.structure import Structure
from .noise import OUTLIER, Noise
from .objective import Knowledge, Point, Problem
from .posterior import Posterior
from .start.first_modes import first_structure, shape_sizes
from .trial_modes import (
    around_band,
    at_error_peaks,
    at_lost_peaks,
    creeping,
    has_peak,
    moved_into_band,
)


class Accuracy(NamedTuple):
    """A descent ends when two steps gain so much and so much a parameter, or after so many."""

    gain: float
    gain_a_parameter: float
    steps: int


_ROUGH, _FINE = Accuracy(3.0, 0.05, 25), Accuracy(0.3, 0.004, 40)
# But it goes on while they gain this share of the objective, so exact data comes back exactly.
_STILL_FALLING = 0.005
# The work of a whole fit, in about nanoseconds. Unlike a clock, it gives results that repeat.
# Each descent may take this share of it, but always has a few steps.
_WORK, _WORK_A_DESCENT, _FEWEST_STEPS = 36e9, 0.15, 3
# A small test gets the work of only so many of its first steps, but no less than the second number.
_MOST_STEPS, _LEAST_WORK = 250, 3e9
# No other model is tried unless work is left for this many steps: its own, and the last descents.
_RESERVE = 13
# Rounds of larger models, and of smaller ones.
_ROUNDS, _PRUNINGS = 8, 4
# Where a misfit shows, a mode is tried if the quadratic model expects this share of its price.
_PROMISING = 0.07
# A shape that is in doubt by this share has a residue within three deviations of zero.
_DOUBTFUL_SHAPE = 1 / 6
# One ghost can take up to this share of the error between two models.
_GHOST_SHARE = 0.2
# A misfit that is a smaller share of the squared error calls for no damper, creep or lag.
_MISFIT = 0.01
# A mass that may mimic friction stays if it leaves less than this share of the plainer fit's cost.
_FAILED = 0.33
# Points get coordinates for their bending from this share on, up to this many parameters.
_BENDING, _MOST_PARAMETERS = 0.004, 3500


class Fit:
    """A fit in progress, at its best ``point`` so far.

    ``poles`` are in units of the top of the band. If they were ``searched`` for in the data, they
    may miss some modes in the band; otherwise none is added there.
    """

    def __init__(
        self,
        s: Array,
        noise: Noise,
        channels: Channels,
        poles: Array,
        *,
        searched: bool,
        lag: float = 0.0,
        advance: Callable[[int], object] = lambda steps: None,
    ) -> None:
        sizes, none = shape_sizes(channels, noise), np.zeros(0)
        empty = Structure.of(np.zeros((0, len(sizes))), none, none, s[0].imag)
        blank = Estimate(s, empty, channels, 0 * channels.tolerances, lag, bool(lag))
        start = blank.with_structure(first_structure(blank, noise, sizes, poles))
        self.point, self._work, self._advance = Problem(noise, sizes).at(start), 0.0, advance
        self._most_work = _budget(start)
        self._peaks, self._searched = poles * searched, searched
        self._posterior: Posterior | None = None

    @property
    def estimate(self) -> Estimate:
        return self.point.estimate

    @property
    def posterior(self) -> Posterior:
        if self._posterior is None or self._posterior.point is not self.point:
            self._posterior = Posterior.of(self.point)
            self._work += work_of_a_step(self.estimate)
        return self._posterior

    def run(self, may_lag: bool) -> None:
        """Find the model. :meth:`finish` then polishes it."""
        first = self.estimate
        self.converge()
        self._let_points_bend(first)
        start = self.point
        self._extend()
        if not len(self.estimate.structure):
            return
        if self.estimate.may_lag and not lag_shows(self.posterior):
            self._move_to(attrs.evolve(self.estimate, lag=0.0, may_lag=False))
        elif may_lag and not self.estimate.may_lag:
            self._try_lag(start)
        self._prune()
        pruned = self.point
        if pruned.problem.noise.measured:
            self._ground()
        if self.point is not pruned:
            self._prune()

    def go_on(self, estimate: Estimate, noise: Noise) -> None:
        """Take up other data, with the structure so far as they see it."""
        self.point = attrs.evolve(self.point.problem, noise=noise).at(estimate)
        self._work, self._most_work = 0.0, _budget(estimate)

    def drop_ghosts(self, errors: Array) -> None:
        """Drop the modes in the band that such errors of the data could have made, worst first.

        Errors that are themselves made of modes gain far more than their price. So a mode must
        also gain a good share of the whole cost.
        """
        self._prune(least=_GHOST_SHARE * self.point.cost)
        while len(modes := self.estimate.structure) > 1:
            places, sizes = self.estimate.places.shapes, self.point.problem.sizes
            shapes, changes = (
                modes.shapes / sizes,
                self.posterior.steps_for(errors)[:, places] / sizes,
            )
            shares = np.vecdot(changes, shapes) / np.vecdot(shapes, shapes)
            doubts = np.sqrt(np.mean(shares**2, axis=0)) * (modes.rates > self.estimate.low)
            doubts *= modes.rates < 1
            if doubts.max() < _DOUBTFUL_SHAPE:
                return
            rest = modes.take(np.arange(len(modes)) != doubts.argmax())
            self._move_to(self.estimate.with_structure(rest))

    def finish(
        self,
        bounding: Callable[[Estimate], Estimate] = lambda estimate: estimate,
        knowledge: Knowledge | None = None,
    ) -> None:
        """The last descent: with the kinds of error that the test shows, and what else is known.

        A tolerance that proves narrower than stated narrows only the posterior. So tests with the
        same sensors settle what they cannot determine alike, and that cancels in a decoupling.
        """
        found = self.posterior.with_found_tolerances()
        shown = found.tolerances > 0
        widest = np.maximum(found.tolerances, self.estimate.channels.tolerances) * shown
        channels, errors = attrs.evolve(found, tolerances=widest), self.estimate.errors * shown
        estimate = bounding(attrs.evolve(self.estimate, channels=channels, errors=errors))
        noise = self.point.problem.noise
        noise = attrs.evolve(noise, outlier=OUTLIER) if noise.measured else noise
        problem = attrs.evolve(self.point.problem, noise=noise, knowledge=knowledge)
        last = self._descended(problem.at(estimate), _FINE)
        self.point = last.problem.at(attrs.evolve(last.estimate, channels=found))

    def _descended(self, point: Point, accuracy: Accuracy = _ROUGH) -> Point:
        if not len(point.estimate.structure):
            return point
        work, last = work_of_a_step(point.estimate), np.inf
        enough = accuracy.gain + accuracy.gain_a_parameter * len(point.deviations)
        most = int(np.clip(_WORK_A_DESCENT * _WORK / work, _FEWEST_STEPS, accuracy.steps))
        for step in islice(steps(point), most):
            point, self._work = step.point, self._work + work
            self._advance(1)
            # A step that was expected to gain very little needs no second one to confirm it.
            if min(step.gain + last, 4 * max(step.gain, step.expected)) < min(
                enough, _STILL_FALLING * step.before
            ):
                break
            last = step.gain
        return point

    def _can_afford(self, estimate: Estimate) -> bool:
        return self._work + _RESERVE * work_of_a_step(estimate) < self._most_work

    def _tried(self, estimate: Estimate) -> Point:
        """Where a descent from another estimate ends, under the present weights."""
        return self._descended(self.point.problem.at(estimate))

    def _move_to(self, estimate: Estimate) -> None:
        self.point = self._tried(estimate).reweighed()

    def converge(self) -> None:
        """The misfit counts as noise, so the robust loss tightens by itself as the fit improves."""
        for anew in (False, True, False):
            before = self.point.reweighed(anew)
            self.point = self._descended(before)
            if anew and self.point.cost > DECISIVE * before.cost:
                break
        self.point = self.point.reweighed()

    def _let_points_bend(self, first: Estimate) -> None:
        """From the first estimate again, since the channels' errors have grown to mimic it."""
        modes, channels = first.structure, first.channels.with_bending()
        added = channels.n_coordinates - first.channels.n_coordinates
        is_possible = (
            channels.points.max() >= 0
            and 0 < len(modes) * channels.n_coordinates <= _MOST_PARAMETERS
        )
        if is_possible and (share := bending(self.point).max()) > _BENDING:
            modes = attrs.evolve(modes, shapes=np.pad(modes.shapes, [(0, 0), (0, added)]))
            bent = attrs.evolve(first, structure=modes, channels=channels)
            self.point = attrs.evolve(self.point.problem, bending=share).at(bent)
            self._most_work = _budget(bent)
            self.converge()

    def _extend(self, below: bool = True) -> None:
        """Modes, dampers and creep in turn, for as long as any of them pays."""

        def usual(point: Point) -> Structure:
            trials = around_band(point, below)
            return trials.joined(at_error_peaks(point)) if self._searched else trials

        self._add_lost_peaks()
        moves = [
            lambda: self._add_modes(usual),
            self._add_dampers,
            lambda: self._add_modes(creeping),
        ]
        untried = set(moves)
        for move in moves[:1] + moves * _ROUNDS:
            # Dampers and creep mend a misfit that is smooth, and noise alone calls for neither.
            is_needed = move is moves[0] or self.point.problem.noise.misfit_share > _MISFIT
            if move in untried and is_needed and self._can_afford(self.estimate):
                # Dampers cost most, so they get no second try once they have failed.
                untried = untried | {moves[0], moves[2]} if move() else untried - {move}

    def _add_modes(self, trials: Callable[[Point], Structure]) -> bool:
        point, price = self.point, mode_price(self.point)
        modes = trials(point)
        larger = with_more_modes(point, modes, price * _hopes(point, modes))
        self._work += 2 * work_of_a_step(point.estimate)
        hopes = _hopes(point, larger.structure)[len(point.estimate.structure) :]
        return len(hopes) > 0 and self._takes(larger, price * max(hopes.sum(), 1))

    def _add_lost_peaks(self) -> None:
        """A peak that the search found need only stand out of the noise, whatever the misfit."""
        point = self.point
        if len(trials := at_lost_peaks(point, self._peaks)):
            larger = with_more_modes(point, trials, np.full(len(trials), peak_price(point)))
            if larger is not point.estimate:
                self._move_to(larger)
        if self._searched and self.point.problem.noise.misfit_share > _MISFIT:
            for modes in moved_into_band(self.point):
                if self._takes(self.estimate.with_structure(modes), mode_price(self.point)):
                    self.converge()
                    break

    def _add_dampers(self) -> bool:
        modes = self.estimate.structure
        rank = modes.dampers.shape[1]
        if (count := min(max(rank, 1), int(np.sum(~modes.slow)) - 1 - rank)) < 1:
            return False
        larger = with_more_dampers(self.point, count)
        noise = self.point.problem.noise
        price = peak_price(self.point) + 2 * count * len(modes) * noise.unit_of_noise
        price += (1 - DECISIVE) * noise.misfit_share * self.point.cost
        return self._can_afford(larger) and self._takes(larger, price)

    def _takes(self, larger: Estimate, price: float) -> bool:
        trial = self._tried(larger)
        if is_taken := self.point.cost - trial.cost > price:
            self.point = trial.reweighed()
        return is_taken

    def _try_lag(self, start: Point) -> None:
        """Damping can mimic a lag, and a lag friction. So each is extended, and then compared."""
        plain = self.point
        if plain.problem.noise.misfit_share < _MISFIT or not self._can_afford(start.estimate):
            return
        lagging = self._descended(start.problem.at(attrs.evolve(start.estimate, may_lag=True)))
        if lagging.cost < DECISIVE * start.cost:
            self.point = lagging.reweighed()
            self._extend()
            if not needs_lag(self.point.problem.at(plain.estimate), self.point):
                self.point = plain

    def _ground(self) -> None:
        """Drop what mimics friction below the band, and hold the slow modes that are no masses."""
        if (doubtful := may_mimic_friction(rich := self.point)).any():
            self._drop(doubtful)
            if rich.cost < _FAILED * rich.problem.at(self.estimate).cost:
                self.point = rich
        for _ in range(_PRUNINGS):
            if not (doubtful := mimics_friction(self.point)).any():
                break
            self._drop(doubtful)
        if (doubtful := self.estimate.structure.slow & ~evident_masses(self.point)).any():
            plainer = self._tried(held(self.estimate, doubtful))
            if self.point.cost > DECISIVE * plainer.cost:
                self.point = plainer.reweighed()

    def _drop(self, modes: Array) -> None:
        self._move_to(self.estimate.with_structure(self.estimate.structure.take(~modes)))
        self._extend(below=False)

    def _prune(self, least: float = 0.0) -> None:
        """Drop the modes that do not pay, or gain ``least`` in the band: at once, or one by one."""
        spared = np.zeros(len(self.estimate.structure), dtype=bool)
        for _ in range(_PRUNINGS if len(spared) > 1 else 0):
            point = self.point
            found = has_peak(self.estimate, self._peaks)
            prices = np.where(found, peak_price(point), mode_price(point))
            rates = self.estimate.structure.rates
            prices = (
                np.maximum(prices, least * ((rates > self.estimate.low) & (rates < 1))) * ~spared
            )
            smaller, gone = with_fewer_modes(
                self.posterior, prices, 1 if spared.any() else len(spared)
            )
            if not len(gone):
                break
            plainer = point.problem.at(smaller)
            if plainer.cost - point.cost > prices[gone].sum():
                plainer = self._descended(plainer)
            if plainer.cost - point.cost > prices[gone].sum():
                spared[gone[-1]] = True
            else:
                self.point, spared = plainer, np.delete(spared, gone)
            if not self._can_afford(self.estimate):
                break


def _budget(first: Estimate) -> float:
    return float(np.clip(_MOST_STEPS * work_of_a_step(first), _LEAST_WORK, _WORK))


def _hopes(point: Point, modes: Structure) -> Array:
    """The share of its price that each mode must be expected to gain.

    The quadratic model foresees what a peak gains. Any other mode gains far more in the end, as
    its shape and those of its neighbours adapt.
    """
    is_peak = (modes.rates > point.estimate.low) & (modes.rates < 1)
    return np.where(is_peak | (point.problem.noise.repeats == 1), 1, _PROMISING)
