"""The joint normal law of all cells' errors at all the coming steps.

An error h steps ahead is the sum of the responses to h one-step errors, as in Wold's decomposition:

    Z[h] = ε[h] + Ψ[1] ε[h - 1] + ... + Ψ[h - 1] ε[1]

A model shows its own Ψ: when ε arrives, it revises its forecast for j steps later by Ψ[j] ε.

Each ε is the sum of two parts. One is made of independent components, and Ψ[j] is fitted to it as a
factor for each cell plus one for each component. The other is a random mixture of past errors, with
the very revisions that they caused. That one can hold any pattern, such as one cell leading
another, so its share grows with the time steps that there are for each cell.

Arrays are (steps, paths, p, q).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import ndtri
from sklearn.utils.extmath import randomized_range_finder

from matdecorr.forecasting.distribution.components import Axes, held_out_variances, misfit
from matdecorr.forecasting.distribution.past_errors import PastErrors
from matdecorr.runtime.jobs import Slabs, joined
from matdecorr.tuning import DependenceRules

# The variance of |z| over its squared mean, for a normal z.
_NORMAL_SCATTER = np.pi / 2 - 1
# The default is not quite linear, so its responses keep twice their rank and so many more.
_SPARE_RANK = 8


@dataclass(frozen=True)
class Response:
    """A causal filter along the steps, whose terms are factors or, if it `mixes`, matrices."""

    terms: np.ndarray  # (steps, ., .)
    mixes: bool = False

    def __call__(self, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        if (steps := len(values)) == 1:
            return self._product(values, self.terms, transposed)
        length, spectrum = self._spectrum
        spectrum = spectrum.conj() if transposed else spectrum
        found = self._product(fft.rfft(values, length, axis=0), spectrum, transposed)
        return fft.irfft(found, length, axis=0, overwrite_x=True)[:steps]

    def first(self, steps: int) -> "Response":
        return replace(self, terms=self.terms[:steps])

    def _product(self, values: np.ndarray, terms: np.ndarray, transposed: bool) -> np.ndarray:
        if self.mixes:
            return values @ (terms.mT if transposed else terms)
        return values * terms[:, None]

    @cached_property
    def _spectrum(self) -> tuple[int, np.ndarray]:
        length = fft.next_fast_len(2 * len(self.terms) - 1, real=True)
        return length, fft.rfft(self.terms, length, axis=0)


@dataclass(frozen=True)
class Dependence:
    """Of normal scores: each Z over its own deviation."""

    axes: Axes
    variances: np.ndarray  # (p, q), of the components
    of_cells: Response  # (steps, p, q)
    of_components: Response  # (steps, p, q)
    of_sample: Response  # (steps, past errors, cells)
    deviations: np.ndarray  # (steps, 1, p, q)
    # The errors' size changes from step to step, in all cells together. So many known cells tell
    # as much of it as the past does.
    steadiness: float

    @classmethod
    def fit(cls, past: PastErrors, rules: DependenceRules) -> "Dependence":
        errors, revisions = past.errors, past.revisions
        count, live = revisions.shape[1], int(errors.any(axis=0).sum()) or 1
        weights = 1 / (1 + rules.fading * np.linspace(1, 0, len(errors), dtype=errors.dtype))
        weighted = errors * np.sqrt(weights / weights.sum())[:, None, None]
        folds = min(len(errors), rules.folds) * (len(errors) > 1)
        axes, *without = Axes.of(weighted, rules.rank, folds)
        variances = held_out_variances(weighted, without, rules)
        share = max(
            count / (count + rules.steps_per_cell * live),
            rules.misfit_share * misfit(axes.forward(weighted[-count:])),
        )
        del weighted

        responses = _with_serial(np.concatenate([errors[None, -count:], revisions]), errors)
        of_cells, of_components = _factors(responses, axes)
        weights = share * weights[-count:] / weights[-count:].sum()
        responses = _fewer(responses * np.sqrt(weights)[:, None, None])

        steadiness, variances = _steadiness(errors, axes, variances, live), (1 - share) * variances
        # A floor dilutes the errors' correlations as independent noise would, and it will do so
        # again in the paths. So that noise is taken out of the scores.
        lost = _lost_to_floors(past.at_floor[errors.any(axis=0)])
        variances = np.maximum(variances - lost, (1 - lost) * variances / 2)
        squares = of_cells**2 * axes.cell_variances(variances) + np.sum(responses**2, axis=1)
        squares[1:] += 2 * of_cells[1:] * axes.cell_variances(of_components[1:] * variances)
        squares[1:] += axes.cell_variances(of_components[1:] ** 2 * variances)
        return cls(
            axes,
            variances,
            Response(of_cells),
            Response(of_components),
            Response(responses.reshape(*responses.shape[:2], -1), mixes=True),
            np.sqrt(np.cumsum(squares, axis=0))[:, None],
            steadiness,
        )

    @property
    def size(self) -> int:
        """The random numbers that make a path."""
        steps, past, cells = self.of_sample.terms.shape
        return steps * (past + cells)

    def first(self, steps: int) -> "Dependence":
        """The law of so many steps, which the later ones do not change."""
        if steps == len(self.deviations):
            return self
        return replace(
            self,
            of_cells=self.of_cells.first(steps),
            of_components=self.of_components.first(steps),
            of_sample=self.of_sample.first(steps),
            deviations=self.deviations[:steps],
        )

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        (steps, past, _), dtype = self.of_sample.terms.shape, self.variances.dtype
        return self._mixed(
            generator.standard_normal((steps, count, *self.variances.shape), dtype),
            generator.standard_normal((steps, count, past), dtype),
        )

    def times(self, values: np.ndarray) -> np.ndarray:
        """The product of the scores' correlation matrix with each path."""
        values = np.divide(values, self.deviations, dtype=self.variances.dtype)
        components = self.axes.forward(self.of_cells(values, transposed=True))
        if len(values) > 1:
            components += self.of_components(self.axes.forward(values), transposed=True)
        weights = self.of_sample(values.reshape(*values.shape[:2], -1), transposed=True)
        return self._mixed(components * np.sqrt(self.variances), weights)

    def roughly_solve(self, values: np.ndarray) -> np.ndarray:
        """As `times` for the inverse, were there only the components of the first step."""
        unit = self.deviations[0]
        values = np.multiply(values, unit, dtype=unit.dtype)
        return self.axes.backward(self.axes.forward(values) / self.variances) * unit

    def _mixed(self, noise: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The scores from white noise: of each component, and of each past error's weight."""
        noise *= np.sqrt(self.variances)
        found = self.of_cells(self.axes.backward(noise))
        if len(noise) > 1:
            found += self.axes.backward(self.of_components(noise))
        found += self.of_sample(weights).reshape(found.shape)
        found /= self.deviations
        return found


def _with_serial(responses: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """An error that is correlated with the next ones lasts longer than the revisions say.

    The autocorrelations are pooled over the cells. A lag behind a common trend shows only in the
    cells' mean, which is one noisy series, so its own count by half.
    """
    pooled, common = (
        _autocorrelations(x, len(responses))[:, None, None] for x in (errors, errors.mean((1, 2)))
    )
    mean = responses.mean(axis=(2, 3), keepdims=True)
    return Response(pooled)(responses) + Response((common - pooled) / 2)(mean)


def _autocorrelations(errors: np.ndarray, count: int) -> np.ndarray:
    """At so many lags from 0 on, pooled over the cells."""
    found = np.zeros(count, errors.dtype)
    for lag in range(min(count, len(errors))):
        found[lag] = np.vdot(errors[lag:], errors[: len(errors) - lag])
    return found / found[0] if found[0] else np.eye(1, count, dtype=errors.dtype)[0]


def _factors(responses: np.ndarray, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's response to its own error, and each component's part in what that leaves."""
    errors, components = responses[0], axes.forward(responses[0])
    of_cells, of_components = np.zeros((2, len(responses), *errors.shape[1:]), errors.dtype)
    of_cells[0] = 1
    for step, later in enumerate(responses[1:], 1):
        of_cells[step] = _slopes(
            later, errors, np.vdot(later, errors) / (np.vdot(errors, errors) or 1)
        )
        of_components[step] = _slopes(axes.forward(later - of_cells[step] * errors), components, 0)
    return of_cells, of_components


def _slopes(effects: np.ndarray, causes: np.ndarray, prior: float) -> np.ndarray:
    """Of a regression in each cell, with one more observation that lies on the `prior` slope."""
    products, squares = (np.einsum("tik,tik->ik", x, causes) for x in (effects, causes))
    return (products + prior) / (squares + 1)


def _fewer(responses: np.ndarray) -> np.ndarray:
    """The leading principal mixtures of the past errors, which have nearly the same law.

    A linear model's responses span no more dimensions than there are cells.
    """
    steps, count, p, q = responses.shape
    if count <= (rank := 2 * p * q + _SPARE_RANK):
        return responses
    lines = responses.swapaxes(0, 1).reshape(count, -1)
    mixtures = randomized_range_finder(lines, size=rank, n_iter=2, random_state=0)
    return (mixtures.T @ responses.reshape(steps, count, -1)).reshape(steps, -1, p, q)


def _lost_to_floors(shares: np.ndarray) -> float:
    """The mean variance that normal scores lose if all of these lowest shares become one value."""
    shares = shares.clip(1e-9, 1 - 1e-3)
    edges = ndtri(shares)
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.sum(shares - edges * density - density**2 / shares) / max(len(shares), 1))


def _steadiness(errors: np.ndarray, axes: Axes, variances: np.ndarray, cells: int) -> float:
    """Bühlmann's credibility constant: the scatter within a time step over that between them."""
    deviations = np.sqrt(variances)
    sizes = joined(
        Slabs.of_times(errors, "Learning the dependence").map(
            lambda some: np.abs(axes.forward(some) / deviations).mean(axis=(1, 2))
        )
    )[errors.any(axis=(1, 2))]
    between = sizes.var() / sizes.mean() ** 2 - _NORMAL_SCATTER / cells if len(sizes) else 0
    return float(_NORMAL_SCATTER / between) if between > 0 else np.inf
