//! The formulas are tested from Python, against a transcription. These test how the work is cut.

use ndarray::{Array1, Array2, Array3, Axis, s};

use super::*;
use crate::testing::{
    assert_independent_of_threads, assert_invalid, assert_reports_and_stops, noise, runners,
};
use crate::{LANES, Result, Runner};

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

fn table(values: &Array2<f64>, phases: &Array2<i64>, runner: Runner) -> Result<Array2<u32>> {
    let (length, count) = values.dim();
    let (sizes, (common, specific)) = ([count - 9, 0, 9], widths(2));
    let tiles = sizes.iter().map(|size| size.div_ceil(LANES)).sum();
    let chosen = Array2::from_shape_fn((length, tiles), |(time, tile)| (time + tile) % 3 == 0);
    let sample = Sample { values: values.view(), sizes: &sizes, chosen: chosen.view() };
    let calendar = Calendar { seasons: &SEASONS, phases: phases.view() };
    let mut found = Array2::zeros((1 + common + STEPS.len() * (specific + 1), sample.rows()?));
    design(sample, calendar, &RATES, &STEPS, found.view_mut(), runner)?;
    Ok(found.mapv(f32::to_bits))
}

#[test]
fn threads_share_the_bands_of_a_design() {
    let (values, phases) = (values(300, 200), phases(0, 300));
    assert_independent_of_threads(&|runner| table(&values, &phases, runner));
}

#[test]
fn no_instruction_set_changes_a_bit_of_the_sums() {
    let table = noise((14, 700, 1), 3).mapv(|x| x as f32);
    let columns = table.as_slice().unwrap().chunks(700).collect();
    let (ones, start) = ([1.0; 700], vec![faer::Col::zeros(13); 2]);
    let rows = huber::Rows { columns, scales: &ones, weights: &ones, bands: vec![0..9, 9..700] };
    let sums = |runner: Runner| rows.huber_sums(&start, 1.5, runner.path()).remove(1).products;
    runners().for_each(|runner| assert_eq!(sums(runner), sums(Runner::new(1))));
}

#[test]
fn a_phase_outside_its_season_is_refused() {
    let found = table(&values(9, 10), &(phases(0, 9) + 1), Runner::new(1));
    assert_invalid(found.map(drop), "a phase is outside");
}
