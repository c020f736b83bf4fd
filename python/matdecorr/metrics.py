"""The paper's measures of an estimated transform, for series whose truth is known."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

__all__ = ["alignment", "distance", "segmentation", "subspace_distance"]

Groups = Sequence[Sequence[int] | np.ndarray]


def alignment(unmixing: np.ndarray, mixing: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Express the components found in terms of the true ones: the paper's Â*ᵀA*.

    It is `unmixing @ mixing @ Σ^(1/2)` with rows of unit length, where Σ is the column covariance
    of X with the true mixing undone. For rows, pass the row matrices and `X.transpose(0, 2, 1)`.

    Parameters
    ----------
    unmixing : ndarray of shape (q, q)
        The estimate, such as a Decorrelator's `col_unmixing_`.
    mixing : ndarray of shape (q, q)
        The truth, such as a Simulation's `col_mixing`.
    X : ndarray of shape (T, p, q)
        The series that was fitted.

    Returns
    -------
    ndarray of shape (q, q)
        Entry (k, l) is the weight of true component l in found component k.
    """
    X = np.asarray(X, np.float64)
    size = X.shape[-1]
    if np.shape(unmixing) != (size, size) or np.linalg.matrix_rank(mixing) != size:
        raise ValueError(
            f"X has {size} columns, so unmixing and mixing must be invertible and {size} × {size}; "
            f"got shapes {np.shape(unmixing)} and {np.shape(mixing)}."
        )
    latent = np.linalg.solve(mixing, (X - X.mean(axis=0)).reshape(-1, size).T)
    values, vectors = np.linalg.eigh(latent @ latent.T)
    weights = unmixing @ mixing @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def distance(aligned: np.ndarray) -> float:
    """Measure how far a transform is from the truth: the paper's D.

    Parameters
    ----------
    aligned : ndarray of shape (q, q)
        From `alignment`.

    Returns
    -------
    float
        0 for a signed permutation, and at most 1 for a rotation.
    """
    weights = np.abs(_square(aligned))
    size = len(weights)
    if size == 1:
        return 0.0
    excess = 1 / weights.max(axis=0) + 1 / weights.max(axis=1) - 2
    return float(excess.sum() / (2 * size * (np.sqrt(size) - 1)))


def subspace_distance(aligned: np.ndarray, groups: Groups, true_groups: Groups) -> float:
    """Measure how far the groups' spaces are from the true ones: the paper's D₁.

    Parameters
    ----------
    aligned : ndarray of shape (q, q)
        From `alignment`.
    groups, true_groups : sequences of sequences of int
        The groups found, as indices of its rows, and the true ones, as indices of its columns.

    Returns
    -------
    float
        From 0, where each group found spans a true group's space, to 1.
    """
    if len(groups) != len(true_groups):
        raise ValueError(
            f"D₁ needs as many groups as the truth has; got {len(groups)} and {len(true_groups)}. "
            'Compute it only where segmentation() says "correct".'
        )
    bases = [np.linalg.qr(_square(aligned)[np.asarray(group)].T)[0] for group in groups]
    overlap = np.array(
        [
            [np.sum(basis[np.asarray(true)] ** 2) / len(true) for true in true_groups]
            for basis in bases
        ]
    )
    return float(1 - overlap[linear_sum_assignment(overlap, maximize=True)].mean())


def segmentation(aligned: np.ndarray, groups: Groups, true_groups: Groups) -> str:
    """Class the groups found as the paper does.

    Each component found is first given to a true group, by the matching that explains most.

    Parameters
    ----------
    aligned : ndarray of shape (q, q)
        From `alignment`.
    groups, true_groups : sequences of sequences of int
        The groups found, as indices of its rows, and the true ones, as indices of its columns.

    Returns
    -------
    {"correct", "merged", "split", "other"}
        "merged" and "split" mean that exactly one merge of two groups separates the partitions.
    """
    energy = _square(aligned) ** 2
    owner = np.empty(len(energy), int)
    for number, true in enumerate(true_groups):
        owner[np.asarray(true)] = number
    share = energy @ (owner[:, None] == owner)
    source = owner[linear_sum_assignment(share, maximize=True)[1]]
    overlaps = sum(len(set(source[np.asarray(group)])) for group in groups)
    excess = (overlaps - len(groups), overlaps - len(true_groups))
    return {(0, 0): "correct", (1, 0): "merged", (0, 1): "split"}.get(excess, "other")


def _square(aligned: np.ndarray) -> np.ndarray:
    aligned = np.asarray(aligned, np.float64)
    if aligned.ndim != 2 or len(aligned) != aligned.shape[1] or not np.isfinite(aligned).all():
        raise ValueError(f"Expected a finite square matrix from alignment(); got {aligned.shape}.")
    return aligned
