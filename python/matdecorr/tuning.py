"""The default forecaster's constants, each with its reason. docs/method.md has the model.

A fitted model keeps its own copy of whatever its forecasts read: the three classes here, and the
constants that are marked as kept. The others only steer a fit. So retuning changes no saved model.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class FilterRules:
    """Of the robust filter. A cell's envelope is the largest innovation that it ordinarily has."""

    # An innovation of so many envelopes is wild: for normal noise, about ten standard deviations.
    wild: float = 3.0
    # A cell whose envelope has grown so many times since the split is detached from the others.
    ceiling: float = 6.0
    # A filter that lags behind a trend is ordinarily off by this many times its mean innovation.
    ordinary_ratio: float = 3.0
    # Each wild value widens the envelope by this factor, so a cell that stays wild is believed.
    widening: float = 1.5
    # The first envelope leaves out the largest changes: four, which is two spikes, or one in 50 if
    # that is more, but at most one in 8.
    ignored: tuple[int, int, int] = (4, 50, 8)
    # It also leaves out changes that are this many times all the others, such as a code for a gap.
    apart: float = 10.0
    # Each innovation beyond the ordinary raises that bound by this factor, to follow growth.
    growth: float = 1.02
    # A cell that starts without an envelope is believed until it has moved this often.
    trial: float = 8.0
    # Until so many cycles have passed, a surprise may be the season.
    learning_cycles: int = 2
    # The usual rates of Holt-Winters. The filter only has to tell wild values, so none is fitted.
    level_rate: float = 0.3
    season_rate: float = 0.2
    # Volatilities remember about a dozen cycles of a phase, and 7 and 50 time steps.
    phase_rate: float = 0.08
    fast_rate: float = 0.15
    slow_rate: float = 0.02
    # A cell that is mostly still keeps a size of at least its envelope over this.
    largest_event: float = 30.0
    # A cell seen twice has no spread of its own. It gains one over six more values, or a cycle.
    maturing: tuple[int, int] = (2, 6)
    # Recent innovations this many times the usual ones show that those no longer count.
    dwarfing: float = 3.0


@dataclass(frozen=True)
class SmootherRates:
    """A rate is the weight of the newest value in an exponential mean."""

    # Memories about three times apart, whose mixtures come near any other. The first is the
    # reference, and the last is the plain mean.
    means: tuple[float, float, float, float, float] = (0.2, 0.5, 0.07, 0.02, 0.0)
    # A slow mean that lies this many volatilities away belongs to a level that has been left.
    reach: float = 10.0
    # Two more means take innovations that are winsorized at so many volatilities. Without them, a
    # holiday or a promotion spoils the forecasts of the days after it.
    resistant: tuple[float, float] = (0.5, 0.1)
    level_clip: float = 1.5
    # Those of the medium seasonal index are winsorized too, for the same day of the next week.
    index_clip: float = 2.5
    # Slopes remember 200 and 25 time steps. One that never forgot would bring old growth back.
    slopes: tuple[float, float] = (0.005, 0.04)
    volatilities: tuple[float, float] = (0.15, 0.02)
    # What sorts components into bands, and what centres the resistant means, changes slowly.
    features: float = 1 / 300
    # Per cycle, of the medium and the slow seasonal index.
    indices: tuple[float, float] = (0.3, 0.05)
    # The level was adjusted by one index. Means at these rates say what the others would change.
    effects: tuple[float, float] = (1.0, 0.35)
    slow_effect: float = 0.08
    # A long season is also smoothed over its phases: a month of a year, and at most 31 phases.
    window: tuple[float, int] = (1 / 24, 15)
    # The season's amplitude is measured around means of the first rate, and shrunk as if the second
    # share of its variance showed no change. The third bounds it, for a cell with hardly a season.
    amplitude: tuple[float, float, float] = (0.3, 0.3, 3.0)


@dataclass(frozen=True)
class DependenceRules:
    """Of the dependence between errors, which any model learns when it is first asked for."""

    # It is learned from about so many of the latest errors, within this range of time steps.
    errors: int = 2**22
    steps: tuple[int, int] = (24, 2000)
    # How errors last is learned from about so many revised forecasts, at no fewer time steps.
    revisions: tuple[int, int] = (2**20, 3)
    # An error of so many times the width of its whole law is an outlier.
    outlier: float = 4.0
    # Beyond this many deviations, a few wild time steps would decide the correlations, and widen
    # the intervals of totals at all the others.
    clip: float = 2.0
    # The oldest errors weigh 1 / (1 + this) of the latest, since the dependence drifts.
    fading: float = 6.0
    # The rows have at most so many principal axes, as do the columns. Further ones are noise.
    rank: int = 128
    # The components' variances are cross-validated in so many folds, and shrunk towards the
    # product of a row's and a column's as if by so many time steps.
    folds: int = 3
    pooling: float = 30.0
    # Each component keeps this share of the mean variance, so that any known values have a law.
    least_variance: float = 1e-3
    # The past errors themselves get half of the weight once there are so many time steps for each
    # cell. They get at least the second number times the components' misfit.
    steps_per_cell: float = 8.0
    misfit_share: float = 0.5
    # The default nowcasts so many last steps of a cell that has been silent for at most the second
    # number. That takes a pass over the series, and is left out above so many cells.
    ragged: tuple[int, int, int] = (3, 12, 2**17)
    # It holds the other cells' scores within so many typical ones, since a report may be faulty.
    faulty: float = 4.0


FILTER, RATES, DEPENDENCE = FilterRules(), SmootherRates(), DependenceRules()

# -- Preparing the series

# Many cells together show what none could alone. A shock surprises most of some witnesses, and at
# least a few, by this many envelopes.
SHOCK, FEWEST_SHOCKED, WITNESSES = 1.5, 3, 64
# The logarithm is of a value plus this share of its cell's mean, so that zeros make no outliers.
LOG_OFFSET = 0.3
# Its inverse goes on as a straight line above this many times the largest value seen. Kept.
LOG_HEADROOM = 2.0
# Beyond this many volatilities, one change or error would decide an estimate alone.
CLIP = 4.0
# The data sit on a bound if they come back to it this often.
VISITS = 5

# -- Bases

# A cell's unit is its row's times its column's, but within this factor of its own volatility, so
# that no cell drowns in the others or drowns them.
LEEWAY = 3.0
# A stationary model leaves out a cell that varies this many times less than its row and column
# imply.
DORMANT = 10.0
# A basis has at most so many components. The rest is mostly noise, which the cells' own smoothers
# serve as well, and a state for each would triple the memory of a large matrix.
MOST_COMPONENTS = 2**16
# The paper's transform acts on so many leading axes, each with at least this share of the mean
# variance. Whitening weaker ones would magnify rounding and gaps.
DECORRELATED_AXES, LEAST_SHARE = 24, 0.02
# It is fitted to about so many of the latest values, but to at least so many time steps, in so many
# iterations. More did not forecast better.
DECORRELATED_VALUES, DECORRELATED_STEPS, ITERATIONS = 2**16, 100, 10

# -- The regressions on the smoothers

# Coefficients change smoothly with the step, so only these get a regression, and only if the series
# spans them so often.
KNOTS, SPANS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 192, 384), 3
# With more bands, each has too few rows to move far from the coefficients of all.
BANDS = 8
# One row is sampled for so many values, within a range. More add nothing, and fewer save little. A
# band lends one component for so many rows of all.
VALUES_PER_ROW, ROWS, ROWS_PER_COMPONENT = 64, (8000, 32_000), 125
# The first time step weighs exp(-5) of the last, since the dynamics of real series drift.
DISCOUNT = 5.0
# Huber's threshold, in mean absolute residuals: 1.4 standard deviations of normal ones.
HUBER = 1.8
# The standard methods damp a trend by these factors a step: a recent one, and a sustained one.
DAMPING = 0.9, 0.98
# All bands are shrunk towards the standard methods as if by so many rows, and a band towards all as
# if by so many times the root of the step.
RIDGE_ROWS, POOLING_ROWS = 60.0, 150.0
# A predictor is penalized as if its variance were at least this many squared volatilities.
USUAL_VARIANCE = 0.1

# -- The average

# A cell's forecast stays within the first number of envelopes per step of the filter's, since a
# regression can make anything of a state unlike those that it has seen. Every other forecast stays
# within the second number of volatilities, times the root of the step, of that one. This bounds the
# harm that one cell can do to another. Kept.
REACH = 2.0, 4.0
# The cells move these shares of the way to forecasts of their mean, and of their lines' means. All
# the way is better still for totals, but worse for cells that have little in common. Kept.
TOP_DOWN = 0.75, 0.5
# They do move all the way to their mean if it keeps less than this share of their noise, and if the
# typical cell is so noisy that a slow mean is within this factor of the filter.
TOP_DOWN_NOISE, TOP_DOWN_WANDER = 0.2, 1.15

# -- Validation

# The last fifth is held out. Less says too little, and more leaves the models a past that is unlike
# the present. But a small series gives up to half, until it has so many errors to learn from.
HELD_OUT, HELD_OUT_VALUES = 0.2, 100
# A step is scored if the held-out part spans it twice, and up to this one.
LONGEST_STEP = 48
# The table has about so many forecasts, from this range of origins, and so many cells are scored.
FORECASTS, ORIGINS, SCORED_CELLS = 2**18, (24, 96), 512
# For the largest series, memory allows no more forecasts of single values than this.
MOST_FORECASTS = 2**23
# Stationary models are tried if the ARs of so many cells have an error within this factor of their
# smoothers'. One takes over at this level of significance.
PROBED_CELLS, STATIONARY, TAKE_OVER = 128, 1.05, 0.01

# -- The errors

# A size enters the scale as the logarithm of its ratio to the volatility plus this. Kept.
SIZE_FLOOR = 0.1
# An error counts as at most so many scales, and a shock makes the median cell's that large.
ERROR_CAP = 6.0
# The scale's slopes are shrunk as if by so many errors, plus those of so many origins.
SCALE_RIDGE = 50.0, 2.0
# Without evidence, errors grow as the cell's wandering implies, and follow its recent volatility so
# far.
SCALE_PRIOR = {"growth": 1.0, "recent": 0.3}
# Errors are sorted into classes by the forecast's height above its floor, in scales. Kept.
HEIGHTS = 0.35, 0.7, 1.4, 3, 8, 25
# Their quantiles are shrunk towards Student's t of 6 degrees of freedom as if by 80 errors, and
# those of a class towards those of all as if by 200.
PRIOR_FREEDOM, PRIOR_ERRORS, POOLED_ERRORS = 6, 80, 200
# A value on the floor is censored. It counts as lying this many of its class's heights down, so
# that a quantile among the zeros is zero for every forecast of the class.
CENSORED = 1.5
# With no error to go by, the widening has the fewest degrees of freedom that give a variance.
LEAST_FREEDOM = 3.0

# -- Updates

# A fresh fit at every 5% of growth costs 21 times the last one in all, however long updates go on.
RENEWAL = 0.05
# A fit that is kept is stale once the series is this many times as long.
STALE_GROWTH = 2.0
# The last values of an update are held against their one-step intervals of this level.
WATCHED_STEPS, WATCHED_LEVEL = 48, 0.9
# Each miss adds 1 to a cell's sum, and each value takes off 0.3. The sum reaches 4 after six misses
# in a row, and by chance about once in 50,000 steps. A fit is stale once it has in a tenth of the
# cells.
ALLOWED_MISSES, ALARM, STALE_CELLS = 0.3, 4.0, 0.1
