//! The functions of `_core` that run causal filters over a `(T, n)` series of cells or components.

use matdecorr_core::Real;
use matdecorr_core::screen::{self as screening, Rules};
use matdecorr_core::smoothing::{self, Calendar, Output, Rates, Request, Rows, Season};
use ndarray::{Ix1, Ix2, Ix3};
use numpy::prelude::*;
use numpy::{Element, PyArray2, PyReadwriteArray2};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{borrow, count, empty, floats};
use crate::call::run;

type Object<'py> = Bound<'py, PyAny>;
type Tuple<'py> = PyResult<Bound<'py, PyTuple>>;

const EITHER: &str = "float32 or float64";

/// Calls a generic function with the float type of `values`.
macro_rules! by_dtype {
    ($values:expr, $function:ident($($argument:expr),*)) => {
        match $values.is_instance_of::<PyArray2<f32>>() {
            true => $function::<f32>($values, $($argument),*),
            false => $function::<f64>($values, $($argument),*),
        }
    };
}

/// Fills a struct of settings from the attributes of a Python object that have the same names.
macro_rules! settings {
    ($object:expr, $kind:ident { $($field:ident),* }) => {
        $kind { $($field: $object.getattr(stringify!($field))?.extract()?),* }
    };
}

fn rules_of(rules: &Object) -> PyResult<Rules> {
    Ok(settings!(
        rules,
        Rules {
            ordinary_ratio,
            widening,
            ignored,
            apart,
            growth,
            trial,
            learning_cycles,
            level_rate,
            season_rate,
            phase_rate,
            fast_rate,
            slow_rate
        }
    ))
}

fn rates_of(rates: &Object) -> PyResult<Rates> {
    Ok(settings!(
        rates,
        Rates {
            means,
            reach,
            resistant,
            level_clip,
            index_clip,
            slopes,
            volatilities,
            features,
            indices,
            effects,
            slow_effect,
            window,
            amplitude
        }
    ))
}

fn counts(name: &str, values: Vec<i64>) -> PyResult<Vec<usize>> {
    values.into_iter().map(|value| count(name, value, 0)).collect()
}

fn seasons_of(seasons: Vec<(i64, bool)>) -> PyResult<Vec<Season>> {
    let season =
        |(phases, is_sharp)| Ok(Season { phases: count("a season", phases, 2)?, is_sharp });
    seasons.into_iter().map(season).collect()
}

fn writable<'py>(state: &Object<'py>) -> PyResult<PyReadwriteArray2<'py, f64>> {
    match state.cast::<PyArray2<f64>>() {
        Ok(array) if array.is_c_contiguous() && array.data().is_aligned() => {
            Ok(array.try_readwrite()?)
        }
        _ => Err(PyTypeError::new_err("state must be a contiguous matrix of float64")),
    }
}

#[pyfunction]
#[pyo3(signature = (values, state, period, *, rules, threads))]
pub fn start_screen<'py>(
    values: &Object<'py>,
    state: &Object<'py>,
    period: i64,
    rules: &Object<'py>,
    threads: i64,
) -> PyResult<()> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        state: &Object<'py>,
        period: usize,
        rules: &Rules,
        threads: i64,
    ) -> PyResult<()> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let mut state = writable(state)?;
        let (values, state) = (values.as_array(), state.as_array_mut());
        run(py, threads, None, |runner| screening::start(values, state, period, rules, runner))
    }
    by_dtype!(values, typed(state, count("period", period, 1)?, &rules_of(rules)?, threads))
}

#[pyfunction]
#[pyo3(signature = (values, state, phases, *, limits, rules, threads, progress=None))]
pub fn screen<'py>(
    values: &Object<'py>,
    state: &Object<'py>,
    phases: &Object<'py>,
    limits: &Object<'py>,
    rules: &Object<'py>,
    threads: i64,
    progress: Option<Py<PyAny>>,
) -> Tuple<'py> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        (state, phases, limits, rules): (&Object<'py>, &Object<'py>, &Object<'py>, &Rules),
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> Tuple<'py> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let (mut state, phases) = (writable(state)?, borrow("phases", phases, "int64")?);
        let (values, state, phases) = (values.as_array(), state.as_array_mut(), phases.as_array());
        let limits = borrow("limits", limits, "float64")?;
        let limits = limits.as_array();
        let (cleaned, flags) = run(py, threads, progress, |runner| {
            screening::screen(values, state, phases, limits, rules, runner)
        })?;
        (cleaned.into_pyarray(py), flags.into_pyarray(py)).into_pyobject(py)
    }
    by_dtype!(values, typed((state, phases, limits, &rules_of(rules)?), threads, progress))
}

#[pyfunction]
pub fn smoothing_sizes(seasons: Vec<(i64, bool)>) -> PyResult<(usize, usize, usize)> {
    let seasons = seasons_of(seasons)?;
    let (common, specific) = smoothing::widths(seasons.len());
    Ok((smoothing::slots(&seasons), smoothing::LANES, common + specific))
}

#[pyfunction]
#[pyo3(signature = (
    values, state, seasons, phases, *, rates, origins, steps, positions, coefficients, bands, kept,
    threads, progress=None
))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn smooth<'py>(
    values: &Object<'py>,
    state: &Object<'py>,
    seasons: Vec<(i64, bool)>,
    phases: &Object<'py>,
    rates: &Object<'py>,
    origins: Vec<i64>,
    steps: Vec<i64>,
    positions: Vec<f64>,
    coefficients: &Object<'py>,
    bands: &Object<'py>,
    kept: i64,
    threads: i64,
    progress: Option<Py<PyAny>>,
) -> Tuple<'py> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        (state, calendar, rates, request, kept): (&Object<'py>, Calendar, &Rates, Request, usize),
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> Tuple<'py> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let state = borrow::<F, Ix3>("state", state, "that of the values")?;
        let (values, state) = (values.as_array(), state.as_array());
        let (count, (tiles, slots, lanes)) = (values.ncols(), state.dim());
        let forecasts = empty(py, Ix3(request.origins.len(), request.steps.len(), count))?;
        let next = empty(py, Ix3(tiles, kept.min(slots), lanes))?;
        let mut borrowed = (forecasts.try_readwrite()?, next.try_readwrite()?);
        let output =
            Output { forecasts: borrowed.0.as_array_mut(), next: borrowed.1.as_array_mut() };
        run(py, threads, progress, |runner| {
            smoothing::smooth(values, state, calendar, rates, request, output, runner)
        })?;
        (forecasts, next).into_pyobject(py)
    }
    let (seasons, phases) = (seasons_of(seasons)?, borrow("phases", phases, "int64")?);
    let (origins, steps) = (counts("origins", origins)?, counts("steps", steps)?);
    let coefficients = floats::<Ix3>("coefficients", coefficients)?;
    let bands = borrow("bands", bands, "int64")?;
    let calendar = Calendar { seasons: &seasons, phases: phases.as_array() };
    let (coefficients, bands) = (coefficients.as_array(), bands.as_array());
    let request =
        Request { origins: &origins, steps: &steps, positions: &positions, coefficients, bands };
    by_dtype!(
        values,
        typed(
            (state, calendar, &rates_of(rates)?, request, count("kept", kept, 0)?),
            threads,
            progress
        )
    )
}

#[pyfunction]
#[pyo3(signature = (values, chosen, seasons, phases, steps, *, rates, threads))]
pub fn smoothing_design<'py>(
    values: &Object<'py>,
    chosen: &Object<'py>,
    seasons: Vec<(i64, bool)>,
    phases: &Object<'py>,
    steps: Vec<i64>,
    rates: &Object<'py>,
    threads: i64,
) -> Tuple<'py> {
    let (py, values) = (values.py(), floats::<Ix2>("values", values)?);
    let (chosen, phases) = (borrow("chosen", chosen, "bool")?, borrow("phases", phases, "int64")?);
    let (seasons, steps) = (seasons_of(seasons)?, counts("steps", steps)?);
    let calendar = Calendar { seasons: &seasons, phases: phases.as_array() };
    let (values, chosen) = (values.as_array(), chosen.as_array());
    let rates = rates_of(rates)?;
    let found = run(py, threads, None, |runner| {
        smoothing::design(values, chosen, calendar, &rates, &steps, runner)
    })?;
    (found.common.into_pyarray(py), found.specific.into_pyarray(py)).into_pyobject(py)
}

#[pyfunction]
#[pyo3(signature = (common, specific, *, scales, weights, edges, coefficients, threshold, threads))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn huber_sums<'py>(
    common: &Object<'py>,
    specific: &Object<'py>,
    scales: &Object<'py>,
    weights: &Object<'py>,
    edges: Vec<i64>,
    coefficients: &Object<'py>,
    threshold: f64,
    threads: i64,
) -> Tuple<'py> {
    let (py, edges) = (common.py(), counts("edges", edges)?);
    let (common, specific) = (floats("common", common)?, floats("specific", specific)?);
    let (scales, weights) = (floats::<Ix1>("scales", scales)?, floats("weights", weights)?);
    let coefficients = floats("coefficients", coefficients)?;
    let coefficients = coefficients.as_array();
    let rows = Rows {
        common: common.as_array(),
        specific: specific.as_array(),
        scales: scales.as_array(),
        weights: weights.as_array(),
        edges: &edges,
    };
    let (sums, masses) = run(py, threads, None, |runner| {
        smoothing::huber_sums(rows, coefficients, threshold, runner)
    })?;
    (sums.into_pyarray(py), masses.into_pyarray(py)).into_pyobject(py)
}
