use ndarray::{Axis, s};

use super::*;
use crate::testing::*;

const WINDOWS: [usize; 3] = [0, 1, 4];
const ROUTES: [Route; 2] = [Route::Gram, Route::Direct];

fn literal(e: &Array3<f64>) -> Array3<f64> {
    let (steps, _, q) = e.dim();
    let grams: Vec<_> = e.axis_iter(Axis(2)).map(|column| column.dot(&column.t())).collect();
    Array3::from_shape_fn((WINDOWS.len(), q, q), |(window, k, l)| {
        let reach = WINDOWS[window] as isize;
        let mut sum = 0.0;
        for lag in -reach..=reach {
            let shifted: Vec<_> = (0..steps as isize)
                .map(|t| (t + lag).rem_euclid(steps as isize) as usize)
                .collect();
            for ((s, t), value) in grams[l].indexed_iter().filter(|((s, t), _)| s != t) {
                sum += grams[k][[shifted[s], shifted[t]]] * value;
            }
        }
        sum
    })
}

#[test]
fn every_route_path_and_layout_gives_the_literal_sum() {
    let small = [(2, 1, 1), (3, 2, 5), (16, 7, 3), (17, 3, 17)];
    let past_tile_edges = [(12, 300, 2), (5, 1, 260), (401, 3, 2)];
    for shape in small.into_iter().chain(past_tile_edges) {
        let e = noise(shape, 1);
        let expected = literal(&e);
        for e in [column_major(&e), e] {
            for (route, runner) in runners().flat_map(|runner| ROUTES.map(|route| (route, runner)))
            {
                let found = cross_energy(series(&e), None, &WINDOWS, route, runner).unwrap();
                assert_close(&found, &expected, 1e-11);
                assert_eq!(found, found.view().permuted_axes([0, 2, 1]));
            }
        }
    }
}

#[test]
fn single_precision_in_any_units() {
    for unit in [1e-15, 1.0, 1e15] {
        let e = noise((30, 19, 5), 2).mapv(|value| (value * unit) as f32);
        let expected = literal(&e.mapv(f64::from));
        for runner in runners() {
            let found = cross_energy(e.view().into(), None, &WINDOWS, Route::Gram, runner);
            assert_close(&found.unwrap(), &expected, 1e-5);
        }
    }
}

#[test]
fn slabs_of_columns() {
    let e = noise((14, 9, 31), 3);
    let expected = literal(&e).slice(s![.., ..23, 23..]).to_owned();
    let (left, right) = (series(&e).columns(0..23), series(&e).columns(23..31));
    for route in ROUTES {
        let found = cross_energy(left, Some(right), &WINDOWS, route, Runner::new(2));
        assert_close(&found.unwrap(), &expected, 1e-11);
    }
}

#[test]
fn threads_progress_and_cancellation() {
    for (shape, route) in [((150, 40, 50), Route::Gram), ((50, 30, 20), Route::Direct)] {
        let e = noise(shape, 4);
        let kernel = |runner: Runner| cross_energy(series(&e), None, &WINDOWS, route, runner);
        assert_independent_of_threads(&kernel);
        assert_reports_and_stops(&kernel);
    }
}

#[test]
fn errors_name_their_cause() {
    let values = noise((10, 2, 3), 5);
    let (e, runner) = (series(&values), Runner::new(1));
    for windows in [&[][..], &[1, 1], &[2, 0]] {
        assert_invalid(cross_energy(e, None, windows, Route::Auto, runner), "increasing");
    }
    assert_invalid(cross_energy(e.columns(0..0), None, &[0], Route::Auto, runner), "empty");
    assert_invalid(cross_energy(e, Some(e.times(0..9)), &[0], Route::Auto, runner), "time steps");
}
