"""Quasi-Newton descent over a pair of invertible matrices, one for each axis.

Steps are relative, R ← (I + E) R, so each iteration sees the same problem at the identity. The
Hessian of each pair of entries (E[k, l], E[l, k]) preconditions L-BFGS, as in the Picard
algorithm of Ablin, Cardoso and Gramfort (2018).
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from matdecorr.runtime import interruptible

# The steps that L-BFGS remembers, where memory allows.
HISTORY = 10
# A pair's 2 × 2 Hessian is singular where its two components have the same dynamics. The geometric
# mean of its diagonal is raised to this, which keeps it positive definite.
_LEAST_DIAGONAL = 1.02
# With a spectral norm below 1, I + E is invertible.
_LONGEST_STEP = 0.9
# Each trial of the line search costs as much as an iteration.
_LINE_SEARCH_TRIALS = 6

# For the rows and for the columns.
Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Derivatives:
    """The loss without its log determinants, and the whole loss's derivatives in the step E.

    `hessians` holds the second derivative in each single entry of E. Both kinds of derivative are
    multiplied by the length of their axis, which keeps them near 1 at any size.
    """

    loss: float
    gradients: Pair
    hessians: Pair


class Objective(Protocol):
    def derivatives(self) -> Derivatives: ...

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        """Replace the series u[t] by `left @ u[t] @ right.T`."""


@dataclass(frozen=True)
class Descent:
    iterations: int
    converged: bool


class _Secant(NamedTuple):
    """A past step, the change of gradient over it, and their inner product."""

    step: Pair
    change: Pair
    curvature: float


def minimize(
    objective: Objective,
    *,
    tolerance: float,
    max_iter: int,
    memory: int = HISTORY,
    callback: Callable[[int], object] = lambda iteration: False,
) -> Descent:
    """Move the objective downhill. It has converged if a full step promises under `tolerance`.

    `callback` hears the number of iterations done, from 0, and stops the descent by returning True.
    """
    history: deque[_Secant] = deque(maxlen=memory)
    here = objective.derivatives()
    for iteration in range(max_iter):
        if callback(iteration):
            return Descent(iteration, False)
        step = _direction(here, history)
        promised = -_dot(step, here.gradients)
        if not np.isfinite(here.loss + promised):
            return Descent(iteration, False)
        if promised < tolerance:
            return Descent(iteration, True)
        loss, before = here.loss, here.gradients if memory else None
        del here
        here, lowered = _line_search(objective, step, loss)
        if not lowered and not history:
            # Not even the preconditioned gradient leads down, though it promised to.
            return Descent(iteration + 1, False)
        if not lowered:
            history.clear()
        elif before is not None:
            change = (here.gradients[0] - before[0], here.gradients[1] - before[1])
            if (curvature := _dot(step, change)) > 0:
                history.append(_Secant(step, change, curvature))
    callback(max_iter)
    return Descent(max_iter, False)


@interruptible
def mean_log_determinant(change: np.ndarray) -> float:
    """The log determinant, per component."""
    return float(np.linalg.slogdet(change)[1]) / len(change)


def _line_search(objective: Objective, step: Pair, loss: float) -> tuple[Derivatives, bool]:
    """Take the step, halving it in place until the loss falls. If it never does, go back."""
    length = max(_norm(part) for part in step)
    for part in step:
        part *= min(1.0, _LONGEST_STEP / length)
    changes = [_plus_identity(part) for part in step]
    for _ in range(_LINE_SEARCH_TRIALS):
        objective.move(*changes)
        changes.clear()
        log_determinant = sum(mean_log_determinant(_plus_identity(part)) for part in step)
        there = objective.derivatives()
        if there.loss - log_determinant < loss:
            return there, True
        del there
        changes = [np.linalg.solve(_plus_identity(part), _plus_identity(part / 2)) for part in step]
        for part in step:
            part /= 2
    objective.move(*(np.linalg.inv(_plus_identity(2 * part)) for part in step))
    return objective.derivatives(), False


def _direction(here: Derivatives, history: deque[_Secant]) -> Pair:
    """The two-loop recursion of L-BFGS."""
    work = (-here.gradients[0], -here.gradients[1])
    weights = []
    for step, change, curvature in reversed(history):
        weights.append(_dot(step, work) / curvature)
        _add(work, -weights[-1], change)
    work = (_solve_pairs(here.hessians[0], work[0]), _solve_pairs(here.hessians[1], work[1]))
    for (step, change, curvature), weight in zip(history, reversed(weights), strict=True):
        _add(work, weight - _dot(change, work) / curvature, step)
    return work


def _solve_pairs(hessian: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve [[H[k, l], 1], [1, H[l, k]]] @ (E[k, l], E[l, k]) = (target[k, l], target[l, k])."""
    lifted = np.sqrt(hessian * hessian.T)
    np.divide(_LEAST_DIAGONAL, lifted, out=lifted)
    np.maximum(lifted, 1, out=lifted)
    lifted *= hessian
    solution = lifted.T * target
    solution -= target.T
    determinant = lifted * lifted.T
    determinant -= 1
    solution /= determinant
    return solution


def _dot(first: Pair, second: Pair) -> float:
    return sum(float(np.vdot(a, b)) / len(a) for a, b in zip(first, second, strict=True))


def _add(target: Pair, weight: float, term: Pair) -> None:
    for part, addend in zip(target, term, strict=True):
        part += weight * addend


def _plus_identity(matrix: np.ndarray) -> np.ndarray:
    result = matrix.copy()
    result.flat[:: len(matrix) + 1] += 1
    return result


def _norm(matrix: np.ndarray) -> float:
    """The spectral norm, or for a short step a bound on it."""
    bound = float(np.linalg.norm(matrix))
    if bound <= _LONGEST_STEP:
        return max(bound, 1e-30)
    vector = matrix[np.einsum("ij,ij->i", matrix, matrix).argmax()]
    for _ in range(10):
        vector = (matrix @ (vector / np.linalg.norm(vector))) @ matrix
    return float(np.sqrt(np.linalg.norm(vector)))
