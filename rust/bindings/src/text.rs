//! The splitting of delimited text.

use matdecorr_core::delimited::{self, Dictionary, Layout};
use numpy::prelude::*;
use numpy::{Ix2, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays::empty;

type Cells<'py> = Vec<Bound<'py, PyList>>;
type Columns<'py> = (Bound<'py, PyArray2<f64>>, Cells<'py>, Bound<'py, PyArray2<i32>>, Cells<'py>);

#[pyfunction]
#[pyo3(signature = (text, span, shape, *, separator, decimal, numeric, textual))]
#[expect(clippy::too_many_arguments, reason = "Python passes these by keyword")]
pub fn split_columns<'py>(
    py: Python<'py>,
    text: &[u8],
    span: (usize, usize),
    shape: (usize, usize),
    separator: u8,
    decimal: u8,
    numeric: Vec<usize>,
    textual: Vec<usize>,
) -> PyResult<Option<Columns<'py>>> {
    let (lines, width) = shape;
    let fits = numeric.iter().chain(&textual).all(|&column| column < width);
    let Some(text) = text.get(span.0..span.1).filter(|_| fits && i32::try_from(lines).is_ok())
    else {
        return Err(PyValueError::new_err("the span or a column lies outside the text"));
    };
    let layout = Layout { separator, decimal, lines, width, numeric: &numeric, textual: &textual };
    let numbers = empty(py, Ix2(numeric.len(), lines))?;
    let codes = empty(py, Ix2(textual.len(), lines))?;
    let found = {
        let (mut numbers, mut codes) = (numbers.readwrite(), codes.readwrite());
        let (numbers, codes) = (numbers.as_slice_mut()?, codes.as_slice_mut()?);
        py.detach(|| delimited::split(text, &layout, numbers, codes))
    };
    let listed = |dictionaries: Vec<Dictionary>| -> PyResult<Cells<'py>> {
        let list =
            |x: &Dictionary| PyList::new(py, x.cells.iter().map(|x| String::from_utf8_lossy(x)));
        dictionaries.iter().map(list).collect()
    };
    found.map(|(words, texts)| Ok((numbers, listed(words)?, codes, listed(texts)?))).transpose()
}
