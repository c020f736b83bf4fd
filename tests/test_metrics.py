import numpy as np
import pytest
from scipy.linalg import block_diag, fractional_matrix_power, hadamard

import matdecorr as md
from designs import assert_close, ignore_doubts
from matdecorr import metrics

TRUE = [[0, 1, 2], [3, 4], [5]]


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def test_d_runs_from_a_signed_permutation_to_an_even_mixture():
    assert metrics.distance(-np.eye(4)[[2, 0, 3, 1]]) == 0
    assert metrics.distance(np.eye(1)) == 0
    assert metrics.distance(hadamard(4) / 2) == pytest.approx(1)
    assert metrics.distance(rotation(0.3)) == pytest.approx((1 / np.cos(0.3) - 1) / (2**0.5 - 1))


@ignore_doubts
def test_the_alignment_is_the_papers_product_of_rotations():
    truth = md.simulate.example1(200, 3, 4, 0)
    unmixing = md.Decorrelator("eigen", grouping="none").fit(truth.X).col_unmixing_
    sigma_x, sigma_u = (
        np.einsum("tik,til->kl", y - y.mean(axis=0), y - y.mean(axis=0)) / 600
        for y in (truth.X, truth.row_mixing @ truth.U)
    )
    power = fractional_matrix_power
    proxy = power(sigma_x, -0.5) @ truth.col_mixing @ power(sigma_u, 0.5)
    expected = unmixing @ power(sigma_x, 0.5) @ proxy
    assert_close(metrics.alignment(unmixing, truth.col_mixing, truth.X), expected)


def test_d1_ignores_rotations_within_groups_only():
    within = block_diag(rotation(1), 1, rotation(2), 1)[::-1]
    assert metrics.subspace_distance(within, [[0], [1, 2], [3, 4, 5]], TRUE) == pytest.approx(0)
    across = block_diag(np.eye(4), rotation(0.2))
    assert metrics.subspace_distance(across, TRUE, TRUE) == pytest.approx(np.sin(0.2) ** 2 / 2)


@pytest.mark.parametrize(
    ("groups", "verdict"),
    [
        ([[5], [3, 4], [0, 1, 2]], "correct"),
        ([[0, 1, 2], [3, 4, 5]], "merged"),
        ([[0, 1], [2], [3, 4], [5]], "split"),
        ([[0, 1, 3], [2, 4], [5]], "other"),
        ([[0, 1, 2, 3, 4, 5]], "other"),
    ],
)
def test_segmentations_are_classed(groups, verdict):
    assert metrics.segmentation(np.eye(6), groups, TRUE) == verdict


def test_mismatches_are_refused():
    with pytest.raises(ValueError, match="square"):
        metrics.distance(np.ones((2, 3)))
    with pytest.raises(ValueError, match="as many groups"):
        metrics.subspace_distance(np.eye(6), TRUE[:2], TRUE)
    with pytest.raises(ValueError, match="3 columns"):
        metrics.alignment(np.eye(2), np.eye(2), np.ones((5, 2, 3)))
