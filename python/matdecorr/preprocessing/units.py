"""Dividing the cells by a unit, so that the models see numbers near 1."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Units:
    unit: np.ndarray  # (p, q); zero for a cell of which nothing is left to model

    def of_rows(self, rows: slice) -> "Units":
        return Units(self.unit[rows])

    def transform(self, values: np.ndarray) -> np.ndarray:
        return values * np.divide(1, self.unit, out=np.zeros_like(self.unit), where=self.unit > 0)

    def inverse_transform(self, values: np.ndarray) -> np.ndarray:
        return values * self.unit
