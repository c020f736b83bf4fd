"""Our estimator: whiten, choose a start, and descend the likelihood as far as it pays.

The last fifth of the time steps is held out. It chooses the start, and a trial of the descent on
the others tells which axes to refine, and how far. The final estimate then uses all the times.
"""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr.decorrelation.transform.cell_likelihood import LABEL, CellLikelihood, Flags, product
from matdecorr.decorrelation.transform.descent import Descent, minimize
from matdecorr.decorrelation.transform.leftover import leaves_dependence
from matdecorr.decorrelation.transform.moments import Moment
from matdecorr.decorrelation.transform.starts import Start, choose_start, published_start
from matdecorr.decorrelation.transform.support import (
    is_short_for_a_start,
    is_short_for_both,
    is_underdetermined,
    needed_length,
)
from matdecorr.decorrelation.transform.trial import (
    LOOSE_TOLERANCE,
    MAX_ITER,
    Trial,
    can_afford_plateau,
    patience_for,
    run_trial,
)
from matdecorr.decorrelation.transform.whitening import (
    Basis,
    covariance,
    nearest_rotation,
    rewhitener,
    symmetric_rewhitener,
    whitener,
)
from matdecorr.runtime import progress
from matdecorr.runtime.precision import descent_dtype
from matdecorr.runtime.slabbed import SlabbedSeries

_HELD_OUT_SHARE = 0.2
# A standard error needs two held-out time steps.
_FEWEST_HELD_OUT = 2
# A descent from a poor start needs every time step that it can get. So a trial holds out less: a
# quarter of that share, if this leaves enough steps for the cells' variances, and enough values.
_TRIAL_STEPS = 5
_TRIAL_VALUES = 20_000
# On a series that is short for both axes, chance differences between the rows' or the columns'
# averages let a start explain a little. Below this share of the variance it has found nothing.
_LEAST_GAIN = 0.01
# Past this length, turning an axis back towards its labels takes a noticeable SVD.
_LONGEST_ROTATED = 1000
# From so many values on, each start and each iteration takes long enough to notice.
_LARGE = 2**22


@dataclass(frozen=True)
class Whitened:
    """The first whitening of each axis, and the objective whose changes start from there."""

    objective: CellLikelihood
    rows: Basis
    cols: Basis


@dataclass(frozen=True)
class Course:
    """How the estimate came about."""

    start: str
    descent: Descent  # which has also converged if it stopped early
    stopped_early: bool  # because the held-out times said so
    unseparated: Flags  # the axes that are at most whitened
    is_refinable: bool  # whether the series supports further descent on both axes


@dataclass
class Estimate:
    """The objective at its end, the bases that it started from, and what `normalize` gave."""

    objective: CellLikelihood
    rows: Basis
    cols: Basis
    course: Course
    loss: float
    predictability: np.ndarray

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        self.objective.move(left, right)
        self.loss, self.predictability = self.objective.normalize()


def whiten(centred: SlabbedSeries) -> Whitened:
    """Whiten the two axes in turn. One that is underdetermined is only scaled, and stays fixed."""
    length, p, q = centred.shape
    scaled_only = is_underdetermined(length, p, q), is_underdetermined(length, q, p)
    rows, cols = (
        whitener(np.diag(np.diagonal(matrix)) if diagonal else matrix)
        for matrix, diagonal in zip(
            map(covariance, (centred.transposed(), centred)), scaled_only, strict=True
        )
    )
    dtype = descent_dtype(centred.size, centred.storage)
    objective = CellLikelihood.of(centred.mixed(rows.unmixing, cols.unmixing, dtype), scaled_only)
    # Whitening one axis disturbs the other, by less than sampling error after one sweep. Small
    # series get more, so that it does not matter which axis comes first.
    for _ in range(1 if dtype == np.float32 else 6):
        if not scaled_only[0]:
            objective.move(rewhitener(objective.series.transposed()), np.eye(1))
        if not scaled_only[1]:
            objective.move(np.eye(1), rewhitener(objective.series))
    return Whitened(objective, rows, cols)


def estimate(whitened: Whitened, moment: Moment, max_iter: int | None) -> Estimate:
    """With `max_iter`, the descent on all the times goes on to that limit or to convergence."""
    objective = whitened.objective
    length, p, q = objective.series.shape
    origin, weak = objective.position, _weak_axes(whitened)
    held_out, is_large = int(_HELD_OUT_SHARE * length), objective.series.size >= _LARGE

    # Choose the start, and the axes that should stay there.
    trial = None
    if held_out < _FEWEST_HELD_OUT:
        start, fixed = published_start(objective.series, moment, weak), weak
        max_iter = max_iter or MAX_ITER
    else:
        unrotated = _unrotated_axes(objective)
        start = choose_start(
            objective.series, length - held_out, moment, unrotated, weak, is_costly=is_large
        )
        if start.gain < _LEAST_GAIN and is_short_for_both(length, p, q):
            start = replace(start, helps=(False, False))
        fixed, trial = _try_descent(objective, start, held_out, weak, max_iter)

    # Such an axis keeps its start if that has proved itself, and is otherwise only whitened.
    unseparated = fixed[0] and not start.helps[0], fixed[1] and not start.helps[1]
    left, right = map(
        _start_of_axis, start.rotations, unseparated, (whitened.rows, whitened.cols), origin
    )
    objective.fixed, objective.split = fixed, None

    # Descend on all the times.
    if max_iter is None and trial is not None:
        objective.move_to(
            product(left, origin[0]) if fixed[0] else trial.position[0],
            product(right, origin[1]) if fixed[1] else trial.position[1],
        )
        # On a large series the last iterations take most of the time, and gain a fiftieth of what
        # sampling error is worth.
        looseness = LOOSE_TOLERANCE if is_large else 1
        final = _minimize(objective, looseness * objective.tolerance, trial.further_iterations)
        stopped_early = not (final.converged or trial.was_cut_short)
        descent = Descent(trial.iterations + final.iterations, final.converged or stopped_early)
    else:
        if objective.left is origin[0]:
            objective.move(left, right)
        else:
            objective.move_to(product(left, origin[0]), product(right, origin[1]))
        descent, stopped_early = _descend(objective, max_iter or MAX_ITER), all(fixed)

    is_refinable = not any((*unseparated, *np.logical_and(fixed, weak)))
    course = Course(start.name, descent, stopped_early, unseparated, is_refinable)
    return Estimate(objective, whitened.rows, whitened.cols, course, *objective.normalize())


def _weak_axes(whitened: Whitened) -> Flags:
    """Those that the series hardly supports, so that a descent must prove itself on them."""
    objective = whitened.objective
    length, *ranks = objective.series.shape
    # A low rank may only reflect that the series is short, so its shape counts as well.
    shapes = (ranks, (len(whitened.rows.mixing), len(whitened.cols.mixing)))
    rows = any(length < needed_length(p, q) for p, q in shapes)
    cols = any(length < needed_length(q, p) for p, q in shapes)
    return rows or objective.fixed[0], cols or objective.fixed[1]


def _unrotated_axes(objective: CellLikelihood) -> Flags:
    """Those that get no start: it could only serve a trial, and that would take too long."""
    length, p, q = shape = objective.series.shape
    if can_afford_plateau(shape):
        return objective.fixed
    rows, cols = is_short_for_a_start(length, p, q), is_short_for_a_start(length, q, p)
    return rows or objective.fixed[0], cols or objective.fixed[1]


def _try_descent(
    objective: CellLikelihood, start: Start, held_out: int, weak: Flags, max_iter: int | None
) -> tuple[Flags, Trial | None]:
    """The axes that should stay fixed, and the trial of all the others if it is to be continued."""
    series, never = objective.series, objective.fixed
    length, p, q = series.shape
    # Beside a weak axis, the other has too few parameters to fit much noise, and needs no trial.
    fallback = weak if any(weak) or max_iter is not None else (True, True)
    if fallback == never:
        return fallback, None
    if max_iter is not None:
        patience = max_iter
    else:
        is_promising = leaves_dependence(series, *start.trained)
        # Far short of both axes, a descent can at best improve on a start that has found a part.
        if is_short_for_both(2 * length, p, q) and not (is_promising and any(start.helps)):
            return (True, True), None
        # On a weak axis the first iterations do harm, so a trial of only those tells nothing.
        if any(weak) and not can_afford_plateau(series.shape):
            return fallback, None
        patience = patience_for(series.shape, is_promising=is_promising)

    objective.move(*start.trained)
    _hold_out(objective, min(held_out, max(held_out // 4, _TRIAL_STEPS, _TRIAL_VALUES // (p * q))))
    done = 0
    if not all(fallback):
        # The weak axis must not get the credit for what the other one gains.
        objective.fixed = fallback
        baseline = run_trial(objective, patience, max_iter or MAX_ITER)
        objective.move_to(*baseline.position)
        objective.fixed, done = never, baseline.iterations
    trial = run_trial(objective, patience, max_iter or MAX_ITER)
    if trial.gains or (trial.is_harmless and not any(weak)):
        return never, replace(trial, iterations=done + trial.iterations)
    return fallback, None


def _hold_out(objective: CellLikelihood, steps: int) -> None:
    """Whiten on the training times alone, or the start would have an edge on the held-out ones."""
    objective.split = objective.series.shape[0] - steps
    axes = zip((objective.training.transposed(), objective.training), objective.fixed, strict=True)
    objective.move(*(np.eye(1) if fixed else symmetric_rewhitener(x) for x, fixed in axes))


def _start_of_axis(
    rotation: np.ndarray, is_unseparated: bool, basis: Basis, whitening: np.ndarray
) -> np.ndarray:
    """The start's rotation, but an unseparated axis goes as near its labels as it cheaply can."""
    if not is_unseparated:
        return rotation
    if len(basis.mixing) == len(whitening) <= _LONGEST_ROTATED:
        return nearest_rotation(basis.followed_by(whitening).mixing)
    return np.eye(1)


def _descend(objective: CellLikelihood, max_iter: int) -> Descent:
    """Come near the optimum, and then finish at the order that suits the components there."""
    if all(objective.fixed):
        objective.choose_order()
        return Descent(0, True)
    near = _minimize(objective, LOOSE_TOLERANCE * objective.tolerance, max_iter // 2)
    final = _minimize(objective, objective.tolerance, max_iter - near.iterations)
    return Descent(near.iterations + final.iterations, final.converged)


def _minimize(objective: CellLikelihood, tolerance: float, max_iter: int) -> Descent:
    if not max_iter:
        return Descent(0, False)
    objective.choose_order()
    with progress(LABEL) as report:
        return minimize(
            objective,
            tolerance=tolerance,
            max_iter=max_iter,
            memory=objective.history,
            callback=lambda iteration: report(iteration / max_iter),
        )
