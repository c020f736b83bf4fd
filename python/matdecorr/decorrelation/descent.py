"""Quasi-Newton descent over a pair of invertible matrices, one for each axis.

Steps are relative, R ← (I + E) R, so each iteration sees the same problem at the identity. The
curvature of each pair of entries (E[k, l], E[l, k]) preconditions L-BFGS, as in the Picard
algorithm of Ablin, Cardoso and Gramfort (2018).
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from matdecorr.runtime import interruptible

# A pair's 2 × 2 curvature is singular where its two components have the same dynamics.
_LEAST_CURVATURE = 1.02
_LONGEST_STEP = 0.9
_HALVINGS = 6

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Slope:
    """The loss, and its gradient and curvature for the rows and for the columns.

    The derivatives are per row or column of the other axis: those of the loss times the length
    of their own axis. The loss leaves out the log determinants.
    """

    loss: float
    gradients: Pair
    curvatures: Pair


class Objective(Protocol):
    def slope(self) -> Slope: ...

    def move(self, left: np.ndarray, right: np.ndarray) -> None:
        """Replace the series u[t] by `left @ u[t] @ right.T`."""


@dataclass(frozen=True)
class Descent:
    iterations: int
    converged: bool


def minimize(
    objective: Objective,
    *,
    tolerance: float,
    iterations: int,
    memory: int,
    report: Callable[[float], None] = lambda fraction: None,
) -> Descent:
    """Move the objective downhill until a full step promises to gain less than `tolerance`."""
    history: deque[tuple[Pair, Pair, float]] = deque(maxlen=memory)
    slope = objective.slope()
    for iteration in range(iterations):
        step = _direction(slope, history)
        if -_dot(step, slope.gradients) < tolerance:
            return Descent(iteration, True)
        loss, before = slope.loss, slope.gradients if memory else None
        del slope
        slope, lowered = _search(objective, step, loss)
        report((iteration + 1) / iterations)
        if not lowered and not history:
            # Not even the preconditioned gradient leads down: rounding error has been reached.
            return Descent(iteration + 1, True)
        if not lowered:
            history.clear()
        elif before is not None:
            change = (slope.gradients[0] - before[0], slope.gradients[1] - before[1])
            if (bend := _dot(step, change)) > 0:
                history.append((step, change, bend))
    return Descent(iterations, False)


@interruptible
def log_volume(change: np.ndarray) -> float:
    """The log determinant, per component."""
    return float(np.linalg.slogdet(change)[1]) / len(change)


def _search(objective: Objective, step: Pair, loss: float) -> tuple[Slope, bool]:
    """Take the step, halving it in place until the loss falls."""
    length = max(_norm(part) for part in step)
    for part in step:
        part *= min(1.0, _LONGEST_STEP / length)
    changes = [_plus_identity(part) for part in step]
    for _ in range(_HALVINGS):
        objective.move(*changes)
        changes.clear()
        volume = sum(log_volume(_plus_identity(part)) for part in step)
        slope = objective.slope()
        if slope.loss - volume < loss:
            return slope, True
        del slope
        changes = [np.linalg.solve(_plus_identity(part), _plus_identity(part / 2)) for part in step]
        for part in step:
            part /= 2
    objective.move(*(np.linalg.inv(_plus_identity(2 * part)) for part in step))
    return objective.slope(), False


def _direction(slope: Slope, history: deque[tuple[Pair, Pair, float]]) -> Pair:
    """The two-loop recursion of L-BFGS."""
    work = (-slope.gradients[0], -slope.gradients[1])
    weights = []
    for step, change, bend in reversed(history):
        weights.append(_dot(step, work) / bend)
        _add(work, -weights[-1], change)
    work = (_solve_pairs(slope.curvatures[0], work[0]), _solve_pairs(slope.curvatures[1], work[1]))
    for (step, change, bend), weight in zip(history, reversed(weights), strict=True):
        _add(work, weight - _dot(change, work) / bend, step)
    return work


def _solve_pairs(curvature: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve [[H[k, l], 1], [1, H[l, k]]] @ (E[k, l], E[l, k]) = (target[k, l], target[l, k])."""
    lifted = np.sqrt(curvature * curvature.T)
    np.divide(_LEAST_CURVATURE, lifted, out=lifted)
    np.maximum(lifted, 1, out=lifted)
    lifted *= curvature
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
