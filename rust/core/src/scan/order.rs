//! The order in which the scan takes the cells.

use std::ops::Range;

use crate::Series;

/// Cells read together: a cache line of `f64`.
const RUN: usize = 8;

/// Cells are numbered by bands of columns, and row by row within a band. So a range of cells
/// touches few columns, and neighbours in the order are neighbours in memory.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    series: Series<'a>,
    band: usize,
}

impl<'a> Order<'a> {
    pub fn new(series: Series<'a>) -> Self {
        Self { series, band: if series.is_column_major() { 1 } else { RUN } }
    }

    pub fn cells(self) -> usize {
        self.series.dim().1 * self.series.dim().2
    }

    fn band_of(self, cell: usize) -> Range<usize> {
        let (_, p, q) = self.series.dim();
        let first = cell / (p * self.band) * self.band;
        first..q.min(first + self.band)
    }

    /// The row and the column of a cell.
    pub fn locate(self, cell: usize) -> (usize, usize) {
        let band = self.band_of(cell);
        let place = cell - band.start * self.series.dim().1;
        (place / band.len(), band.start + place % band.len())
    }

    /// A range of columns that holds all of the cells.
    pub fn columns(self, cells: &Range<usize>) -> Range<usize> {
        self.band_of(cells.start).start..self.band_of(cells.end - 1).end
    }

    /// The first few of the cells, as many as lie in one line of the series.
    pub fn run(self, cells: Range<usize>) -> Series<'a> {
        let ((row, column), band) = (self.locate(cells.start), self.band_of(cells.start));
        let (rows, columns) = match band.len() {
            1 => (row..self.series.dim().1.min(row + cells.len().min(RUN)), band),
            _ => (row..row + 1, column..band.end.min(column + cells.len())),
        };
        self.series.rows(rows).columns(columns)
    }
}
