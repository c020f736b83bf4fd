"""A trial of the descent on the first part of a series, watched on the times that are held out.

The held-out loss need not fall steadily. From a poor start it can rise for dozens of iterations
before the descent finds the components. So where much is left to find, a trial is patient.
"""

from dataclasses import dataclass, field

import numpy as np

from matdecorr.decorrelation.transform.cell_likelihood import LABEL, CellLikelihood
from matdecorr.decorrelation.transform.descent import Pair, minimize
from matdecorr.runtime import progress

MAX_ITER = 300
# A trial only has to come near the optimum, from where the descent on all the times goes on.
LOOSE_TOLERANCE = 100
# A trial ends when a window of iterations adds less than this share to its gain.
_LEAST_PROGRESS = 0.05
# The window is short once the gain is so many times what fitting noise could move. Until then the
# descent may be on a plateau. From near the optimum, the long window is enough to converge.
_CLEAR_GAIN = 4
_WINDOW, _LONG_WINDOW = 10, 30
# On a plateau, a trial bears at least so many iterations that do harm. A patient one bears half of
# `MAX_ITER`, within a number of operations that takes one core about a minute.
_LEAST_PATIENCE = 3
_PATIENT_OPERATIONS = 1e12
# The standard errors that make a gain, and harm. Harm needs more, so that a small series, whose
# held-out times are noisy, gets the converged estimate on which the test's level rests.
_GAIN_ERRORS, _HARM_ERRORS = 2, 4


@dataclass(frozen=True)
class Trial:
    """Where a trial should end, and what it advises for the descent on all the times."""

    position: Pair
    iterations: int  # that led there
    gains: bool  # whether the held-out loss fell by more than noise could move it
    is_harmless: bool  # whether it converged, to a loss not significantly above the lowest
    was_cut_short: bool  # by the limit on iterations, while it still gained

    @property
    def further_iterations(self) -> int:
        """Enough to converge if that does no harm, else only to take in the held-out times."""
        if self.is_harmless:
            return max(self.iterations, _LONG_WINDOW)
        return min(self.iterations, _WINDOW)


def patience_for(shape: tuple[int, int, int], *, is_promising: bool) -> int:
    return max(_LEAST_PATIENCE, is_promising * min(_affordable_iterations(shape), MAX_ITER // 2))


def can_afford_plateau(shape: tuple[int, int, int]) -> bool:
    return _affordable_iterations(shape) >= _WINDOW


def _affordable_iterations(shape: tuple[int, int, int]) -> int:
    length, p, q = shape
    return int(_PATIENT_OPERATIONS / (4 * length * p * q * (p + q) + 4 * (p**3 + q**3)))


def run_trial(objective: CellLikelihood, patience: int, max_iter: int) -> Trial:
    """Descend on the times before the objective's split."""
    objective.choose_order()
    watch = _Watch(objective, patience)
    with progress(LABEL) as report:

        def should_stop(iteration: int) -> bool:
            report(iteration / min(max_iter, watch.best + max(patience, _WINDOW)))
            return watch.should_stop()

        descent = minimize(
            objective,
            tolerance=LOOSE_TOLERANCE * objective.tolerance,
            max_iter=max_iter,
            memory=objective.history,
            callback=should_stop,
        )
    if descent.converged and not watch.is_harmed:
        return Trial(objective.position, descent.iterations, watch.gains, True, False)
    was_cut_short = descent.iterations == max_iter and watch.best > max_iter - _WINDOW
    return Trial(watch.position, watch.best, watch.gains, False, was_cut_short)


@dataclass
class _Watch:
    """The held-out loss at each iteration, and the position of the lowest."""

    objective: CellLikelihood
    patience: int
    losses: list[float] = field(default_factory=list)
    best: int = 0
    position: Pair = field(init=False)

    @property
    def gains(self) -> bool:
        return self.losses[0] - self.losses[self.best] > max(
            self._overfit, _GAIN_ERRORS * self._standard_error
        )

    @property
    def is_harmed(self) -> bool:
        return self.losses[-1] > self.losses[self.best] + _HARM_ERRORS * self._standard_error

    @property
    def _overfit(self) -> float:
        """Fitting noise alone moves the log likelihood by up to about one for each parameter."""
        return self.objective.parameters / self.objective.series.size

    @property
    def _standard_error(self) -> float:
        """Of the difference in held-out loss between two equally good fits."""
        length, p, q = self.objective.series.shape
        split = self.objective.training.shape[0]
        return float(np.sqrt(self.objective.parameters / split / (length - split)) / (p * q))

    def should_stop(self) -> bool:
        losses = self.losses
        losses.append(self.objective.held_out_loss())
        if len(losses) == 1 or losses[-1] < losses[self.best]:
            self.best, self.position = len(losses) - 1, self.objective.position
        gain = losses[0] - losses[self.best]
        if gain > _CLEAR_GAIN * self._overfit:
            window = _WINDOW
        elif self.is_harmed and len(losses) - self.best > self.patience:
            return True
        else:
            window = max(self.patience, _LONG_WINDOW)
        return min(losses[:-window], default=np.inf) - losses[self.best] <= _LEAST_PROGRESS * gain
