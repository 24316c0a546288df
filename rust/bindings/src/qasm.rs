//! The syntax tree of OpenQASM as nested tuples.

use std::collections::HashMap;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PySyntaxError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use qsurrogate_core::qasm::{self, Node};

use crate::runtime::run;

/// `words` keeps one object for each distinct text.
fn convert<'py, 'a>(
    py: Python<'py>,
    node: Node<'a>,
    words: &mut HashMap<&'a str, Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    match node {
        Node::Nothing => Ok(py.None().into_bound(py)),
        Node::Integer(number) => number.into_bound_py_any(py),
        Node::Real(number) => number.into_bound_py_any(py),
        Node::Text(text) => {
            Ok(words.entry(text).or_insert_with(|| PyString::new(py, text).into_any()).clone())
        }
        Node::List(items, _) => {
            let items = items.into_iter().map(|item| convert(py, item, words));
            Ok(PyTuple::new(py, items.collect::<PyResult<Vec<_>>>()?)?.into_any())
        }
    }
}

/// The statements. A `SyntaxError` holds the byte offset, and whether the text is too deep there.
#[pyfunction]
pub fn parse_qasm<'py>(
    py: Python<'py>,
    text: &str,
    is_version_2: bool,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let statements = run(py, 30 * text.len(), |_| Ok(qasm::parse(text, is_version_2)))?
        .map_err(|error| PySyntaxError::new_err(((error.offset, error.is_too_deep),)))?;
    let mut words = HashMap::new();
    statements.into_iter().map(|statement| convert(py, statement, &mut words)).collect()
}
