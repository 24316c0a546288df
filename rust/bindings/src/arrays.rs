//! Conversions between NumPy arrays and the core's types.

use std::ops::Deref;

use numpy::ndarray::{Dimension, Ix1, Ix2};
use numpy::prelude::*;
use numpy::{Element, PyArray, PyArray1, PyReadonlyArray, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qsurrogate_core::Lists;

use crate::runtime::to_python;

/// An array that the core can read as a slice. One that is not aligned or not in C order is copied:
/// Dask, for one, hands its workers views into a buffer at any offset.
pub struct Input<'py, T: Element, D: Dimension>(PyReadonlyArray<'py, T, D>);

impl<'py, T: Element, D: Dimension> FromPyObject<'_, 'py> for Input<'py, T, D> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArray<T, D>>()?;
        if array.is_c_contiguous() && array.is_aligned() {
            return Ok(Self(array.try_readonly()?));
        }
        Ok(Self(array.call_method0("copy")?.extract()?))
    }
}

impl<'py, T: Element, D: Dimension> Deref for Input<'py, T, D> {
    type Target = PyReadonlyArray<'py, T, D>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

pub type In<'py, T> = Input<'py, T, Ix1>;
pub type Rows<'py> = Input<'py, f64, Ix2>;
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
    theta: &'a Rows,
    out: &'a mut PyReadwriteArrayDyn<f64>,
) -> PyResult<(usize, &'a [f64], &'a mut [f64])> {
    if !out.is_c_contiguous() {
        return Err(PyValueError::new_err("the output must be in C order"));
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
