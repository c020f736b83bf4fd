"""The textbook smoothers of a series without gaps, transcribed from their definitions."""

import numpy as np


def exponential(values, rate):
    """The mean of each prefix, at this rate or 1 / n if that is more."""
    means = [values[0]]
    for n, value in enumerate(values[1:], start=2):
        means.append(means[-1] + max(rate, 1 / n) * (value - means[-1]))
    return np.array(means)


def seasonal_index(x, period, phase, rate):
    """The exponential mean of a phase's deviations from the mean of the cycle that each ends."""
    ends = [max(t + 1, period) for t in range(phase, len(x), period)]
    deviations = x[phase::period] - [x[end - period : end].mean(axis=0) for end in ends]
    return exponential(deviations, rate)[-1]
