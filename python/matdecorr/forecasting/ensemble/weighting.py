"""The rule that turns the candidates' validation errors into weights for each step."""

import numpy as np
from scipy.optimize import nnls

from matdecorr.autoregression.regression import root

# The squared distance from the default weights costs this share of the best candidate's error:
# first among the default candidates, and then when the others are let in.
_RIDGE, _ENTRY_RIDGE = 0.1, 0.01
# A gain, such as the others', is multiplied by 1 - (this / t²)², with t its t-statistic. It is
# above AIC's 2, because the gain is the best of several and one stretch of time can mislead.
_EVIDENCE = 9.0
# At step h it is less by this over h, since a slow swing of the series misleads short steps least.
_NEAR_RELIEF = 5.0
# For a stationary model of a stationary series, one standard error is enough.
_LIGHT_EVIDENCE = 1.0
# Such a model leaves little but noise, which some mixture of the others always fits. So to mix them
# in again takes this much more evidence for each weight, as AIC charges for a parameter.
_EVIDENCE_PER_WEIGHT = 2.0
# Another candidate is let in only if its error is within this factor of the default ones' together.
# A worse one could gain only by cancelling whatever bias the held-out stretch happened to have.
_RIVAL = 1.15
# Errors beyond this many times the mean size count linearly, so that no event decides alone.
_HUBER = 2.0
# A candidate that has less weight than this at every step is not worth its cost.
_LEAST_WEIGHT = 0.03


def error_products(errors: np.ndarray, is_default: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """From (origins, steps, cells, candidates) with NaN for gaps, the sums over the cells.

    They are (origins, steps, candidates, candidates), relative to the best candidate at each step.
    `ties` is the share of each cell's values that repeat the one before. In a cell that is mostly
    still, such as a rare sale, the large errors are the very thing to forecast.
    """
    errors = np.nan_to_num(errors)
    sizes = np.sqrt(np.mean(errors[..., is_default] ** 2, axis=-1))
    counts = np.maximum(np.count_nonzero(sizes, axis=(0, 2), keepdims=True), 1)
    limit = _HUBER * sizes.sum(axis=(0, 2), keepdims=True) / counts / np.maximum(1 - ties, 0.01)
    errors *= np.sqrt(np.divide(limit, sizes, np.ones_like(sizes), where=sizes > limit))[..., None]
    products = errors.mT @ errors
    totals = np.einsum("oskk->sk", products)
    # A candidate that makes no error at all must not divide by zero.
    best = np.maximum(totals.min(axis=1), 1e-9 * totals.max(axis=1) + 1e-300)
    return products / best[:, None, None]


def weigh(
    products: np.ndarray,
    steps: np.ndarray,
    held_out: int,
    is_default: np.ndarray,
    is_stationary: bool,
) -> np.ndarray:
    """Non-negative weights (steps, candidates) of sum 1, from `held_out` time steps.

    Without evidence, the default candidates share the weight equally. But if the series
    `is_stationary`, the best of the others needs little evidence to take their place. Each
    step's weights rest on the errors of the steps within a factor of about e.
    """
    logs = np.log(steps)
    kernel = np.exp(-((logs[:, None] - logs) ** 2) / 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    weights = []
    for step, shares in zip(steps, kernel, strict=True):
        nearby = np.einsum("s,oskl->okl", shares, products)
        # Forecasts that overlap err together, so fewer of them are independent.
        independent = min(len(products), held_out / np.exp(shares @ logs))
        evidence = _EVIDENCE - _NEAR_RELIEF / step
        weights.append(_weights(nearby, independent, evidence, is_default, is_stationary))
    found = np.array(weights)
    found[:, found.max(axis=0) < min(_LEAST_WEIGHT, found.max())] = 0
    return _pruned(found / found.sum(axis=1, keepdims=True), products.sum(axis=0), is_default)


def _pruned(weights: np.ndarray, totals: np.ndarray, is_default: np.ndarray) -> np.ndarray:
    """Drop default candidates, the most harmful first, while that lowers the error of all steps.

    The other default ones take over the weight. The first stays, since it is run in any case.
    """
    share = weights @ is_default

    def without(candidate: int) -> np.ndarray:
        kept = weights * (np.arange(len(is_default)) != candidate)
        left = kept @ is_default
        if (left[share > 0] == 0).any():
            return weights
        kept[:, is_default] *= np.divide(share, left, where=left > 0, out=left)[:, None]
        return kept

    while True:
        droppable = np.flatnonzero(is_default & weights.any(axis=0))
        choices = [weights, *map(without, np.setdiff1d(droppable, is_default.argmax()))]
        best = choices[np.argmin([np.einsum("sk,skl,sl->", x, totals, x) for x in choices])]
        if best is weights:
            return weights
        weights = best


def _weights(
    products: np.ndarray,
    independent: float,
    evidence: float,
    is_default: np.ndarray,
    is_stationary: bool,
) -> np.ndarray:
    total, plain = products.sum(axis=0), is_default / is_default.sum()
    plain[is_default] = _least_squares(
        total[np.ix_(is_default, is_default)], plain[is_default], _RIDGE
    )
    errors, error = np.diagonal(total), plain @ total @ plain
    is_rival = is_default | (errors <= _RIVAL * error)
    if (is_rival == is_default).all():
        return plain
    best = np.argmin(np.where(is_default, np.inf, errors))
    if is_stationary and errors[best] < error:
        gains = products @ plain @ plain - products[:, best, best]
        share = proven_share(gains, np.ones(len(gains)), independent, _LIGHT_EVIDENCE)
        plain += share * (np.eye(len(plain))[best] - plain)
        evidence += share * _EVIDENCE_PER_WEIGHT * (is_rival.sum() - 1)
    free = np.zeros(len(plain))
    free[is_rival] = _least_squares(
        total[np.ix_(is_rival, is_rival)], plain[is_rival], _ENTRY_RIDGE
    )
    # Regress the plain combination's errors on the difference between the two.
    change = plain - free
    gains, squares = products @ plain @ change, products @ change @ change
    slope = (
        proven_share(gains, squares, independent, evidence)
        * gains.sum()
        / max(squares.sum(), 1e-12)
    )
    return plain - np.clip(slope, 0, 1) * change


def _least_squares(gram: np.ndarray, prior: np.ndarray, ridge: float) -> np.ndarray:
    """Non-negative weights w of sum 1 that minimize `w @ gram @ w + ridge * |w - prior|²`."""
    # With a sum of 1, w - prior is linear in w, and the constraint is met by rescaling.
    away = np.eye(len(gram)) - prior[:, None]
    gram = gram / max(np.diagonal(gram).min(), 1) + ridge * away.T @ away
    design = np.vstack([root(gram).T, np.ones(len(gram))])
    weights = nnls(design, np.eye(len(design))[-1])[0]
    return weights / weights.sum()


def proven_share(
    gains: np.ndarray, squares: np.ndarray, independent: float, evidence: float = _EVIDENCE
) -> float:
    """How much of a slope, sum(gains) / sum(squares), to believe: from 0 to 1.

    The terms are those of each origin. Origins are the units of its t-statistic, not cells, which
    err together, and they are worth only so many `independent` ones.
    """
    if squares.sum() <= 1e-12 or not gains.sum():
        return 0.0
    deviations = gains - gains.sum() / squares.sum() * squares
    # A slow swing of the errors makes neighbouring origins agree, which proves nothing.
    energy = deviations @ deviations
    inflation = 1 + 2 * max(deviations[1:] @ deviations[:-1], 0) / (energy + 1e-300)
    variance = energy * inflation * np.count_nonzero(squares) / max(independent - 2, 0.5)
    return float(max(1 - (evidence * variance / gains.sum() ** 2) ** 2, 0)) * (independent > 2)
