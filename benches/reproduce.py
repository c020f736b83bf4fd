"""The paper's tables: its figures, our `eigen` and our default side by side.

    python -m benches.reproduce [PART ...] [--minutes M] [--seed S] [--drop default]

Replications are cached, so a second run adds to the first, up to the paper's 1000. Each cell first
gets a few seconds; those whose 1000 take under a minute are then finished; the others share the
rest. The cache is also that of `benches.accuracy`, so the cells in common are computed once.
"""

from collections.abc import Callable

from benches import real, simulated
from benches.jobs import ESTIMATORS, Design, Job, Options, Record
from benches.report import ABSENT, NO_DATA, dimensions, verdict, with_error
from benches.study import conduct
from benches.tables import PAPER, Entry, Row, Table, estimate, mean, runs, shape_of

_SIDE_BY_SIDE = 'Entries with "/" give the paper\'s figure, then ours.'
_SENSITIVITY = Design("example3", (500, 8, 8))


def _jobs(measure: Callable[..., Record], design: Design, options: Options = ()) -> list[Job]:
    """Of `eigen`, the default and the baselines."""
    budgets = {"eigen": 4, "default": 6, "baselines": 3}
    return [Job(measure, design, name, seconds, options) for name, seconds in budgets.items()]


def example1() -> list[Table]:
    rows: list[Row] = []
    for shape, paper in PAPER["example1"].items():
        eigen, default, _ = _jobs(simulated.transform_error, Design("example1", shape_of(shape)))
        row: Row = [shape]
        for axis in ("columns", "rows"):
            row += [f"{paper[axis]:.3f}", mean(eigen, axis), mean(default, axis)]
        rows.append([*row, runs(eigen, default)])
    header = [f"{axis}: {name}" for axis in "AB" for name in ("paper", "`eigen`", "default")]
    note = (
        "The distance D from the truth of the column transform A and the row transform B. The "
        "paper's own standard errors are below 0.004."
    )
    return [Table("Example 1", note, ["Shape", *header, "Runs"], rows)]


def example2() -> list[Table]:
    def errors(shares: Record) -> str:
        return " / ".join(f"{shares[name]:.2f}" for name in simulated.OUTCOMES[1:])

    def our_errors(records: list[Record]) -> str:
        return errors({name: estimate(records, name)[0] for name in simulated.OUTCOMES})

    correct: list[Row] = []
    wrong: list[Row] = []
    for shape, paper in PAPER["example2"].items():
        jobs = _jobs(simulated.column_groups, Design("example2", shape_of(shape)))[:2]
        means = [mean(job, key) for key in ("correct", "d1") for job in jobs]
        correct.append([shape, f"{paper['correct']:.3f}", *means, runs(*jobs)])
        wrong.append([shape, errors(paper), *(Entry([job], our_errors) for job in jobs)])
    header = ["Shape", "Paper", "`eigen`", "Default"]
    return [
        Table(
            "Example 2: correct blocks",
            "The share of runs with every column group right, and the subspace distance D₁ in "
            "those runs, which the paper shows only as box plots. The paper's own standard "
            "errors are below 0.016.",
            [*header, "D₁: `eigen`", "D₁: default", "Runs"],
            correct,
        ),
        Table(
            "Example 2: wrong blocks", "Merged / split / other, in the same runs.", header, wrong
        ),
    ]


def example3() -> list[Table]:
    ours: list[Row] = []
    rivals: list[Row] = []
    for shape, paper in PAPER["example3"].items():
        design = Design("example3", shape_of(shape))
        eigen, default, baselines = _jobs(simulated.forecast_error, design)
        segmented = [mean(eigen, name, paper.get(name)) for name in ("eigen", "counted", "o1")]
        ours.append([shape, *segmented, mean(default, "default"), runs(eigen, default)])
        names = ("mar", "var", "tspca", "tested", "o2")
        others = [mean(baselines, name, paper.get(name)) for name in names]
        rivals.append([shape, *others, runs(baselines)])
    note = (
        "The mean squared distance of one-step forecasts from the conditional mean. The paper's "
        "own standard errors are below 4% of its figures. "
    )
    return [
        Table(
            "Example 3: segmentation",
            f'{note}"Counted" is `eigen` told the true numbers of groups, and O1 is `eigen` with '
            f"the true blocks. {_SIDE_BY_SIDE}",
            ["Shape", "`eigen`", "Counted", "O1", "Default", "Runs"],
            ours,
        ),
        Table(
            "Example 3: other models",
            f'{note}"Tested" is TS-PCA with pairs linked at a family-wise level of 0.01, not by '
            f"the ratio rule. O2 has the true transform, blocks and mean. {_SIDE_BY_SIDE}",
            ["Shape", "MAR(1)", "VAR(1)", "TS-PCA", "Tested", "O2", "Runs"],
            rivals,
        ),
    ]


def example4() -> list[Table]:
    def least(*samples: list[Record]) -> str:
        errors = [estimate(*x)[0] for x in zip(samples, ("var", "eigen", "default"), strict=True)]
        return verdict("default least", errors[2] <= min(errors))

    exact = {"entries": 0, "strength": 0, **PAPER["example3"][dimensions(_SENSITIVITY.shape)]}
    rows: list[Row] = []
    for paper in [*PAPER["example4"]["cells"], exact]:
        options = tuple((name, paper[name]) for name in ("entries", "strength"))
        perturbed = Design("example4", _SENSITIVITY.shape, options)
        design = _SENSITIVITY if paper is exact else perturbed
        eigen, default, baselines = _jobs(simulated.forecast_error, design)
        errors = [mean(baselines, "var", paper["var"]), mean(eigen, "eigen", paper["eigen"])]
        labels = [str(value) for _, value in options]
        jobs = (baselines, eigen, default)
        rows.append([*labels, *errors, mean(default, "default"), Entry(jobs, least), runs(*jobs)])
    note = (
        "Example 3 at 500×8×8, with N entries of the Kronecker mixing matrix perturbed at "
        f"strength c. {_SIDE_BY_SIDE}"
    )
    header = ["N", "c", "VAR(1)", "`eigen`", "Default", "Target", "Runs"]
    return [Table("Example 4", note, header, [rows[-1], *rows[:-1]])]


def example5() -> list[Table]:
    usual = {"lags": 5, "scan_lags": 15}
    changes = [{"lags": lags} for lags in (1, 2, 5, 10)]
    changes += [{"scan_lags": lags} for lags in (1, 5, 30)]
    paper = PAPER["example3"][dimensions(_SENSITIVITY.shape)]["eigen"]
    rows: list[Row] = []
    for change in changes:
        options = tuple(change.items() - usual.items())
        eigen, default, _ = _jobs(simulated.forecast_error, _SENSITIVITY, options)
        labels = [*map(str, (usual | change).values()), ABSENT if options else f"{paper:.3f}"]
        rows.append([*labels, mean(eigen, "eigen"), mean(default, "default"), runs(eigen, default)])
    note = (
        "Example 3 at 500×8×8 with other `lags` (τ₀) and `scan_lags` (τ₁). The paper shows only a "
        "plot, and reports little change except at τ₀ = 1."
    )
    return [Table("Example 5", note, ["τ₀", "τ₁", "Paper", "`eigen`", "Default", "Runs"], rows)]


def pollution() -> list[Table]:
    jobs = [Job(real.pollution, Design("beijing-2015"), name, 10) for name in ESTIMATORS]
    titles = {
        "mar": "MAR(1)",
        "var": "VAR(1)",
        "ar": "AR(1)",
        "tspca": "TS-PCA",
        "eigen": "`eigen`",
        "coarser": "`eigen`, coarser",
        "finer": "`eigen`, finer",
        "default": "Default",
    }

    def title(name: str) -> Entry:
        def render(*samples: list[Record]) -> str:
            blocks = [x[0]["blocks"][name] for x in samples if name in x[0]["blocks"]]
            return titles[name] + (f" ({dimensions(blocks[0])} blocks)" if blocks else "")

        return Entry(jobs, render)

    def score(name: str, key: str, step: int) -> Entry:
        def render(*samples: list[Record]) -> str:
            models = {model: scores for x in samples for model, scores in x[0]["models"].items()}
            errors = {model: real.by_origin(x, "errors", step) for model, x in models.items()}
            regrets = {model: x.mean() - samples[0][0]["noise"] for model, x in errors.items()}
            least = min(regrets.values())
            ours = {
                "mse": with_error(errors[name].mean(), real.standard_error(errors[name])),
                "regret": f"{regrets[name]:.3f}",
                "ratio": f"{regrets[name] / least:.3f}" if least > 0 else ABSENT,
            }[key]
            paper = PAPER["pollution"].get(name)
            return f"{paper[key][step - 1]:.3f} / {ours}" if paper else ours

        return Entry(jobs, render)

    keys = {"mse": "MSPE", "regret": "regret", "ratio": "adjusted ratio"}
    rows: list[Row] = [
        [title(name), *(score(name, key, step) for step in (1, 2) for key in keys)]
        for name in titles
    ]
    note = (
        "Log concentrations less a seasonal mean, forecast over the last 92 days of 2016. The "
        "paper has 17 stations in and around Beijing and we have 12 within it, so the figures "
        f"are not of the same series. {_SIDE_BY_SIDE}"
    )
    header = ["Model", *(f"Step {step}: {name}" for step in (1, 2) for name in keys.values())]
    return [Table("Air pollution, 2015-16", note, header, rows, NO_DATA)]


PARTS = {
    part.__name__: part for part in (example1, example2, example3, example4, example5, pollution)
}

if __name__ == "__main__":
    conduct(__doc__, PARTS, minutes=24.5, in_full=60)
