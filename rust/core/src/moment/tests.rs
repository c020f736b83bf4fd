use faer::{Mat, Side};
use ndarray::{Array3, Axis, s};

use super::*;
use crate::Error;
use crate::testing::*;

/// Unequal, and of both signs, so that a lag cannot pass for its negative.
const SCALES: [f64; 5] = [0.5, 0.0, 1.0, -2.0, 0.7];
const ROUTES: [Route; 2] = [Route::Gram, Route::Direct];

fn by(route: Route) -> Options {
    Options { route, ..Options::default() }
}

/// `Σ_τ Σ_ij term(V)`.
fn literal_sum(y: &Array3<f64>, term: &dyn Fn(Array2<f64>) -> Array2<f64>) -> Array2<f64> {
    let (steps, p, q) = y.dim();
    let mut total = Array2::zeros((q, q));
    for (lag, scale) in (-2..=2isize).zip(SCALES) {
        let Some(len) = steps.checked_sub(lag.unsigned_abs()) else { continue };
        let (early, late) = (y.slice(s![..len, .., ..]), y.slice(s![steps - len.., .., ..]));
        let (lead, base) = if lag < 0 { (early, late) } else { (late, early) };
        for lead in lead.axis_iter(Axis(1)) {
            for j in 0..p {
                total += &term(scale * lead.t().dot(&base.index_axis(Axis(1), j)));
            }
        }
    }
    total
}

fn literal(y: &Array3<f64>) -> Array2<f64> {
    literal_sum(y, &|v| v.dot(&v.t()))
}

/// `function` on the eigenvalues of `V Vᵀ`, by another road than the kernel's.
fn on_eigenvalues(v: Array2<f64>, function: fn(f64) -> f64) -> Array2<f64> {
    let (square, q) = (v.dot(&v.t()), v.nrows());
    let eigen = Mat::from_fn(q, q, |i, j| square[[i, j]]).self_adjoint_eigen(Side::Lower).unwrap();
    let (vectors, values) = (eigen.U(), eigen.S());
    Array2::from_shape_fn((q, q), |(i, j)| {
        (0..q).map(|k| vectors[(i, k)] * function(values[k].max(0.0)) * vectors[(j, k)]).sum()
    })
}

#[test]
fn every_route_path_and_layout_gives_the_literal_sum() {
    let small = [(1, 1, 1), (2, 3, 2), (17, 7, 5), (9, 5, 13), (31, 1, 8)];
    let past_tile_edges = [(257, 3, 2), (1100, 2, 3), (11, 2, 193), (9, 1, 390), (7, 67, 17)];
    for shape in small.into_iter().chain(past_tile_edges) {
        let y = noise(shape, 1);
        let expected = literal(&y);
        for y in [column_major(&y), y] {
            for (route, runner) in runners().flat_map(|runner| ROUTES.map(|route| (route, runner)))
            {
                let found = lag_moment(series(&y), None, &SCALES, by(route), runner).unwrap();
                assert_close(&found, &expected, 1e-12);
                assert_eq!(found, found.t());
            }
        }
    }
}

#[test]
fn a_long_series_is_summed_by_stretches() {
    let y = noise((6200, 3, 4), 2);
    let found = lag_moment(series(&y), None, &SCALES, Options::default(), Runner::new(2));
    assert_close(&found.unwrap(), &literal(&y), 1e-12);
}

#[test]
fn single_precision_input_is_summed_in_double() {
    let y = noise((40, 5, 7), 3).mapv(|value| value as f32);
    for route in ROUTES {
        let found = lag_moment(y.view().into(), None, &SCALES, by(route), Runner::new(1));
        assert_close(&found.unwrap(), &literal(&y.mapv(f64::from)), 1e-12);
    }
}

#[test]
fn functions_act_on_the_eigenvalues() {
    let y = noise((30, 3, 4), 4);
    let formulas: [fn(f64) -> f64; 3] = [f64::sqrt, f64::ln_1p, |value| value * value];
    for (name, formula) in ["sqrt", "log1p", "square"].into_iter().zip(formulas) {
        let options = Options { function: Function::named(name).ok(), ..by(Route::Gram) };
        let found = lag_moment(series(&y), None, &SCALES, options, Runner::new(2)).unwrap();
        assert_close(&found, &literal_sum(&y, &|v| on_eigenvalues(v, formula)), 1e-10);
    }
}

#[test]
fn a_threshold_drops_small_entries() {
    let y = noise((30, 29, 7), 5);
    for threshold in [1.0, 4.0, f64::INFINITY] {
        let expected = literal_sum(&y, &|v| {
            let kept = v.mapv(|value| if value.abs() < threshold { 0.0 } else { value });
            kept.dot(&kept.t())
        });
        let options = Options { threshold, ..by(Route::Gram) };
        let found = lag_moment(series(&y), None, &SCALES, options, Runner::new(2)).unwrap();
        assert_close(&found, &expected, 1e-12);
    }
}

#[test]
fn slabs_of_rows_add_up() {
    let y = noise((20, 40, 11), 6);
    let (top, bottom) = (series(&y).rows(0..19), series(&y).rows(19..40));
    for route in ROUTES {
        let moment = |y, other| lag_moment(y, other, &SCALES, by(route), Runner::new(2)).unwrap();
        let sum = moment(top, None) + moment(bottom, None) + moment(top, Some(bottom));
        assert_close(&sum, &literal(&y), 1e-12);
    }
}

#[test]
fn the_stages_compose_to_the_moment() {
    for shape in [(1, 2, 3), (13, 3, 17), (1030, 2, 3)] {
        let (y, runner) = (noise(shape, 7), Runner::new(2));
        let gram = time_gram(series(&y), runner).unwrap();
        let flat = y.to_shape((shape.0, shape.1 * shape.2)).unwrap();
        assert_close(&gram, &flat.dot(&flat.t()), 1e-13);
        let weights = lag_weights(gram.view(), &SCALES, runner).unwrap();
        let found = weighted_moment(series(&y), weights.view(), runner).unwrap();
        assert_close(&found, &literal(&y), 1e-12);
    }
}

#[test]
fn weights_are_read_from_the_lower_triangle() {
    let (y, weights) = (noise((21, 5, 29), 8), noise((1, 21, 21), 9).remove_axis(Axis(0)));
    let mirrored = Array2::from_shape_fn((21, 21), |(s, t)| weights[[s.max(t), s.min(t)]]);
    let terms = y.axis_iter(Axis(1)).map(|row| row.t().dot(&mirrored).dot(&row));
    let expected = terms.reduce(|sum, term| sum + term).unwrap();
    for runner in runners() {
        assert_close(
            &weighted_moment(series(&y), weights.view(), runner).unwrap(),
            &expected,
            1e-12,
        );
    }
}

#[test]
fn threads_progress_and_cancellation() {
    let cases = [
        ((90, 130, 40), Route::Gram),
        ((50, 40, 20), Route::Direct),
        ((9000, 5, 6), Route::Direct),
    ];
    for (shape, route) in cases {
        let y = noise(shape, 10);
        let kernel = |runner: Runner| lag_moment(series(&y), None, &SCALES, by(route), runner);
        assert_independent_of_threads(&kernel);
        assert_reports_and_stops(&kernel);
    }
}

#[test]
fn the_route_follows_the_shape() {
    assert!(gram_route_is_cheaper(100, 1000, 1000, 5));
    assert!(!gram_route_is_cheaper(100_000, 12, 6, 5));
}

#[test]
fn errors_name_their_cause() {
    let (values, plain, runner) = (noise((10, 2, 3), 11), Options::default(), Runner::new(1));
    let y = series(&values);
    assert_invalid(lag_moment(y, None, &[1.0, 1.0], plain, runner), "odd length");
    assert_invalid(lag_moment(y, None, &[f64::NAN], plain, runner), "finite");
    assert_invalid(lag_moment(y.times(0..0), None, &SCALES, plain, runner), "empty");
    assert_invalid(lag_moment(y, Some(y.columns(0..1)), &SCALES, plain, runner), "and columns");
    let negative = Options { threshold: -1.0, ..plain };
    assert_invalid(lag_moment(y, None, &SCALES, negative, runner), "threshold");
    let oblong = Array2::zeros((10, 9));
    assert_invalid(lag_weights(oblong.view(), &SCALES, runner), "square");
    assert_invalid(weighted_moment(y, oblong.view(), runner), "(10, 10)");
    assert_invalid(Function::named("cube"), "\"sqrt\", \"log1p\", \"square\"");
    assert_invalid(Route::named("short"), "got \"short\"");
    let column = noise((10, 1, 1), 11);
    let wide = column.broadcast((10, 1, 1 << 28)).unwrap();
    for route in ROUTES {
        let result = lag_moment(wide.into(), None, &SCALES, by(route), runner);
        assert!(matches!(result, Err(Error::OutOfMemory { .. })));
    }
}
