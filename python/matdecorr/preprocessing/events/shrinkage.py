"""Empirical Bayes for a regression in every cell of a matrix."""

import numpy as np

# The prior variances are learned from at most this many regressions, in this many rounds.
_SAMPLED, _ROUNDS = 128, 20
# A coefficient this many standard errors from its prior mean is not held to the prior variance,
# so that an event that concerns one cell in a thousand keeps its size there.
_PLAIN = 4.5


def shrunk_coefficients(
    grams: np.ndarray, products: np.ndarray, errors: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, float]:
    """The (p, q, k) sums of a part for the whole matrix, the row, the column and the cell.

    Each part is the posterior mean of what those before it leave, under a normal prior about zero.
    With them come the degrees of freedom spent: the squared errors that fitting noise would save.

    Parameters
    ----------
    grams, products : arrays of shape (p, q, k, k) and (p, q, k)
        Each cell's Z'Z and Z'y, over the variance of its errors.
    errors : array of shape (T, p, q)
        In units of their standard deviations, with zeros for gaps.
    families : array of shape (k,)
        Coefficients with the same number here share their prior variance.
    """
    p, q, k = products.shape
    found, freedom = np.zeros((p, q, k)), 0.0
    levels = [(0, 1), *([(1,), (0,)] if min(p, q) > 1 else []), *([()] if p * q > 1 else [])]
    squares = np.sum(errors**2, axis=0)
    for axes in levels:
        # Cells whose errors move together say less than so many independent ones would.
        together = np.sum(errors.sum(tuple(axis + 1 for axis in axes), keepdims=True) ** 2, axis=0)
        apart = squares.sum(axes, keepdims=True)
        inflation = np.maximum(together / np.where(apart > 0, apart, 1), 1)[..., None]
        left = products - (grams @ found[..., None])[..., 0]
        left = left.sum(axes, keepdims=True) / inflation
        gram = grams.sum(axes, keepdims=True) / inflation[..., None]
        part, spent = _posterior_means(gram.reshape(-1, k, k), left.reshape(-1, k), families)
        found += part.reshape(left.shape)
        freedom += float(spent.sum(axis=1) @ inflation.ravel())
    return found, freedom


def _posterior_means(
    grams: np.ndarray, products: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    precisions = np.diagonal(grams, axis1=1, axis2=2)
    informed = np.flatnonzero(precisions.any(axis=1))
    if not len(informed):
        return np.zeros_like(products), np.zeros_like(products)
    sample = informed[np.linspace(0, len(informed) - 1, min(len(informed), _SAMPLED)).astype(int)]
    variances = _prior_variances(grams[sample], products[sample], families)
    means, spent = _solve(grams, products, variances)
    # Each coefficient without its prior, while the others stay as they are.
    left = products - (grams @ means[..., None])[..., 0] + precisions * means
    is_plain = (left**2 > _PLAIN**2 * precisions) & (precisions > 0)
    if len(again := np.flatnonzero(is_plain.any(axis=1))):
        own = np.where(is_plain, left / np.where(is_plain, precisions, 1), 0)[again] ** 2
        means[again], spent[again] = _solve(
            grams[again], products[again], np.maximum(variances, own)
        )
    return means, spent


def _prior_variances(grams: np.ndarray, products: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Those of greatest marginal likelihood, by MacKay's fixed point. They may be zero."""

    def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        above, below = (np.bincount(families, x.sum(axis=0))[families] for x in (above, below))
        return np.where(below > 1e-9, above / np.maximum(below, 1e-9), 0)

    precisions = np.diagonal(grams, axis1=1, axis2=2)
    variances = ratio(products**2 / np.maximum(precisions, 1e-300), precisions)
    for _ in range(_ROUNDS):
        means, spent = _solve(grams, products, variances)
        variances = ratio(means**2, spent)
    return variances


def _solve(
    grams: np.ndarray, products: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior means, and the share of each that the data determine."""
    root = np.sqrt(variances)
    inverse = np.linalg.inv(_scaled(grams, root))
    means = root * (inverse @ (root * products)[..., None])[..., 0]
    return means, 1 - np.diagonal(inverse, axis1=1, axis2=2)


def _scaled(grams: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The posterior precision of coefficients in units of their prior's standard deviations."""
    scaled = grams * root[..., None] * root[..., None, :]
    # The factor keeps regressors that repeat one another apart, where the 1 is lost in rounding.
    return scaled + np.eye(grams.shape[-1]) * (1 + 1e-10 * scaled)
