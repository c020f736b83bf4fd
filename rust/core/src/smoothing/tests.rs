//! The formulas are tested from Python, against a transcription. These test how the work is cut.

use ndarray::{Array1, Array2, Array3, Axis, s};

use super::*;
use crate::testing::{
    assert_independent_of_threads, assert_invalid, assert_reports_and_stops, noise, runners,
};
use crate::{Result, Runner};

const SEASONS: [Season; 2] =
    [Season { phases: 3, is_sharp: true }, Season { phases: 7, is_sharp: false }];
const RATES: Rates = Rates {
    means: [0.2, 0.5, 0.07, 0.02, 0.0],
    reach: 10.0,
    resistant: [0.5, 0.1],
    level_clip: 1.5,
    index_clip: 2.5,
    slopes: [0.01, 0.05],
    volatilities: [0.15, 0.02],
    features: 0.01,
    indices: [0.3, 0.05],
    effects: [1.0, 0.35],
    slow_effect: 0.08,
    window: (0.05, 15),
    amplitude: [0.3, 0.3, 3.0],
};
const STEPS: [usize; 2] = [1, 4];

fn values(length: usize, count: usize) -> Array2<f64> {
    noise((length, count, 1), 1).remove_axis(Axis(2)).mapv(|x| if x > 0.9 { f64::NAN } else { x })
}

fn phases(start: usize, length: usize) -> Array2<i64> {
    Array2::from_shape_fn((2, length + 4), |(k, time)| ((start + time) % SEASONS[k].phases) as i64)
}

/// The forecasts from the end of the values, which are given in two pieces.
fn forecasts(values: &Array2<f64>, cut: usize, runner: Runner) -> Result<Array3<f64>> {
    let (length, count) = values.dim();
    let (common, specific) = widths(2);
    let coefficients = noise((2, 3, common + specific), 2);
    let bands = Array1::from_shape_fn(count, |component| component as i64 % 3);
    let mut state = Array3::zeros((count.div_ceil(LANES), slots(&SEASONS), LANES));
    let mut found = Array3::from_elem((1, STEPS.len(), count), f64::NAN);
    for (start, stop) in [(0, cut), (cut, length)].into_iter().filter(|(a, b)| a < b) {
        let (phases, origins) = (phases(start, stop - start), [stop - start]);
        let calendar = Calendar { seasons: &SEASONS, phases: phases.view() };
        let (coefficients, bands) = (coefficients.view(), bands.view());
        let request = Request {
            origins: &origins,
            steps: &STEPS,
            positions: &[0.0, 0.6],
            coefficients,
            bands,
        };
        let mut next = Array3::from_elem(state.dim(), f64::NAN);
        let output = Output { forecasts: found.view_mut(), next: next.view_mut() };
        smooth(
            values.slice(s![start..stop, ..]),
            state.view(),
            calendar,
            &RATES,
            request,
            output,
            runner,
        )?;
        state = next;
    }
    Ok(found)
}

#[test]
fn no_instruction_set_or_cut_changes_a_bit() {
    let values = values(60, 21);
    let expected = forecasts(&values, 0, Runner::new(1)).unwrap();
    assert!(expected.iter().all(|x| x.is_finite()));
    for (runner, cut) in runners().zip([5, 31, 60]) {
        assert_eq!(forecasts(&values, cut, runner).unwrap(), expected);
    }
}

#[test]
fn threads_share_the_components_and_can_be_stopped() {
    let values = values(200, 400);
    assert_independent_of_threads(&|runner| forecasts(&values, 200, runner));
    assert_reports_and_stops(&|runner| forecasts(&values, 200, runner));
}

#[test]
fn threads_share_the_rows_of_a_design_and_of_its_sums() {
    let (values, phases) = (values(200, 200), phases(0, 200));
    let (chosen, edges) = (values.mapv(|x| x < 0.0), [0, 700, 700, 15_000]);
    assert_independent_of_threads(&|runner| {
        let calendar = Calendar { seasons: &SEASONS, phases: phases.view() };
        let found = design(values.view(), chosen.view(), calendar, &RATES, &STEPS, runner)?;
        let ones = Array1::ones(found.common.nrows());
        let (common, specific) =
            (found.common.slice(s![.., ..-1]), found.specific.slice(s![1, .., ..]));
        let rows =
            Rows { common, specific, scales: ones.view(), weights: ones.view(), edges: &edges };
        let coefficients = Array2::zeros((3, common.ncols() + specific.ncols() - 1));
        huber_sums(rows, coefficients.view(), 2.0, runner)
    });
}

#[test]
fn a_phase_outside_its_season_is_refused() {
    let (values, phases) = (values(9, 2), phases(0, 9) + 1);
    let calendar = Calendar { seasons: &SEASONS, phases: phases.view() };
    let found = design(
        values.view(),
        values.mapv(|_| true).view(),
        calendar,
        &RATES,
        &STEPS,
        Runner::new(1),
    );
    assert_invalid(found.map(drop), "a phase is outside");
}
