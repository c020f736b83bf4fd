//! The functions of `_core` that run causal filters over a `(T, n)` series of cells or components.

use matdecorr_core::Real;
use matdecorr_core::screen::{self as screening, Rules};
use matdecorr_core::smoothing::{
    self, Calendar, Output, Pooling, Rates, Regressions, Request, Sample, Season,
};
use ndarray::{Ix1, Ix2, Ix3, Ix4};
use numpy::prelude::*;
use numpy::{Element, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{borrow, count, empty, floats};
use crate::call::{exception, run};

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
            ceiling,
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

#[pyfunction]
#[pyo3(signature = (values, split, period, *, rules, threads))]
pub fn start_screen<'py>(
    values: &Object<'py>,
    split: i64,
    period: i64,
    rules: &Object<'py>,
    threads: i64,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        (split, period, rules): (usize, usize, &Rules),
        threads: i64,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let values = values.as_array();
        let found = run(py, threads, None, |x| screening::start(values, split, period, rules, x))?;
        Ok(found.into_pyarray(py))
    }
    let (split, period) = (count("split", split, 0)?, count("period", period, 1)?);
    by_dtype!(values, typed((split, period, &rules_of(rules)?), threads))
}

#[pyfunction]
#[pyo3(signature = (
    values, state, phases, *, limits, rules, split=None, origins=vec![], steps=vec![], noted=vec![],
    keeps_state=true, threads, progress=None
))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn screen<'py>(
    values: &Object<'py>,
    state: &Object<'py>,
    phases: &Object<'py>,
    limits: &Object<'py>,
    rules: &Object<'py>,
    split: Option<i64>,
    origins: Vec<i64>,
    steps: Vec<i64>,
    noted: Vec<i64>,
    keeps_state: bool,
    threads: i64,
    progress: Option<Py<PyAny>>,
) -> Tuple<'py> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        (state, request, rules, keeps_state): (&Object<'py>, screening::Request, &Rules, bool),
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> Tuple<'py> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let state = borrow::<F, Ix2>("state", state, "that of the values")?;
        let (values, state) = (values.as_array(), state.as_array());
        let (shape, count, origins) = (values.raw_dim(), values.ncols(), request.origins.len());
        let (cleaned, filled, flags) = (empty(py, shape)?, empty(py, shape)?, empty(py, shape)?);
        let next = empty(py, Ix2(state.nrows() * usize::from(keeps_state), count))?;
        let slots = empty(py, Ix3(request.noted.len(), origins, count))?;
        let seasonal = empty(py, Ix4(2, origins, request.steps.len(), count))?;
        let mut series = (cleaned.readwrite(), filled.readwrite(), flags.readwrite());
        let mut states = (next.readwrite(), slots.readwrite(), seasonal.readwrite());
        let output = screening::Output {
            cleaned: series.0.as_array_mut(),
            filled: series.1.as_array_mut(),
            flags: series.2.as_array_mut(),
            next: states.0.as_array_mut(),
            slots: states.1.as_array_mut(),
            seasonal: states.2.as_array_mut(),
        };
        run(py, threads, progress, |x| {
            screening::screen(values, state, request, rules, output, x)
        })?;
        (cleaned, filled, flags, next, slots, seasonal).into_pyobject(py)
    }
    let (phases, limits) = (borrow("phases", phases, "int64")?, floats("limits", limits)?);
    let request = screening::Request {
        phases: phases.as_array(),
        limits: limits.as_array(),
        split: split.map(|split| count("split", split, 0)).transpose()?,
        origins: &counts("origins", origins)?,
        steps: &counts("steps", steps)?,
        noted: &counts("noted", noted)?,
    };
    by_dtype!(values, typed((state, request, &rules_of(rules)?, keeps_state), threads, progress))
}

#[pyfunction]
pub fn smoothing_sizes(seasons: Vec<(i64, bool)>) -> PyResult<(usize, usize)> {
    let seasons = seasons_of(seasons)?;
    let (common, specific) = smoothing::widths(seasons.len());
    Ok((smoothing::slots(&seasons), common + specific))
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
#[pyo3(signature = (values, sizes, chosen, seasons, phases, steps, *, rates, threads))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn smoothing_design<'py>(
    values: &Object<'py>,
    sizes: Vec<i64>,
    chosen: &Object<'py>,
    seasons: Vec<(i64, bool)>,
    phases: &Object<'py>,
    steps: Vec<i64>,
    rates: &Object<'py>,
    threads: i64,
) -> PyResult<Bound<'py, PyArray2<f32>>> {
    fn typed<'py, F: Real + Element>(
        values: &Object<'py>,
        (sizes, chosen): (&[usize], &Object<'py>),
        (calendar, rates, steps): (Calendar, &Rates, &[usize]),
        threads: i64,
    ) -> PyResult<Bound<'py, PyArray2<f32>>> {
        let (py, values) = (values.py(), borrow::<F, Ix2>("values", values, EITHER)?);
        let chosen = borrow("chosen", chosen, "bool")?;
        let sample = Sample { values: values.as_array(), sizes, chosen: chosen.as_array() };
        let (common, specific) = smoothing::widths(calendar.seasons.len());
        let height = 1 + common + steps.len() * (specific + 1);
        let table = empty(py, Ix2(height, sample.rows().map_err(exception)?))?;
        let mut output = table.readwrite();
        let output = output.as_array_mut();
        run(py, threads, None, |x| smoothing::design(sample, calendar, rates, steps, output, x))?;
        Ok(table)
    }
    let (seasons, phases) = (seasons_of(seasons)?, borrow("phases", phases, "int64")?);
    let calendar = Calendar { seasons: &seasons, phases: phases.as_array() };
    let (sizes, steps) = (counts("sizes", sizes)?, counts("steps", steps)?);
    by_dtype!(values, typed((&sizes, chosen), (calendar, &rates_of(rates)?, &steps), threads))
}

#[pyfunction]
#[pyo3(signature = (
    table, seasons, *, scales, weights, starts, stops, steps, methods, growth, usual, earlier,
    threshold, span, ridge_rows, pooling_rows
))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn pooled_regressions<'py>(
    table: &Object<'py>,
    seasons: i64,
    scales: &Object<'py>,
    weights: &Object<'py>,
    starts: Vec<i64>,
    stops: &Object<'py>,
    steps: Vec<i64>,
    methods: &Object<'py>,
    growth: &Object<'py>,
    usual: &Object<'py>,
    earlier: &Object<'py>,
    threshold: f64,
    span: f64,
    ridge_rows: f64,
    pooling_rows: f64,
) -> Tuple<'py> {
    let (py, table) = (table.py(), borrow("table", table, "float32")?);
    let scales = borrow::<f32, Ix1>("scales", scales, "float32")?;
    let weights = borrow::<f32, Ix1>("weights", weights, "float32")?;
    let stops = borrow("stops", stops, "int64")?;
    let rows = Regressions {
        table: table.as_array(),
        common: smoothing::widths(count("seasons", seasons, 0)?).0,
        scales: scales.as_slice()?,
        weights: weights.as_slice()?,
        starts: &counts("starts", starts)?,
        stops: stops.as_array(),
    };
    let (methods, earlier) = (floats("methods", methods)?, floats("earlier", earlier)?);
    let (growth, usual) = (floats("growth", growth)?, floats("usual", usual)?);
    let pooling = Pooling {
        steps: &counts("steps", steps)?,
        methods: methods.as_array(),
        growth: growth.as_array(),
        usual: usual.as_array(),
        earlier: earlier.as_array(),
        threshold,
        span,
        ridge_rows,
        pooling_rows,
    };
    let (found, shares) = run(py, 1, None, |x| smoothing::pooled_regressions(rows, pooling, x))?;
    (found.into_pyarray(py), shares.into_pyarray(py)).into_pyobject(py)
}
