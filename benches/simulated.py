"""One replication of each measure on a simulated series."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

import matdecorr as md
from benches.jobs import Design, Job, Record
from matdecorr.autoregression.blocks import BlockModel, BlockOptions
from matdecorr.decorrelation.base import segmentation_of
from matdecorr.decorrelation.groups.grouping import Rule
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.forecasting.recipes import fit_blocks
from matdecorr.simulate import Simulation

OUTCOMES = ("correct", "merged", "split", "other")
WITH_INTERVALS = ((500, 6, 6), (500, 8, 8), (500, 10, 10))
# The paper's M: the steps that are forecast after the training part.
_FORECASTS = 10


def transform_error(job: Job, seed: list[int]) -> Record:
    """The paper's D of both axes, with every cell known to be its own block."""
    truth = _simulate(job, seed)
    fitted = decorrelator(job).set_params(grouping="none").fit(truth.X)
    rows, columns = map(md.metrics.distance, _alignments(fitted, truth, truth.X))
    return {"rows": rows, "columns": columns}


def column_groups(job: Job, seed: list[int]) -> Record:
    """Which of the paper's outcomes the column groups are, and D₁ where they are correct."""
    truth = _simulate(job, seed)
    fitted = decorrelator(job).fit(truth.X)
    found = (_alignments(fitted, truth, truth.X)[1], fitted.col_groups_, truth.col_groups)
    outcome = md.metrics.segmentation(*found)
    record: Record = {name: name == outcome for name in OUTCOMES}
    return record | ({"d1": md.metrics.subspace_distance(*found)} if record["correct"] else {})


def false_links(job: Job, seed: list[int]) -> Record:
    """Whether any two rows or columns of a series with independent cells were linked."""
    fitted = decorrelator(job).fit(_simulate(job, seed).X)
    return {"linked": any(len(group) > 1 for group in fitted.row_groups_ + fitted.col_groups_)}


def forecast_error(job: Job, seed: list[int]) -> Record:
    """By model, the mean squared distance of one-step forecasts from the conditional mean.

    At the shapes in `WITH_INTERVALS`, the same fits give the coverage of intervals, by step.
    """
    truth = _simulate(job, seed, _FORECASTS)
    past, future = truth.X[:-_FORECASTS], truth.X[-_FORECASTS:]
    models = {name: model.fit(past) for name, model in forecasters(job).items()}
    plain = job.design == Design("example3", job.design.shape) and not job.options
    record: Record = {}
    if plain and job.estimator in models and job.design.shape in WITH_INTERVALS:
        record = _coverage(models[job.estimator], future)
    forecasts = {
        name: np.concatenate([now.predict(1) for now in _origins(model, future)])
        for name, model in models.items()
    }
    if plain and job.estimator == "eigen":
        fitted = models["eigen"].decorrelator_
        forecasts["o1"] = _first_oracle(truth, fitted, past)
        counted = fitted.regroup(n_groups=(len(truth.row_groups), len(truth.col_groups)))
        forecasts["counted"] = _with_groups(truth, segmentation_of(counted))
    if plain and job.estimator == "baselines":
        forecasts["o2"] = _with_true_blocks(truth, truth.U, truth.row_mixing, truth.col_mixing)
        own = segmentation_of(models["tspca"].decorrelator_)
        forecasts["tested"] = _with_groups(truth, replace(own, cols=own.cols.grouped(Rule("test"))))
    best = truth.conditional_mean[-_FORECASTS:]
    return record | {name: float(np.mean((x - best) ** 2)) for name, x in forecasts.items()}


def decorrelator(job: Job) -> md.Decorrelator:
    method = {"method": "eigen"} if job.estimator == "eigen" else {}
    return md.Decorrelator(**method, **dict(job.options), n_jobs=1)


def forecasters(job: Job) -> dict[str, md.Forecaster]:
    """The default, the paper's forecaster, or the paper's rivals."""
    if job.estimator == "default":
        own = decorrelator(job) if job.options else None
        return {"default": md.Forecaster(decorrelator=own, n_jobs=1)}
    if job.estimator == "eigen":
        return {"eigen": md.Forecaster("blocks", decorrelator(job), order=1, n_jobs=1)}
    names = ["var"] if job.design.name == "example4" else ["mar", "var", "tspca"]
    return {name: md.Forecaster(name, order=1, n_jobs=1) for name in names}


def _origins(fitted: md.Forecaster, future: np.ndarray) -> Iterator[md.Forecaster]:
    """The forecaster before each step of `future`, with the coefficients as fitted."""
    yield (now := copy(fitted))
    for step in future[:-1]:
        yield now.update(step)


def _coverage(fitted: md.Forecaster, future: np.ndarray) -> Record:
    """The share of the values inside 90% intervals, one and two steps ahead."""
    inside = []
    for origin, now in enumerate(_origins(fitted, future[:-1])):
        lower, upper = now.predict_interval(2, level=0.9)
        actual = future[origin : origin + 2]
        inside.append((lower <= actual) & (actual <= upper))
    return {f"step{step}": float(x) for step, x in enumerate(np.mean(inside, axis=(0, 2, 3)), 1)}


def _simulate(job: Job, seed: list[int], extra: int = 0) -> Simulation:
    length, p, q = job.design.shape
    if job.design.name == "white":
        noise = np.random.default_rng(seed).standard_normal((length, p, q))
        return Simulation(noise, noise, np.eye(p), np.eye(q), [], [])
    simulator = getattr(md.simulate, job.design.name)
    return simulator(length + extra, p, q, seed, **dict(job.design.options))


def _alignments(fitted: md.Decorrelator, truth: Simulation, X: np.ndarray) -> list[np.ndarray]:
    return [
        md.metrics.alignment(fitted.row_unmixing_, truth.row_mixing, X.mT),
        md.metrics.alignment(fitted.col_unmixing_, truth.col_mixing, X),
    ]


def _first_oracle(truth: Simulation, fitted: md.Decorrelator, past: np.ndarray) -> np.ndarray:
    """The estimated transform, each component put in the true group that explains most of it."""
    orders = []
    for aligned, groups in zip(
        _alignments(fitted, truth, past), (truth.row_groups, truth.col_groups), strict=True
    ):
        shares = [np.sum(aligned[:, group] ** 2, axis=1) for group in groups for _ in group]
        orders.append(linear_sum_assignment(np.array(shares), maximize=True)[1])
    rows, cols = orders
    centre = past.mean(axis=0)
    components = fitted.row_unmixing_[rows] @ (truth.X - centre) @ fitted.col_unmixing_[cols].T
    left, right = fitted.row_mixing_[:, rows], fitted.col_mixing_[:, cols]
    return centre + _with_true_blocks(truth, components, left, right)


def _with_groups(truth: Simulation, segmentation: Segmentation) -> np.ndarray:
    """Forecasts by first-order models of the blocks of a regrouped fit."""
    centre = truth.X[:-_FORECASTS].mean(axis=0)
    series = truth.X - centre
    model = fit_blocks("blocks", series[:-_FORECASTS], segmentation, 1, "ls")
    return centre + np.concatenate(list(model.one_step(series, len(series) - _FORECASTS)))


def _with_true_blocks(
    truth: Simulation, components: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Forecasts by first-order models of the true blocks of `components`, mixed again."""
    blocks = product(truth.row_groups, truth.col_groups)
    tiles = np.array([(rows[0], cols[0], len(rows), len(cols)) for rows, cols in blocks])
    model = BlockModel.fit(components[:-_FORECASTS], tiles, BlockOptions(order=1, penalty=0.0))
    return left @ model.step([components[-_FORECASTS - 1 : -1]]) @ right.T
