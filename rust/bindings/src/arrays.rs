//! Conversions between NumPy arrays and the core's types.

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qsurrogate_core::Lists;

use crate::runtime::to_python;

pub type In<'py, T> = PyReadonlyArray1<'py, T>;
pub type Out<'py, T> = Bound<'py, PyArray1<T>>;
/// The offsets and the items of [`Lists`].
pub type ListsIn<'py> = (In<'py, i64>, In<'py, i32>);
pub type ListsOut<'py> = (Out<'py, i64>, Out<'py, i32>);

/// Copies an array of indices, refusing any that the target type cannot hold.
pub fn indices<A: Element + Copy, B: TryFrom<A> + Default>(array: &In<A>) -> PyResult<Vec<B>> {
    let mut in_range = true;
    let convert = |&index: &A| {
        B::try_from(index).unwrap_or_else(|_| {
            in_range = false;
            B::default()
        })
    };
    let converted = array.as_slice()?.iter().map(convert).collect();
    if in_range {
        Ok(converted)
    } else {
        Err(PyValueError::new_err("an index is negative or too large"))
    }
}

/// The number of rows of `theta`, and both arrays in one piece.
pub fn rows_and_out<'a>(
    theta: &'a PyReadonlyArray2<f64>,
    out: &'a mut PyReadwriteArrayDyn<f64>,
) -> PyResult<(usize, &'a [f64], &'a mut [f64])> {
    if !(theta.is_c_contiguous() && out.is_c_contiguous()) {
        return Err(PyValueError::new_err("the arrays must be in C order"));
    }
    Ok((theta.shape()[0], theta.as_slice()?, out.as_slice_mut()?))
}

pub fn lists_in((starts, items): &ListsIn) -> PyResult<Lists> {
    Lists::new(indices(starts)?, indices(items)?).map_err(to_python)
}

pub fn lists_out(py: Python<'_>, lists: Lists) -> PyResult<ListsOut<'_>> {
    let (starts, items) = lists.into_parts();
    if items.iter().max().is_some_and(|&item| item > i32::MAX as u32) {
        return Err(PyValueError::new_err("an index does not fit 32 bits"));
    }
    let starts: Vec<i64> = starts.into_iter().map(|start| start as i64).collect();
    let items: Vec<i32> = items.into_iter().map(|item| item as i32).collect();
    Ok((starts.into_pyarray(py), items.into_pyarray(py)))
}

/// Lists with a number for each list or for each item.
pub fn weighted_out(
    py: Python<'_>,
    (lists, numbers): (Lists, Vec<f64>),
) -> PyResult<(ListsOut<'_>, Out<'_, f64>)> {
    Ok((lists_out(py, lists)?, numbers.into_pyarray(py)))
}
