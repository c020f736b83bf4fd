//! Checked views of NumPy arguments.

use matdecorr_core::Series;
use ndarray::Dimension;
use numpy::prelude::*;
use numpy::{Element, Ix3, PyArray, PyReadonlyArray, PyReadonlyArray3, PyUntypedArray};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

/// A borrowed three-dimensional array of either float type.
pub enum SeriesArray<'py> {
    F32(PyReadonlyArray3<'py, f32>),
    F64(PyReadonlyArray3<'py, f64>),
}

impl<'py> SeriesArray<'py> {
    pub fn new(name: &str, value: &Bound<'py, PyAny>) -> PyResult<Self> {
        const DTYPES: &str = "float32 or float64";
        if value.is_instance_of::<PyArray<f32, Ix3>>() {
            borrow(name, value, DTYPES).map(Self::F32)
        } else {
            borrow(name, value, DTYPES).map(Self::F64)
        }
    }

    pub fn other(value: Option<&Bound<'py, PyAny>>) -> PyResult<Option<Self>> {
        value.map(|value| Self::new("other", value)).transpose()
    }

    pub fn view(&self) -> Series<'_> {
        match self {
            Self::F32(array) => array.as_array().into(),
            Self::F64(array) => array.as_array().into(),
        }
    }
}

pub fn floats<'py, D: Dimension>(
    name: &str,
    value: &Bound<'py, PyAny>,
) -> PyResult<PyReadonlyArray<'py, f64, D>> {
    borrow(name, value, "float64")
}

/// Borrows an array of the element type called `dtype`.
pub fn borrow<'py, T: Element, D: Dimension>(
    name: &str,
    value: &Bound<'py, PyAny>,
    dtype: &str,
) -> PyResult<PyReadonlyArray<'py, T, D>> {
    let Ok(array) = value.cast::<PyUntypedArray>() else {
        let found = value.get_type().name()?;
        return Err(PyTypeError::new_err(format!("{name} must be a NumPy array, got {found}")));
    };
    if let Some(wanted) = D::NDIM.filter(|&wanted| wanted != array.ndim()) {
        let found = array.ndim();
        return Err(PyValueError::new_err(format!(
            "{name} must have {wanted} dimensions, got {found}"
        )));
    }
    let Ok(typed) = value.cast::<PyArray<T, D>>() else {
        let found = array.dtype();
        return Err(PyTypeError::new_err(format!("{name} must have dtype {dtype}, got {found}")));
    };
    // Rust cannot read misaligned values, such as a field of packed records, where they lie.
    let whole_steps = typed.strides().iter().all(|stride| stride % size_of::<T>() as isize == 0);
    if !(whole_steps && typed.data().is_aligned())
        || (typed.is_empty() && typed.strides().iter().any(|&stride| stride < 0))
    {
        return Ok(value.call_method0("copy")?.cast_into::<PyArray<T, D>>()?.try_readonly()?);
    }
    Ok(typed.try_readonly()?)
}

/// A C-ordered array for a kernel to fill.
///
/// NumPy's allocator asks for huge pages, which saves most of the page faults.
pub fn empty<'py, T: Element, D: Dimension>(
    py: Python<'py>,
    shape: D,
) -> PyResult<Bound<'py, PyArray<T, D>>> {
    static EMPTY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let array =
        EMPTY.import(py, "numpy", "empty")?.call1((shape.slice(), numpy::dtype::<T>(py)))?;
    Ok(array.cast_into()?)
}

/// An integer argument that must be at least `least`.
pub fn count(name: &str, value: i64, least: usize) -> PyResult<usize> {
    let allowed = usize::try_from(value).ok().filter(|&value| value >= least);
    allowed.ok_or_else(|| {
        PyValueError::new_err(format!("{name} must be at least {least}, got {value}"))
    })
}
