use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2};

use super::*;
use crate::testing::*;
use crate::{Result, Runner};

/// Small shapes, and shapes past the edges of a tile in cells and in time.
const SHAPES: [Shape; 5] = [(13, 1, 1), (31, 3, 11), (20, 2, 515), (70, 19, 35), (4200, 1, 2)];
const ORDER: usize = 3;

/// One cell's coefficients and residual sum of squares on the steps from `start` on, by
/// Gauss-Jordan elimination of its normal equations.
fn least_squares(cell: ArrayView1<f64>, order: usize, start: usize, floor: f64) -> (Vec<f64>, f64) {
    let sample = cell.len() - start;
    let lagged = Array2::from_shape_fn((sample, order + 1), |(t, lag)| cell[start + t - lag]);
    let mut normal =
        lagged.t().dot(&lagged) + Array2::<f64>::eye(order + 1) * floor * sample as f64;
    for lag in 1..=order {
        let pivot = &normal.row(lag) / normal[[lag, lag]];
        for mut row in normal.outer_iter_mut() {
            let multiplier = row[lag];
            row.scaled_add(-multiplier, &pivot);
        }
        normal.row_mut(lag).assign(&pivot);
    }
    (normal.slice(s![1.., 0]).to_vec(), normal[[0, 0]])
}

fn best_order(cell: ArrayView1<f64>, penalty: f64, floor: f64) -> usize {
    let n = (cell.len() - ORDER) as f64;
    let criterion = |order: usize| {
        let (k, squares) = (order as f64, least_squares(cell, order, ORDER, floor).1);
        n * (squares / n).ln() + penalty * k * n / (n - k - 1.0)
    };
    (0..=ORDER).min_by(|&a, &b| criterion(a).total_cmp(&criterion(b))).unwrap()
}

fn literal_fit(u: &Array3<f64>, orders: Orders, floor: f64) -> CellFits {
    let (steps, p, q) = u.dim();
    let mut fits = CellFits {
        coefficients: Array3::zeros((ORDER, p, q)),
        variance: Array2::zeros((p, q)),
        autocovariance: Array3::from_shape_fn((ORDER + 1, p, q), |(lag, i, j)| {
            (lag..steps).map(|t| u[[t, i, j]] * u[[t - lag, i, j]]).sum::<f64>() / steps as f64
        }),
        orders: Array2::zeros((p, q)),
    };
    for (i, j) in pairs(0..p, 0..q) {
        let cell = u.slice(s![.., i, j]);
        let order = match orders {
            Orders::Largest => ORDER,
            Orders::Penalized(penalty) => best_order(cell, penalty, floor),
            Orders::Given(given) => given[[i, j]] as usize,
        };
        let (coefficients, squares) = least_squares(cell, order, order, floor);
        fits.coefficients.slice_mut(s![..order, i, j]).assign(&Array1::from(coefficients));
        fits.variance[[i, j]] = squares / (steps - order) as f64;
        fits.orders[[i, j]] = order as i64;
    }
    fits
}

fn literal_filter(
    u: &Array3<f64>,
    c: &Array3<f64>,
    precision: Option<ArrayView2<f64>>,
) -> Array3<f64> {
    let (steps, order) = (u.dim().0, c.dim().0);
    let residuals = Array3::from_shape_fn(u.dim(), |(t, i, j)| match t < order {
        true => 0.0,
        false => {
            u[[t, i, j]] - (0..order).map(|k| c[[k, i, j]] * u[[t - k - 1, i, j]]).sum::<f64>()
        }
    });
    let Some(precision) = precision else { return residuals };
    let w = residuals * precision;
    Array3::from_shape_fn(u.dim(), |(t, i, j)| {
        let later = (0..order.min(steps - t - 1)).map(|k| c[[k, i, j]] * w[[t + k + 1, i, j]]);
        w[[t, i, j]] - later.sum::<f64>()
    })
}

fn filtered(
    u: &Array3<f64>,
    coefficients: &Array3<f64>,
    precision: Option<ArrayView2<f64>>,
    runner: Runner,
) -> Result<Array3<f64>> {
    let mut output = Array3::from_elem(u.dim(), f64::NAN);
    filter_cells(series(u), coefficients.view(), precision, output.view_mut(), runner)?;
    Ok(output)
}

#[test]
fn every_path_and_layout_fits_by_least_squares() {
    for shape in SHAPES {
        let u = noise(shape, 1);
        let given = Array2::from_shape_fn((shape.1, shape.2), |(i, j)| ((i + j) % 4) as i64);
        let rules = [
            (Orders::Largest, 0.0),
            (Orders::Penalized(0.7), 0.1),
            (Orders::Given(given.view()), 0.0),
        ];
        for (orders, floor) in rules {
            let expected = literal_fit(&u, orders, floor);
            for u in [&column_major(&u), &u] {
                for runner in runners() {
                    let found = fit_cells(series(u), ORDER, orders, floor, runner).unwrap();
                    assert_eq!(found.orders, expected.orders);
                    assert_close(&found.coefficients, &expected.coefficients, 1e-10);
                    assert_close(&found.variance, &expected.variance, 1e-10);
                    assert_close(&found.autocovariance, &expected.autocovariance, 1e-12);
                }
            }
        }
    }
}

#[test]
fn collinear_lags_get_no_coefficient() {
    let u = Array3::from_shape_fn((60, 1, 3), |(t, _, j)| [0.0, 3.0, (t as f64).sin()][j]);
    let expected =
        ndarray::array![[[0.0, 1.0, 2.0 * 1f64.cos()]], [[0.0, 0.0, -1.0]], [[0.0, 0.0, 0.0]]];
    for runner in runners() {
        let fits = fit_cells(series(&u), ORDER, Orders::Largest, 0.0, runner).unwrap();
        assert_close(&fits.coefficients, &expected, 1e-9);
        assert!(fits.variance.iter().all(|variance| (0.0..1e-12).contains(variance)));
    }
}

#[test]
fn every_path_and_layout_gives_residuals_and_scores() {
    for (shape, order) in pairs(SHAPES.into_iter().chain([(2, 2, 2)]), [0, ORDER].into_iter()) {
        let (u, coefficients) = (noise(shape, 2), noise((order, shape.1, shape.2), 3));
        let precision = noise((1, shape.1, shape.2), 4).remove_axis(Axis(0));
        for precision in [None, Some(precision.view())] {
            let expected = literal_filter(&u, &coefficients, precision);
            for u in [&column_major(&u), &u] {
                for runner in runners() {
                    let found = filtered(u, &coefficients, precision, runner).unwrap();
                    assert_close(&found, &expected, 1e-13);
                }
            }
        }
    }
}

#[test]
fn threads_progress_and_cancellation() {
    let (u, coefficients) = (noise((80, 60, 70), 5), noise((ORDER, 60, 70), 6));
    let fit = |runner: Runner| fit_cells(series(&u), ORDER, Orders::Penalized(2.0), 0.0, runner);
    assert_independent_of_threads(&fit);
    assert_reports_and_stops(&fit);
    let filter = |runner: Runner| filtered(&u, &coefficients, None, runner);
    assert_independent_of_threads(&filter);
    assert_reports_and_stops(&filter);
}

#[test]
fn errors_name_their_cause() {
    let (u, runner) = (noise((10, 2, 3), 7), Runner::new(1));
    let (too_high, turned) = (Array2::from_elem((2, 3), 4), Array2::zeros((3, 2)));
    let fit = |order, orders, floor| fit_cells(series(&u), order, orders, floor, runner);
    assert_invalid(fit(10, Orders::Largest, 0.0), "less than the 10 time steps");
    assert_invalid(fit(1, Orders::Largest, -1.0), "floor");
    assert_invalid(fit(1, Orders::Penalized(f64::NAN), 0.0), "penalty");
    assert_invalid(fit(3, Orders::Given(too_high.view()), 0.0), "between 0 and 3");
    assert_invalid(fit(3, Orders::Given(turned.view()), 0.0), "shape (2, 3)");
    assert_invalid(filtered(&u, &noise((1, 3, 2), 8), None, runner), "coefficients");
    let precision = Array2::zeros((3, 2));
    assert_invalid(filtered(&u, &noise((1, 2, 3), 8), Some(precision.view()), runner), "precision");
}
