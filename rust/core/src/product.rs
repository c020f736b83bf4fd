//! Sequential matrix products, for use inside the kernels' own parallel loops.
//!
//! With a column-major target, faer is fastest when both factors are column-major too.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayViewMut2};

use crate::Real;
use crate::tiles::pieces;

/// Rows of a matrix that are read down their columns at once. More could share one cache set.
const BLOCK: usize = 8;

/// Contiguous values as a column-major matrix with `rows` rows.
pub fn matrix<F>(values: &[F], rows: usize) -> MatRef<'_, F> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows)
}

pub fn matrix_mut<F>(values: &mut [F], rows: usize) -> MatMut<'_, F> {
    let columns = values.len() / rows;
    MatMut::from_column_major_slice_mut(values, rows, columns)
}

/// The transpose of a C-ordered array, which is a column-major matrix.
pub fn transpose_of<F>(array: &mut Array2<F>) -> MatMut<'_, F> {
    let rows = array.ncols();
    matrix_mut(array.as_slice_mut().expect("the array is C-ordered"), rows)
}

/// `target += weight * left * right`
pub fn add_product<F: Real>(target: MatMut<F>, weight: f64, left: MatRef<F>, right: MatRef<F>) {
    matmul(target, Accum::Add, left, right, F::narrow(weight), Par::Seq);
}

/// The same on and below the diagonal only. The target must not be wider than it is tall.
pub fn add_lower_product<F: Real>(
    target: MatMut<F>,
    weight: f64,
    left: MatRef<F>,
    right: MatRef<F>,
) {
    let side = target.ncols();
    let (square, rest) = target.split_at_row_mut(side);
    let (top, bottom) = left.split_at_row(side);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(
        square,
        lower,
        Accum::Add,
        top,
        full,
        right,
        full,
        F::narrow(weight),
        Par::Seq,
    );
    add_product(rest, weight, bottom, right);
}

/// Sets each entry and its mirror image to `combine(upper, lower)`, the diagonal included.
pub fn symmetrize(mut square: ArrayViewMut2<f64>, combine: impl Fn(f64, f64) -> f64) {
    let side = square.nrows();
    let bands = pieces(0..side, BLOCK * BLOCK);
    for (band, columns) in bands.flat_map(|band| {
        pieces(band.start..side, BLOCK).map(move |columns| (band.clone(), columns))
    }) {
        for i in band {
            for j in columns.start.max(i)..columns.end {
                let value = combine(square[[i, j]], square[[j, i]]);
                square[[i, j]] = value;
                square[[j, i]] = value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, array};

    use super::*;
    use crate::testing::noise;

    #[test]
    fn a_lower_product_leaves_the_upper_triangle_alone() {
        let mut target = Array2::<f64>::ones((2, 3));
        let (left, right) = (matrix(&[1.0, 2.0, 3.0], 3), matrix(&[1.0, 10.0], 1));
        add_lower_product(transpose_of(&mut target), 2.0, left, right);
        assert_eq!(target.t(), array![[3.0, 1.0], [5.0, 41.0], [7.0, 61.0]]);
    }

    #[test]
    fn each_pair_of_entries_is_combined_once() {
        for side in [1, 9, 131] {
            let mut square = noise((1, side, side), 1).remove_axis(Axis(0));
            let expected = &square + &square.t();
            symmetrize(square.view_mut(), |upper, lower| upper + lower);
            assert_eq!(square, expected);
        }
    }
}
