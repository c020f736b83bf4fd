use ndarray::{Array3, Axis};

use super::*;
use crate::Error;
use crate::testing::*;

fn literal(z: &Array3<f64>, lags: usize) -> Array2<f64> {
    let (steps, _, q) = z.dim();
    let standard = (z - z.mean_axis(Axis(0)).unwrap()) / z.std_axis(Axis(0), 0.0);
    let cells: Vec<_> = standard.lanes(Axis(0)).into_iter().map(|cell| cell.to_vec()).collect();
    let mut largest = Array2::<f64>::zeros((q, q));
    for (a, lead) in cells.iter().enumerate() {
        for (b, base) in cells.iter().enumerate() {
            for lag in 0..=lags {
                let sum: f64 = lead[lag..].iter().zip(base).map(|(x, y)| x * y).sum();
                for place in [[a % q, b % q], [b % q, a % q]] {
                    largest[place] = largest[place].max(sum.abs() / (steps - lag) as f64);
                }
            }
        }
    }
    largest
}

#[test]
fn every_path_and_layout_gives_the_literal_formula() {
    let cases = [
        ((2, 1, 1), 0),
        ((3, 2, 2), 2),
        ((17, 1, 33), 16),
        ((61, 17, 3), 7),
        ((61, 5, 13), 8),
        ((200, 3, 17), 15),
        ((1000, 2, 9), 15),
        ((9000, 2, 3), 3),
    ];
    for (shape, lags) in cases {
        let z = noise(shape, 1);
        let expected = literal(&z, lags);
        for z in [column_major(&z), z] {
            for runner in runners() {
                let found = max_cross_correlation(series(&z), None, lags, runner).unwrap();
                assert_close(&found, &expected, 1e-6);
                assert_eq!(found, found.t());
            }
        }
    }
}

#[test]
fn a_peak_is_found_at_every_lag_and_at_none_beyond() {
    let source = noise((420, 1, 1), 2);
    let z = Array3::from_shape_fn((400, 1, 20), |(t, _, k)| source[[t + k, 0, 0]]);
    for runner in runners() {
        let found = max_cross_correlation(series(&z), None, 15, runner).unwrap();
        for ((k, l), &value) in found.indexed_iter() {
            assert_eq!(value > 0.9, k.abs_diff(l) <= 15, "columns {k} and {l} give {value}");
        }
    }
}

#[test]
fn many_panels_in_either_precision() {
    let z = noise((70, 7, 29), 3);
    let (expected, plan) = (literal(&z, 5), Plan::new(70, 5));
    for runner in runners() {
        assert_close(&scan::<f32>(series(&z), None, plan, 0, runner).unwrap(), &expected, 1e-6);
        assert_close(&scan::<f64>(series(&z), None, plan, 0, runner).unwrap(), &expected, 1e-13);
        let (left, right) = (series(&z).columns(0..9), series(&z).columns(9..29));
        let found = scan::<f64>(left, Some(right), plan, 0, runner).unwrap();
        assert_close(&found, &expected.slice(s![..9, 9..]).to_owned(), 1e-13);
    }
}

#[test]
fn every_plan_covers_the_series_and_its_lags() {
    for steps in (1..300).chain([1000, 100_000]) {
        for lags in [0, 1, 15, steps / 2, steps - 1].into_iter().filter(|&lags| lags < steps) {
            let plan = Plan::new(steps, lags);
            let margins = if plan.pieces == 1 { lags } else { 2 * lags };
            assert!(plan.pieces * plan.hop >= steps, "{plan:?}");
            assert!(plan.hop + margins <= plan.length, "{plan:?}");
            assert_eq!(plan.length % 4, 0);
        }
    }
}

#[test]
fn interleaved_tiles_cover_each_cell_once() {
    for cells in [1, 6, 7, 12, 31] {
        let mut seen: Vec<_> = interleaved(cells, 6).flatten().collect();
        seen.sort();
        assert_eq!(seen, Vec::from_iter(0..cells));
    }
}

#[test]
fn threads_progress_and_cancellation() {
    let z = noise((100, 20, 21), 4);
    let kernel = |runner: Runner| max_cross_correlation(series(&z), None, 5, runner);
    assert_independent_of_threads(&kernel);
    assert_reports_and_stops(&kernel);
}

#[test]
fn errors_name_their_cause() {
    let mut z = noise((10, 2, 3), 5);
    let call = |z: Series, other: Option<Series>, lags| {
        max_cross_correlation(z, other, lags, Runner::new(1))
    };
    assert_invalid(call(series(&z), None, 10), "less than the 10 time steps");
    assert_invalid(call(series(&z).rows(0..0), None, 1), "empty");
    assert_invalid(call(series(&z), Some(series(&z).rows(0..1)), 1), "time steps and rows");
    let column = noise((10, 1, 1), 5);
    let wide = column.broadcast((10, 1, 1 << 28)).unwrap();
    assert!(matches!(call(wide.into(), None, 1), Err(Error::OutOfMemory { .. })));
    z[[4, 1, 2]] = f64::NAN;
    assert_invalid(call(series(&z), None, 1), "row 1, column 2");
}
