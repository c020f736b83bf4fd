"""The default estimator beside the published one, against the project's accuracy targets.

    python -m benches.accuracy [PART ...] [--minutes M] [--seed S] [--drop default]

Replications are cached, so a second run adds to the first. The cache is also that of
`benches.reproduce`, so the cells in common are computed once.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import binomtest

from benches import real, simulated
from benches.jobs import Design, Job, Options, Record
from benches.report import ABSENT, NO_DATA, dimensions, figure, verdict, with_error
from benches.study import conduct
from benches.tables import PAPER, Entry, Row, Table, estimate, mean, runs, shape_of, target

_HEADER = ["Paper", "`eigen`", "Default", "Target", "Runs"]
# The budget of the default on each cell of Example 3 that has a target.
_TARGET_SECONDS = 50


def _pair(measure: Callable[..., Record], design: Design, seconds: float) -> tuple[Job, Job]:
    """The default has `seconds`; `eigen` is so much cheaper that a quarter serves."""
    return Job(measure, design, "eigen", seconds / 4), Job(measure, design, "default", seconds)


def _distance(shape: str, most: float | None, options: Options = ()) -> Row:
    eigen, default = _pair(simulated.transform_error, _design(1, shape, options), 15)
    paper = ABSENT if options else f"{PAPER['example1'][shape]['columns']:.3f}"
    goal = ABSENT if most is None else target(default, "columns", most=most)
    return [paper, mean(eigen, "columns"), mean(default, "columns"), goal, runs(eigen, default)]


def _recovery(shape: str, options: Options = ()) -> Row:
    design = _design(2, shape, options)
    eigen, default = _pair(simulated.column_groups, design, 14 + design.shape[0] / 400)
    paper = ABSENT if options else f"{PAPER['example2'][shape]['correct']:.3f}"
    goal = target(default, "correct", least=0.95)
    return [paper, mean(eigen, "correct"), mean(default, "correct"), goal, runs(eigen, default)]


def _forecast(shape: str, most: float | None, options: Options = ()) -> Row:
    seconds = _TARGET_SECONDS if most else 12
    eigen, default = _pair(simulated.forecast_error, _design(3, shape, options), seconds)
    paper = ABSENT if options else f"{PAPER['example3'][shape]['eigen']:.3f}"
    goal = ABSENT if most is None else target(default, "default", most=most)
    return [paper, mean(eigen, "eigen"), mean(default, "default"), goal, runs(eigen, default)]


def _design(example: int, shape: str, options: Options) -> Design:
    return Design(f"example{example}", shape_of(shape), options)


def example1() -> list[Table]:
    targets = {"100×8×8": 0.005, "500×8×8": 0.0012, "100×32×32": 0.004}
    rows = [[shape, *_distance(shape, most)] for shape, most in targets.items()]
    note = "The distance D of the column transform from the truth."
    return [Table("Example 1: the transform", note, ["Shape", *_HEADER], rows)]


def example2() -> list[Table]:
    rows = [[shape, *_recovery(shape)] for shape in PAPER["example2"]]
    note = "The share of runs in which every column group is right."
    return [Table("Example 2: the blocks", note, ["Shape", *_HEADER], rows)]


def example3() -> list[Table]:
    targets = {"500×6×6": 0.06, "500×8×8": 0.11, "500×10×10": 0.18}
    rows = [[shape, *_forecast(shape, most)] for shape, most in targets.items()]
    note = (
        "The mean squared distance of one-step forecasts from the conditional mean, for "
        '`Forecaster("blocks", Decorrelator("eigen"), order=1)` and `Forecaster()`.'
    )
    return [Table("Example 3: forecasts", note, ["Shape", *_HEADER], rows)]


def links() -> list[Table]:
    def share(records: list[Record]) -> str:
        count = sum(record["linked"] for record in records)
        bound = binomtest(count, len(records), alternative="less").proportion_ci().high
        return f"{count} of {len(records)} (< {bound:.1%})" if bound < 1 else f"all {count}"

    def rare(records: list[Record]) -> str:
        linked = estimate(records, "linked")[0]
        too_few = not linked and len(records) * 0.03 < 1
        return "≤ 3%: too few runs" if too_few else verdict("≤ 3%", linked <= 0.03)

    budgets = {"100×8×8": 15, "500×8×8": 15, "100×32×32": 25, "200×100×10": 40, "200×300×10": 80}
    rows: list[Row] = []
    for name, title in (("example1", "Example 1"), ("white", "White noise")):
        for shape, seconds in budgets.items():
            design = Design(name, shape_of(shape))
            ratio = Job(simulated.false_links, design, "eigen", 0.5)
            tested = Job(
                simulated.false_links, design, "eigen", seconds / 3, (("grouping", "test"),)
            )
            default = Job(simulated.false_links, design, "default", seconds)
            shares = [Entry([job], share) for job in (ratio, tested, default)]
            # Where there are dynamics, `eigen` leaves true dependence for the test to find.
            middle = shares[1] if name == "white" else ABSENT
            rows.append([title, shape, shares[0], middle, shares[2], Entry([default], rare)])
    note = (
        "Runs with any link between independent rows or columns, at level 0.01, with a 95% upper "
        "bound on their share. The ratio rule of `eigen` always links one pair."
    )
    header = ["Series", "Shape", "`eigen`", "`eigen` with the test", "Default", "Target"]
    return [Table("False links", note, header, rows)]


def robustness() -> list[Table]:
    tails = [(("df", df),) for df in (5, 3)]
    sizes = [(("sizes", sizes),) for sizes in ((2, 2, 2), (4, 3), (5,))]
    measures = [
        ("Example 1, D", "500×8×8", tails, lambda shape, o: _distance(shape, None, o)),
        ("Example 2, correct", "500×6×10", tails + sizes, _recovery),
        ("Example 3, MSE", "500×8×8", tails + sizes, lambda shape, o: _forecast(shape, None, o)),
    ]
    rows = [
        [title, shape, "`{}={}`".format(*options[0]), *entries(shape, options)[1:]]
        for title, shape, variants, entries in measures
        for options in variants
    ]
    note = "`df` gives Student's t innovations, and `sizes` the groups in place of (3, 2)."
    header = ["Measure", "Shape", "Change", *_HEADER[1:]]
    return [Table("Heavy tails and other block sizes", note, header, rows)]


def coverage() -> list[Table]:
    def covered(job: Job, step: int) -> Entry:
        def render(records: list[Record]) -> str:
            shares = real.by_origin(records[0]["models"][job.estimator], "covered", step)
            return with_error(shares.mean(), real.standard_error(shares))

        return Entry([job], render)

    steps = [f"{name}, step {step}" for name in ("`eigen`", "Default") for step in (1, 2)]
    rows: list[Row] = []
    for shape in map(dimensions, simulated.WITH_INTERVALS):
        jobs = _pair(simulated.forecast_error, _design(3, shape, ()), _TARGET_SECONDS)
        shares = [mean(job, f"step{step}") for job in jobs for step in (1, 2)]
        rows.append([shape, *shares, target(jobs[1], "step1", 0.87, 0.93), runs(*jobs)])
    observed: list[Row] = []
    for name in ("beijing-2015", "beijing"):
        series, jobs = real.SERIES[name], _pair(real.frozen_errors, Design(name), 4)
        shares = [covered(job, step) for job in jobs for step in (1, 2)]
        observed.append([series.title, *shares, str(series.test_size)])
    note = "The share of values inside 90% intervals, with fits frozen at the split."
    return [
        Table("Intervals on Example 3", note, ["Shape", *steps, "Target", "Runs"], rows),
        Table("Intervals on Beijing", note, ["Series", *steps, "Days"], observed, NO_DATA),
    ]


def _best(baselines: list[Record]) -> tuple[str, np.ndarray]:
    errors = {name: real.by_origin(x, "errors") for name, x in baselines[0]["models"].items()}
    return min(errors.items(), key=lambda item: item[1].mean())


def _ratio(own: list[Record], baselines: list[Record]) -> tuple[float, float]:
    """The error over the best baseline's, and its standard error from the paired origins."""
    (scores,) = own[0]["models"].values()
    errors, best = real.by_origin(scores, "errors"), _best(baselines)[1]
    ratio = errors.mean() / best.mean()
    return ratio, real.standard_error(errors - ratio * best) / best.mean()


def _geometric_mean(*samples: list[Record]) -> tuple[float, float]:
    """Of the ratios of successive pairs of samples, taken as independent."""
    ratios, errors = np.transpose(list(map(_ratio, samples[::2], samples[1::2])))
    value = np.exp(np.log(ratios).mean())
    return value, value * np.linalg.norm(errors / ratios) / len(ratios)


def _real_table(title: str, names: list[str], targets: bool) -> Table:
    def best(baselines: list[Record]) -> str:
        name, errors = _best(baselines)
        return f"{name} {figure(errors.mean())}"

    def summary(label: list[str | Entry], pairs: list[list[Job]], most: float) -> Row:
        ratios = [Entry(jobs, lambda *x: with_error(*_geometric_mean(*x))) for jobs in pairs]
        goal = Entry(pairs[1], lambda *x: verdict(f"≤ {most}", _geometric_mean(*x)[0] <= most))
        return [*label, *ratios, *[goal] * targets]

    rows, every = [], [[], []]
    for name in names:
        baselines = Job(real.frozen_errors, Design(name), "baselines", 4)
        pairs = [[job, baselines] for job in _pair(real.frozen_errors, Design(name), 4)]
        every = [jobs + pair for jobs, pair in zip(every, pairs, strict=True)]
        shape = Entry([baselines], lambda records: dimensions(records[0]["shape"]))
        series = real.SERIES[name]
        label = [series.title, shape, series.describe(), Entry([baselines], best)]
        rows.append(summary(label, pairs, 1.02))
    rows.append(summary(["Geometric mean", "", "", ""], every, 0.99))
    note = (
        "One-step mean squared error with fits frozen at the split, over that of the best "
        "baseline in hindsight: mean, ar, mar or var, the last two at order 1 and by AIC."
    )
    header = ["Series", "Shape", "Preparation", "Best baseline", "`eigen`", "Default"]
    return Table(title, note, header + ["Target"] * targets, rows, NO_DATA)


def real_series() -> list[Table]:
    main = ["beijing-2015", "beijing", "tourism", "fama-french"]
    others = ["macro", "danish", "firms", "fertility", "weather", "retail", "counts"]
    return [
        _real_table("Real series", main, targets=True),
        _real_table("Real series of other kinds", others, targets=False),
    ]


PARTS = {
    "example1": example1,
    "example2": example2,
    "links": links,
    "example3": example3,
    "robustness": robustness,
    "coverage": coverage,
    "real": real_series,
}

if __name__ == "__main__":
    conduct(__doc__, PARTS, minutes=11.5)
