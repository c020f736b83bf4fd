"""A Gaussian model of a whole series, and the stochastic EM that fits it to one with gaps.

The series is Z = U ×₁ C ×₂ B ×₃ A, where C holds cosines in time, B and A are orthogonal, and the
coefficients U are independent, each with a variance of its own. So a product with the precision
matrix Q takes two transforms, and no matrix of cells by cells, or of times by times, is formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from matdecorr.imputation.variances import smooth_variances
from matdecorr.preprocessing.gaps import interpolate
from matdecorr.runtime import threads

# Cosines mirror a series at its ends. This share of unknown steps on each side keeps the mirror
# away from the data, so that a trend or a season can go on.
_MARGIN = 0.1
# White noise is added to the model, in multiples of its geometric mean variance. It falls from the
# first number to the second, so that the strong components settle before the weak ones can learn
# the errors of the first fill. What stays makes up for bases that were fitted to the same data.
_FIRST_NOISE, _NOISE = 1000.0, 0.2
_ANNEALING_ROUNDS = 8
# An axis has a variance for one component per so many of its lines. The weaker ones share one.
_LINES_PER_COMPONENT = 6
# EM creeps where much is missing, so each round goes on by this share of the last one's move.
_MOMENTUM = 0.7
# Conjugate gradients stop at this mean residual, in standard deviations, or after so many steps.
_TOLERANCE, _DRAW_TOLERANCE, _MOST_STEPS = 0.005, 0.02, 30


@dataclass(frozen=True)
class SpectralModel:
    rows: np.ndarray  # (p, p): B
    cols: np.ndarray  # (q, q): A
    precisions: np.ndarray  # (T, p, q): one over the variance of each coefficient

    @classmethod
    def fit(
        cls, values: np.ndarray, noise: float = _NOISE, apart: int | None = None
    ) -> "SpectralModel":
        """To a (T, p, q) series without gaps. `apart` makes rows (0) or columns (1) independent."""
        spectrum = cosine_transform(values)
        spectrum[0] = 0
        # With equal power at every frequency, a trend cannot decide the bases alone.
        power = np.mean(spectrum**2, axis=(1, 2), keepdims=True)
        white = spectrum / np.sqrt(power + np.finfo(values.dtype).tiny)
        rows, cols = (
            np.eye(x.shape[-1], dtype=x.dtype) if axis == apart else _principal_axes(x)
            for axis, x in enumerate([white.mT, white])
        )
        squares = _rotate(spectrum, rows, cols)[1:] ** 2
        for view in (squares, squares.mT):
            # As in probabilistic PCA. Alone, each would be far too small in a short, wide series.
            weak = view[..., : -max(1, view[..., 0].size // _LINES_PER_COMPONENT)]
            if weak.size:
                weak[:] = weak.mean(axis=-1, keepdims=True)
        variances = smooth_variances(squares)
        variances += noise * np.exp(np.mean(np.log(variances)))
        # The lowest frequency is each cell's mean, on which the model has no opinion.
        return cls(rows, cols, np.concatenate([np.zeros_like(values[:1]), 1 / variances]))

    def precision_times(self, values: np.ndarray) -> np.ndarray:
        """Q Z."""
        return self._filter(values, self.precisions)

    def cell_spectra(self, coefficients: np.ndarray) -> np.ndarray:
        """Each cell's diagonal entry, by frequency, of the operator with these eigenvalues."""
        return _rotate(coefficients, self.rows.T**2, self.cols.T**2)

    def conditional_mean(self, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """At the `gaps` (flat indices), given the other values. Those in the gaps are the start."""
        return values.take(gaps) - self._solve(self.precision_times(values), gaps, _TOLERANCE)

    def conditional_noise(self, gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the values at the `gaps`, less their conditional mean."""
        white = rng.standard_normal(self.precisions.shape, self.precisions.dtype)
        return self._solve(self._filter(white, np.sqrt(self.precisions)), gaps, _DRAW_TOLERANCE)

    def _filter(self, values: np.ndarray, gains: np.ndarray) -> np.ndarray:
        coefficients = cosine_transform(_rotate(values, self.rows, self.cols))
        coefficients *= gains
        return _rotate(inverse_cosine_transform(coefficients), self.rows.T, self.cols.T)

    def _solve(self, right: np.ndarray, gaps: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve Q[gaps, gaps] x = right[gaps], with the matrix scaled to about a unit diagonal."""
        diagonal = self.rows**2 @ self.precisions.mean(axis=0) @ self.cols.T**2
        scale = diagonal.take(gaps % diagonal.size) ** -0.5
        spread = np.zeros(right.shape, right.dtype)

        def product(x: np.ndarray) -> np.ndarray:
            spread.ravel()[gaps] = scale * x
            return scale * self.precision_times(spread).take(gaps)

        matrix = LinearOperator((len(gaps),) * 2, product, dtype=right.dtype)
        tolerance *= np.sqrt(len(gaps))
        return scale * cg(matrix, scale * right.take(gaps), atol=tolerance, maxiter=_MOST_STEPS)[0]


def with_margins(values: np.ndarray) -> tuple[np.ndarray, slice]:
    """The series with gaps before and after it, to a length that suits the FFT, and its place."""
    length = fft.next_fast_len(len(values) + 2 * int(np.ceil(_MARGIN * len(values))), real=True)
    inner = slice((length - len(values)) // 2, (length + len(values)) // 2)
    padded = np.full((length, *values.shape[1:]), np.nan)
    padded[inner] = values
    return padded, inner


def complete(values: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The conditional mean and standard deviation of each value of a series with gaps.

    Each round fits the model to the completed series, and completes it again. After annealing, it
    does so with a conditional draw, since means would shrink the variances round by round. The
    results are averages over that many `draws`.
    """
    gaps, filled = np.flatnonzero(np.isnan(values)), interpolated(values).astype(np.float32)
    guess, rng = filled.copy(), np.random.default_rng(0)
    for noise in np.geomspace(_FIRST_NOISE, _NOISE, _ANNEALING_ROUNDS).tolist():
        mean = SpectralModel.fit(guess, noise).conditional_mean(filled, gaps)
        guess.put(gaps, mean + _MOMENTUM * (mean - filled.take(gaps)))
        filled.put(gaps, mean)
    total, squares = np.zeros((2, len(gaps)))
    for _ in range(draws):
        model = SpectralModel.fit(guess)
        mean, deviation = model.conditional_mean(filled, gaps), model.conditional_noise(gaps, rng)
        filled.put(gaps, mean)
        guess.put(gaps, mean + deviation)
        total += mean
        squares += deviation**2
    spread = np.zeros_like(filled)
    filled.put(gaps, total / draws)
    spread.put(gaps, np.sqrt(squares / draws))
    return filled, spread


def interpolated(values: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps, the nearest value at the ends, and 0 in empty cells."""
    result = np.array(values, order="C")
    interpolate(result, np.flatnonzero(np.isnan(values)), np.empty(0), difference=1)
    return result


def cosine_transform(values: np.ndarray) -> np.ndarray:
    return fft.dct(values, axis=0, norm="ortho", workers=threads())


def inverse_cosine_transform(coefficients: np.ndarray) -> np.ndarray:
    return fft.idct(coefficients, axis=0, norm="ortho", workers=threads())


def _rotate(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Bᵀ Z A at each time."""
    return rows.T @ (values.reshape(-1, len(cols)) @ cols).reshape(values.shape)


def _principal_axes(values: np.ndarray) -> np.ndarray:
    """The eigenvectors of the columns' second moments, the weakest first."""
    lines = values.reshape(-1, values.shape[-1])
    return np.linalg.eigh((lines.T @ lines).astype(np.float64))[1].astype(values.dtype)
