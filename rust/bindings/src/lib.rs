//! The extension module `matdecorr._core`. Its documentation is in `_core.pyi`.

mod arrays;
mod call;
mod filters;
mod text;

#[pyo3::pymodule]
mod _core {
    use matdecorr_core::cells::{self, Orders};
    use matdecorr_core::moment::{self, Function, Options};
    use matdecorr_core::{Path, Real, Route, Series, energy, exponential, scan};
    use ndarray::{ArrayView2, ArrayView3, IntoDimension, Ix1};
    use numpy::prelude::*;
    use numpy::{Element, PyArray2, PyArray3};
    use pyo3::exceptions::PyValueError;
    use pyo3::prelude::*;
    use pyo3::types::PyTuple;

    use crate::arrays::{SeriesArray, borrow, count, empty, floats};
    use crate::call::{exception, run};
    #[pymodule_export]
    use crate::filters::{
        pooled_regressions, screen, smooth, smoothing_design, smoothing_sizes, start_screen,
    };
    #[pymodule_export]
    use crate::text::split_columns;

    type Object<'py> = Bound<'py, PyAny>;
    type Matrix<'py> = Bound<'py, PyArray2<f64>>;

    #[pymodule_export]
    const FACTORIZATION: &str = matdecorr_core::FACTORIZATION;
    #[pymodule_export]
    const SCREEN_SLOTS: [&str; 17] = matdecorr_core::screen::SCREEN_SLOTS;
    #[pymodule_export]
    const INITIAL_SLOTS: [&str; 4] = matdecorr_core::screen::INITIAL_SLOTS;
    #[pymodule_export]
    const LANES: usize = matdecorr_core::LANES;
    #[pymodule_export]
    const LEVEL_PREDICTORS: [&str; matdecorr_core::smoothing::LEVEL_PREDICTORS.len()] =
        matdecorr_core::smoothing::LEVEL_PREDICTORS;
    #[pymodule_export]
    const MOST_WORDS: usize = matdecorr_core::delimited::MOST_WORDS;
    #[pymodule_export]
    const FEATURES: usize = matdecorr_core::smoothing::FEATURES;

    #[pyfunction]
    #[pyo3(signature = (
        y, scales, *, other=None, route="auto", function=None, threshold=0.0, threads, progress=None
    ))]
    #[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
    fn lag_moment<'py>(
        y: &Object<'py>,
        scales: &Object<'py>,
        other: Option<&Object<'py>>,
        route: &str,
        function: Option<&str>,
        threshold: f64,
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py>> {
        let py = y.py();
        let (y, other) = (SeriesArray::new("y", y)?, SeriesArray::other(other)?);
        let (y, other) = (y.view(), other.as_ref().map(SeriesArray::view));
        let scales = floats::<Ix1>("scales", scales)?.as_array().to_vec();
        let options = Options {
            route: Route::named(route).map_err(exception)?,
            function: function.map(Function::named).transpose().map_err(exception)?,
            threshold,
        };
        let moment = run(py, threads, progress, |runner| {
            moment::lag_moment(y, other, &scales, options, runner)
        })?;
        Ok(moment.into_pyarray(py))
    }

    #[pyfunction]
    #[pyo3(signature = (y, *, threads, progress=None))]
    fn time_gram<'py>(
        y: &Object<'py>,
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py>> {
        let (py, y) = (y.py(), SeriesArray::new("y", y)?);
        let y = y.view();
        Ok(run(py, threads, progress, |runner| moment::time_gram(y, runner))?.into_pyarray(py))
    }

    #[pyfunction]
    fn lag_weights<'py>(gram: &Object<'py>, scales: &Object<'py>) -> PyResult<Matrix<'py>> {
        let (py, gram) = (gram.py(), floats("gram", gram)?);
        let gram = gram.as_array();
        let scales = floats::<Ix1>("scales", scales)?.as_array().to_vec();
        Ok(run(py, 1, None, |runner| moment::lag_weights(gram, &scales, runner))?.into_pyarray(py))
    }

    #[pyfunction]
    #[pyo3(signature = (y, weights, *, threads, progress=None))]
    fn weighted_moment<'py>(
        y: &Object<'py>,
        weights: &Object<'py>,
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py>> {
        let py = y.py();
        let (y, weights) = (SeriesArray::new("y", y)?, floats("weights", weights)?);
        let (y, weights) = (y.view(), weights.as_array());
        let moment =
            run(py, threads, progress, |runner| moment::weighted_moment(y, weights, runner))?;
        Ok(moment.into_pyarray(py))
    }

    #[pyfunction]
    fn gram_route_is_cheaper(steps: i64, p: i64, q: i64, lags: i64) -> PyResult<bool> {
        let (p, q) = (count("p", p, 1)?, count("q", q, 1)?);
        Ok(moment::gram_route_is_cheaper(count("steps", steps, 1)?, p, q, count("lags", lags, 0)?))
    }

    #[pyfunction]
    #[pyo3(signature = (z, lags, *, other=None, path=None, threads, progress=None))]
    fn max_cross_correlation<'py>(
        z: &Object<'py>,
        lags: i64,
        other: Option<&Object<'py>>,
        path: Option<&str>,
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py>> {
        let py = z.py();
        let (z, other) = (SeriesArray::new("z", z)?, SeriesArray::other(other)?);
        let (z, other) = (z.view(), other.as_ref().map(SeriesArray::view));
        let lags = count("lags", lags, 0)?;
        let path = path.map_or(Ok(Path::best()), Path::named).map_err(exception)?;
        let largest = run(py, threads, progress, |runner| {
            scan::max_cross_correlation(z, other, lags, runner.with_path(path))
        })?;
        Ok(largest.into_pyarray(py))
    }

    #[pyfunction]
    fn scan_paths() -> Vec<&'static str> {
        Path::available().map(Path::name).collect()
    }

    #[pyfunction]
    #[pyo3(signature = (u, max_order, *, penalty=None, orders=None, floor=0.0, threads))]
    fn fit_cells<'py>(
        u: &Object<'py>,
        max_order: i64,
        penalty: Option<f64>,
        orders: Option<&Object<'py>>,
        floor: f64,
        threads: i64,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let (py, u) = (u.py(), SeriesArray::new("u", u)?);
        let (u, max_order) = (u.view(), count("max_order", max_order, 0)?);
        let given = orders.map(|orders| borrow("orders", orders, "int64")).transpose()?;
        let orders = match (penalty, &given) {
            (None, None) => Orders::Largest,
            (Some(penalty), None) => Orders::Penalized(penalty),
            (None, Some(given)) => Orders::Given(given.as_array()),
            _ => return Err(PyValueError::new_err("give penalty or orders, not both")),
        };
        let fits =
            run(py, threads, None, |runner| cells::fit_cells(u, max_order, orders, floor, runner))?;
        let arrays = (
            fits.coefficients.into_pyarray(py),
            fits.variance.into_pyarray(py),
            fits.autocovariance.into_pyarray(py),
            fits.orders.into_pyarray(py),
        );
        arrays.into_pyobject(py)
    }

    #[pyfunction]
    #[pyo3(signature = (u, coefficients, *, precision=None, threads))]
    fn filter_cells<'py>(
        u: &Object<'py>,
        coefficients: &Object<'py>,
        precision: Option<&Object<'py>>,
        threads: i64,
    ) -> PyResult<Object<'py>> {
        let (py, u) = (u.py(), SeriesArray::new("u", u)?);
        let coefficients = floats("coefficients", coefficients)?;
        let precision = precision.map(|precision| floats("precision", precision)).transpose()?;
        let model = (coefficients.as_array(), precision.as_ref().map(|array| array.as_array()));
        match u.view() {
            u @ Series::F32(_) => filtered::<f32>(py, u, model, threads),
            u @ Series::F64(_) => filtered::<f64>(py, u, model, threads),
        }
    }

    fn filtered<'py, F: Real + Element>(
        py: Python<'py>,
        u: Series,
        (coefficients, precision): (ArrayView3<f64>, Option<ArrayView2<f64>>),
        threads: i64,
    ) -> PyResult<Object<'py>> {
        let array = empty::<F, _>(py, u.dim().into_dimension())?;
        let mut output = array.try_readwrite()?;
        let output = output.as_array_mut();
        run(py, threads, None, |runner| {
            cells::filter_cells(u, coefficients, precision, output, runner)
        })?;
        Ok(array.into_any())
    }

    #[pyfunction]
    #[pyo3(signature = (values, limits, *, threads))]
    fn continued_expm1<'py>(
        values: &Object<'py>,
        limits: &Object<'py>,
        threads: i64,
    ) -> PyResult<Matrix<'py>> {
        let (py, values) = (values.py(), floats("values", values)?);
        let limits = floats("limits", limits)?;
        let (values, limits) = (values.as_array(), limits.as_array());
        let array = empty(py, values.raw_dim())?;
        let mut output = array.try_readwrite()?;
        let output = output.as_array_mut();
        run(py, threads, None, |runner| {
            exponential::continued_expm1(values, limits, output, runner)
        })?;
        Ok(array)
    }

    #[pyfunction]
    #[pyo3(signature = (e, windows, *, other=None, route="auto", threads, progress=None))]
    fn cross_energy<'py>(
        e: &Object<'py>,
        windows: Vec<i64>,
        other: Option<&Object<'py>>,
        route: &str,
        threads: i64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let py = e.py();
        let (e, other) = (SeriesArray::new("e", e)?, SeriesArray::other(other)?);
        let (e, other) = (e.view(), other.as_ref().map(SeriesArray::view));
        let windows = windows.into_iter().map(|window| count("windows", window, 0));
        let windows = windows.collect::<PyResult<Vec<_>>>()?;
        let route = Route::named(route).map_err(exception)?;
        let energy = run(py, threads, progress, |runner| {
            energy::cross_energy(e, other, &windows, route, runner)
        })?;
        Ok(energy.into_pyarray(py))
    }
}
