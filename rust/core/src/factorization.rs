//! The decompositions that W needs: by faer, or by a system LAPACK under the feature `lapack`.

use faer::{Mat, MatRef};

use crate::error::ensure;
use crate::{Error, Result};

/// The library behind the factorizations.
pub const FACTORIZATION: &str = if cfg!(feature = "lapack") { "lapack" } else { "faer" };

/// `V = left * diag(values) * rightᵀ`.
///
/// This holds the eigendecompositions of both `V Vᵀ` and `Vᵀ V`, and keeps the small eigenvalues
/// that forming either product would lose.
pub struct Singular {
    pub left: Mat<f64>,
    pub values: Vec<f64>,
    pub right: Mat<f64>,
}

/// The singular value decomposition of a square matrix.
pub fn singular(square: MatRef<f64>) -> Result<Singular> {
    ensure!(square.is_all_finite(), "the lagged products of the series are not finite");
    decompose(square).ok_or_else(|| Error::Invalid("a factorization did not converge".into()))
}

#[cfg(not(feature = "lapack"))]
fn decompose(square: MatRef<f64>) -> Option<Singular> {
    let svd = square.svd().ok()?;
    let values = svd.S().column_vector().iter().copied().collect();
    Some(Singular { left: svd.U().to_owned(), values, right: svd.V().to_owned() })
}

// The back-end crates of ndarray-linalg would compile an HTTP client just to name this library.
#[cfg(feature = "lapack")]
#[link(name = "openblas")]
unsafe extern "C" {}

#[cfg(feature = "lapack")]
fn decompose(square: MatRef<f64>) -> Option<Singular> {
    use ndarray_linalg::{JobSvd, SVDDCInto};

    let side = square.nrows();
    let array = ndarray::Array2::from_shape_fn((side, side), |(i, j)| square[(i, j)]);
    let (left, values, right) = array.svddc_into(JobSvd::All).ok()?;
    let (left, right) = (left?, right?);
    Some(Singular {
        left: Mat::from_fn(side, side, |i, j| left[[i, j]]),
        values: values.to_vec(),
        right: Mat::from_fn(side, side, |i, j| right[[j, i]]),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_invalid, noise};

    #[test]
    fn the_factors_give_the_matrix_back() {
        for side in [1, 2, 7, 40] {
            let values = noise((1, side, side), 3);
            let square = Mat::from_fn(side, side, |i, j| values[[0, i, j]]);
            let Singular { left, values, right } = singular(square.as_ref()).unwrap();
            let scaled = Mat::from_fn(side, side, |i, j| left[(i, j)] * values[j]);
            assert!((scaled * right.transpose() - square).norm_max() < 1e-12);
            for vectors in [left, right] {
                let identity = Mat::<f64>::identity(side, side);
                assert!((vectors.transpose() * &vectors - identity).norm_max() < 1e-12);
            }
            assert!(values.is_sorted_by(|a, b| a >= b) && values[side - 1] >= 0.0);
        }
    }

    #[test]
    fn a_matrix_of_rank_one_has_one_value() {
        let values = singular(Mat::full(6, 6, 2.0).as_ref()).unwrap().values;
        assert!((values[0] - 12.0).abs() < 1e-13 && values[1] < 1e-13);
    }

    #[test]
    fn a_matrix_that_is_not_finite_is_refused() {
        let square = Mat::full(2, 2, f64::INFINITY);
        assert_invalid(singular(square.as_ref()).map(drop), "not finite");
    }
}
