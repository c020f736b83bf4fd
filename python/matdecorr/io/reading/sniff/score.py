"""The one score of every candidate: a separator, a header, a format, or the roles of columns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Score:
    """What speaks against a candidate. All but `doubt` are shares, measured on the cells.

    Attributes
    ----------
    unparsed : float
        Cells that cannot be read in the role that they are given.
    repeats : float
        Lines whose time and labels an earlier line has too.
    irregular : float
        Steps of the time axis that no line has; 1 if no one step fits the times.
    empty : float
        Places in the array that no line fills.
    doubt : float
        How little the names and the spellings suggest their roles, in the units of `cost`: about
        0.1 for the usual, 1 for the unusual and 2 for the far-fetched.
    """

    unparsed: float = 0.0
    repeats: float = 0.0
    irregular: float = 0.0
    empty: float = 0.0
    doubt: float = 0.0

    @property
    def cost(self) -> float:
        # One repeat costs more than any label that is merely odd, since it ends in a refusal.
        repeats = 4 + 3 * _surprisal(self.repeats) if self.repeats else 0
        # Holidays and outages leave holes in a true time axis, so a few say nothing.
        irregular = 2 * max(0.0, self.irregular - 0.25) / 0.75
        total = 6 * self.unparsed + repeats + irregular + _surprisal(self.empty) / 2 + self.doubt
        return round(total, 9)


@dataclass(frozen=True)
class Candidate(Generic[Choice]):
    choice: Choice
    score: Score


def leaders(candidates: Iterable[Candidate[Choice]]) -> list[Candidate[Choice]]:
    """The candidates of least cost, in their order. Several that read differently are a tie."""
    candidates = list(candidates)
    least = min((candidate.score.cost for candidate in candidates), default=0.0)
    return [candidate for candidate in candidates if candidate.score.cost == least]


def _surprisal(share: float) -> float:
    return -math.log1p(-share)
