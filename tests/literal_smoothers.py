"""The smoothers of one component without gaps, transcribed from their definitions."""

import numpy as np


def exponential(values, rate):
    """The mean of each prefix, at this rate or 1 / n if that is more."""
    means = [values[0]]
    for n, value in enumerate(values[1:], start=2):
        means.append(means[-1] + max(rate, 1 / n) * (value - means[-1]))
    return np.array(means)


def level_predictors(y):
    """The reference level, and the 14 predictors after a series in which no level shifts."""
    reference, fast = exponential(y, 0.2), exponential(y, 0.5)
    errors = np.abs(y[1:] - fast[:-1])
    slow = exponential(errors, 0.02)
    resistant = []
    for rate in (0.5, 0.1):
        mean = y[0]
        for t in range(1, len(y)):
            bound = 1.5 * slow[t - 2] if t >= 3 else np.inf
            mean += rate * np.clip(y[t] - mean, -bound, bound)
        resistant.append(mean)
    means = [exponential(y, rate)[-1] for rate in (0.5, 0.07, 0.02, 0)]
    levels = np.array([y[-1], y[-2], y[-3], np.median(y[-5:]), *means, *resistant])
    drifts = [exponential(np.diff(reference), rate)[-1] for rate in (0, 0.03)]
    volatilities = exponential(errors, 0.15)[-1], slow[-1]
    return reference[-1], np.array([*(levels - reference[-1]), *drifts, *volatilities])


def seasonal_indices(x, period, phase):
    """After x, a phase's slow index, and the last, medium, median and smooth ones less that."""

    def deviations(phase):
        ends = [max(t + 1, period) for t in range(phase, len(x), period)]
        return x[phase::period] - [x[end - period : end].mean() for end in ends]

    own = deviations(phase)
    slow = exponential(own, 0.05)[-1]
    smooth = np.mean([exponential(deviations((phase + k) % period), 0.05)[-1] for k in (-1, 0, 1)])
    others = own[-1], exponential(own, 0.3)[-1], np.median(own[-5:]), smooth
    return slow, np.array(others) - slow
