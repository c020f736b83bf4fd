"""The default estimator's losses and derivatives, against a literal loss and finite differences."""

from itertools import product

import numpy as np
import pytest

import literal
import matdecorr as md
from designs import assert_close, mixed
from matdecorr.decorrelation.transform.block_likelihood import BlockLikelihood
from matdecorr.decorrelation.transform.cell_likelihood import VARIANCE_FLOOR, CellLikelihood
from matdecorr.decorrelation.transform.descent import Derivatives, minimize
from matdecorr.runtime.slabbed import LocalSeries

ROW_GROUPS, COL_GROUPS = np.array([0, 1, 0]), np.array([0, 0, 1, 2])


def log_determinants(left, right):
    return sum(np.linalg.slogdet(matrix)[1] / len(matrix) for matrix in (left, right))


def cell_loss(x, left, right, order):
    cells = (left @ x @ right.T).reshape(len(x), -1).T
    squares = [literal.autoregression(cell, order, order, VARIANCE_FLOOR)[1] for cell in cells]
    return np.mean(np.log(np.divide(squares, len(x) - order))) / 2 - log_determinants(left, right)


def block_loss(x, left, right):
    """With a VAR(1) for each block, and white noise of the floor's variance on each cell."""
    u, total = left @ x @ right.T, 0.0
    for i, k in product(set(ROW_GROUPS), set(COL_GROUPS)):
        block = u[:, i == ROW_GROUPS][:, :, k == COL_GROUPS].reshape(len(u), -1)
        now, past = block[1:], block[:-1]
        ridge = VARIANCE_FLOOR * len(now) * np.eye(block.shape[1])
        slopes = np.linalg.solve(past.T @ past + ridge, past.T @ now)
        errors = now - past @ slopes
        squares = errors.T @ errors + ridge + slopes.T @ ridge @ slopes
        total += np.linalg.slogdet(squares / len(now))[1] / 2
    return total / x[0].size - log_determinants(left, right)


def differences(loss, shape, axis, step=1e-5):
    """The loss's derivative in each entry of one axis's step E, times the length of that axis."""
    size = shape[axis]
    gradient = np.zeros((size, size))
    for (k, m), sign in product(np.ndindex(size, size), (1, -1)):
        changes = [np.eye(shape[0]), np.eye(shape[1])]
        changes[axis][k, m] += sign * step
        gradient[k, m] += sign * loss(*changes) / (2 * step)
    return size * gradient


def cell_objective(x, order, fixed=(False, False)):
    return CellLikelihood(LocalSeries(x.copy()), *map(np.eye, x.shape[1:]), fixed, order)


@pytest.mark.parametrize("order", [1, 3])
def test_the_cell_loss_and_its_gradients(order):
    x = mixed(90)
    found = cell_objective(x, order).derivatives()
    assert found.loss == pytest.approx(cell_loss(x, np.eye(3), np.eye(4), order), abs=1e-10)
    for axis, gradient in enumerate(found.gradients):
        expected = differences(lambda *changes: cell_loss(x, *changes, order), (3, 4), axis)
        # A component's own scale matters only through the floor, so the descent leaves it alone.
        assert np.abs(np.diagonal(expected)).max() < 10 * VARIANCE_FLOOR
        np.fill_diagonal(expected, 0)
        assert_close(gradient, expected, 1e-7)


def test_the_cell_hessian_is_the_second_derivative_at_independent_cells():
    x = md.simulate.large_design(20_000, 2, 2, 0).U
    hessian = cell_objective(x, 1).derivatives().hessians[1]
    for k, m in ((0, 1), (1, 0)):
        step = np.zeros((2, 2))
        step[k, m] = 1e-3
        losses = [cell_loss(x, np.eye(2), np.eye(2) + sign * step, 1) for sign in (-1, 0, 1)]
        assert hessian[k, m] == pytest.approx(2 * np.diff(losses, 2).item() / 1e-6, rel=0.01)


def test_a_fixed_axis_changes_nothing_for_the_other():
    x = mixed(90)
    both, one = (cell_objective(x, 2, (fixed, False)).derivatives() for fixed in (False, True))
    assert not one.gradients[0].any()
    assert_close(one.gradients[1], both.gradients[1])


def test_the_block_loss_and_its_gradients_after_a_move():
    rng = np.random.default_rng(0)
    left, right = (np.eye(n) + 0.2 * rng.standard_normal((n, n)) for n in (3, 4))
    objective = BlockLikelihood.of(LocalSeries(mixed(90)), 1, ROW_GROUPS, COL_GROUPS)
    objective.move(left, right)
    found, x = objective.derivatives(), left @ mixed(90) @ right.T
    assert found.loss == pytest.approx(block_loss(x, np.eye(3), np.eye(4)), abs=1e-10)
    for axis, groups in enumerate((ROW_GROUPS, COL_GROUPS)):
        expected = differences(lambda *changes: block_loss(x, *changes), (3, 4), axis)
        within = groups[:, None] == groups
        assert np.abs(expected[within]).max() < 20 * VARIANCE_FLOOR
        assert_close(found.gradients[axis], expected * ~within, 1e-7)


def test_a_fit_ends_at_a_minimum_of_the_literal_loss():
    x = mixed(400)
    fitted = md.Decorrelator(grouping="none").fit(x)
    u = fitted.transform(x)
    assert fitted.converged_
    for axis in (0, 1):
        gradient = differences(lambda *changes: cell_loss(u, *changes, 1), (3, 4), axis)
        assert np.abs(gradient).max() < 2e-3


class Misleading:
    """A loss that rises with any move, and a gradient that promises a descent."""

    def __init__(self, loss, slope):
        self.loss, self.slope, self.position = loss, slope, np.eye(2)

    def derivatives(self):
        gradient = self.slope * np.array([[0.0, 1.0], [0.0, 0.0]])
        loss = self.loss + 10 * np.abs(self.position - np.eye(2)).sum()
        return Derivatives(loss, (gradient, gradient.copy()), (np.full((2, 2), 2.0),) * 2)

    def move(self, left, right):
        self.position = left @ self.position


@pytest.mark.parametrize(
    ("loss", "slope", "converged"),
    [
        (1.0, 0.0, True),
        (1.0, 0.5, False),
        (np.nan, 0.5, False),
        (np.nan, 0.0, False),
        (1.0, np.nan, False),
    ],
)
def test_convergence_means_that_the_tolerance_was_met(loss, slope, converged):
    objective = Misleading(loss, slope)
    assert minimize(objective, tolerance=1e-9, max_iter=20).converged == converged
    assert_close(objective.position, np.eye(2))


def test_an_unconverged_fit_warns_with_its_iterations():
    with pytest.warns(md.exceptions.ConvergenceWarning, match="Raise max_iter") as caught:
        fitted = md.Decorrelator(max_iter=2).fit(md.simulate.example1(200, 5, 5, 0).X)
    assert not fitted.converged_
    assert caught[0].message.facts == {"iterations": 2}
