"""The fitted candidates with the streams that feed them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matdecorr.forecasting.candidates.smoothing import SmoothingModel
from matdecorr.forecasting.ensemble.autoregressions import Autoregressions
from matdecorr.preprocessing.outliers import ORDINARY
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.streams import Batch, Stream
from matdecorr.runtime.jobs import Array, Slabs


@dataclass(frozen=True)
class Members:
    """Everything here takes and gives standardized, flat values."""

    seasons: Seasons
    streams: tuple[Stream, ...]  # of the values, and of their logarithms if they have any
    smoothing: tuple[SmoothingModel, ...]  # none, if the user's options are for autoregressions
    autoregressions: Autoregressions | None
    sizes: np.ndarray  # (p, q): of a standardized 1, as the autoregressions see it, or NaN

    def updated(self, values: Array, refit: bool = False) -> tuple["Members", Sequence[Batch]]:
        """After more values, and what each stream made of them. `refit` is for autoregressions."""
        moved = [stream.transform(values, self.seasons) for stream in self.streams]
        streams, batches = zip(*moved, strict=True)
        smoothing = tuple(x.updated(batches[x.is_log], self.seasons) for x in self.smoothing)
        members = replace(self, streams=streams, smoothing=smoothing)
        if self.autoregressions is not None:
            fed = self.for_autoregressions(batches[0] if self.is_screened else values)
            members = replace(members, autoregressions=self.autoregressions.updated(fed, refit))
        return members, batches

    def for_autoregressions(self, source: Batch | Array) -> Array:
        """(T, p, q), from the first stream's batch, or from the values if they are not screened.

        They fill gaps in their own way, so whatever is wild becomes a gap.
        """
        sizes = self.sizes.ravel()
        if not isinstance(source, Batch):
            return (source * sizes.astype(source.dtype)).reshape(-1, *self.sizes.shape)
        factors = (self.streams[0].unit * sizes).astype(source.values.dtype)
        fed = Slabs.of_lines(source.values, "Preparing the series").transform(
            lambda values, flags, factors: np.where(flags == ORDINARY, values * factors, np.nan),
            factors.dtype,
            lambda cells: (source.flags[:, cells], factors[cells]),
        )
        return fed.reshape(-1, *self.sizes.shape)

    def from_autoregressions(
        self, forecasts: np.ndarray, stream: Stream, cells: np.ndarray | slice
    ) -> np.ndarray:
        """Their forecasts (..., cells) as standardized values, given those cells' stream."""
        forecasts = forecasts / self.sizes.ravel()[cells]
        return stream.screen.inverse_transform(forecasts) if self.is_screened else forecasts

    @property
    def is_screened(self) -> bool:
        """Without smoothing, nothing could follow a wild cell, so all values are taken as given."""
        return bool(self.smoothing)
