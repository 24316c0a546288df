//! The steps of an OpenQASM program as nested tuples.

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

/// The fields of [`qasm::Program`]. A `SyntaxError` holds the cause of a refusal and its offset.
#[pyfunction]
pub fn read_qasm<'py>(
    py: Python<'py>,
    text: &str,
    is_version_2: bool,
    gates: HashMap<String, (usize, usize)>,
    definitions: &str,
    most_steps: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let gates = gates.iter().map(|(name, counts)| (name.as_str(), *counts)).collect();
    let library = qasm::Library { gates, definitions, most_steps };
    let program = run(py, usize::MAX, |stop| Ok(qasm::read(text, is_version_2, &library, stop)))?
        .map_err(|refusal| PySyntaxError::new_err(((refusal.cause, refusal.offset),)))?;
    let mut words = HashMap::new();
    let mut all = |nodes: Vec<_>| {
        nodes.into_iter().map(|node| convert(py, node, &mut words)).collect::<PyResult<Vec<_>>>()
    };
    let (formulas, steps) = (all(program.formulas)?, all(program.steps)?);
    (
        program.num_qubits,
        program.is_physical,
        program.inputs,
        formulas,
        steps,
        program.permuted_calls,
    )
        .into_bound_py_any(py)
}
