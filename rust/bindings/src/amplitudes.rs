//! Amplitudes: selecting basis states, and evaluating a model on them.

use numpy::{IntoPyArray, PyReadwriteArray1, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qsurrogate_core::amplitudes::{self, Context, Cut, Entry};
use qsurrogate_core::paths::Meter;

use crate::arrays::{In, ListsIn, ListsOut, Out, Rows, indices, lists_in, lists_out, rows_and_out};
use crate::circuit::shifts;
use crate::paths::{GradientsIn, Jacobian, gradients_in};
use crate::runtime::{isa, run, to_python};

/// The row and the column of each entry by turns, and its value.
type EntriesIn<'py> = (In<'py, i32>, In<'py, f64>);
type EntriesOut<'py> = (Out<'py, i32>, Out<'py, f64>);
/// The free angles of each axis, their slopes, and its constant.
type AxesOut<'py> = (ListsOut<'py>, Out<'py, f64>, Out<'py, f64>);
/// A model with its axes, its number of states, its D and most held back, and whether it is exact.
type BuiltOut<'py> = (State, AxesOut<'py>, usize, (f64, f64), bool);
type CutIn = (f64, f64, f64);

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Amplitudes(pub amplitudes::Amplitudes);

#[pymethods]
impl Amplitudes {
    fn is_selective(&self, generic: (In<f64>, In<f64>)) -> PyResult<bool> {
        self.0.is_selective([generic.0.as_slice()?, generic.1.as_slice()?]).map_err(to_python)
    }

    /// The work, and the model unless the state spreads. `limits` are the memory and the work.
    fn build<'py>(
        &self,
        py: Python<'py>,
        cut: CutIn,
        probes: Rows,
        generic: (In<f64>, In<f64>),
        limits: (usize, usize),
    ) -> PyResult<(usize, Option<BuiltOut<'py>>)> {
        let (probes, generic) =
            (probes.as_slice()?, [generic.0.as_slice()?, generic.1.as_slice()?]);
        let (isa, meter) = (isa(py), &Meter::new(limits.0).with_most_work(limits.1));
        let built = run(py, limits.1, |stop| {
            self.0.build(cut_in(cut), probes, generic, Context { isa, meter, stop })
        })?;
        let Some(own) = built else { return Ok((meter.work(), None)) };
        let axes = (
            lists_out(py, own.angles)?,
            own.slopes.into_pyarray(py),
            own.constants.into_pyarray(py),
        );
        let losses = (own.loss, own.most_held_back);
        Ok((meter.work(), Some((State(own.state), axes, own.num_states, losses, own.is_exact))))
    }

    /// Writes the values at a centre plus each of some shifts, and returns the work and each D.
    fn values<'py>(
        &self,
        py: Python<'py>,
        cut: CutIn,
        points: (In<f64>, ListsIn, In<f64>),
        mut out: PyReadwriteArray1<f64>,
        limits: (usize, usize),
    ) -> PyResult<(usize, Out<'py, f64>)> {
        let (points, out) =
            ((points.0.as_slice()?, &shifts(&points.1, &points.2)?), out.as_slice_mut()?);
        let (isa, meter) = (isa(py), &Meter::new(limits.0).with_most_work(limits.1));
        let losses = run(py, limits.1, |stop| {
            self.0.values(points, cut_in(cut), out, Context { isa, meter, stop })
        })?;
        Ok((meter.work(), losses.into_pyarray(py)))
    }
}

fn cut_in((cutoff, jitter, most_lost): CutIn) -> Cut {
    Cut { cutoff, jitter, most_lost }
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct State(amplitudes::State);

#[pymethods]
impl State {
    #[new]
    fn new(num_slots: usize, pairs: ListsIn, entries: Vec<EntriesIn>) -> PyResult<Self> {
        let of_output = |(slots, values): &EntriesIn| {
            let (slots, values): (Vec<u32>, _) = (indices(slots)?, values.as_slice()?);
            if slots.len() != 2 * values.len() {
                return Err(PyValueError::new_err("each entry needs a row and a column"));
            }
            let entry = |(&[row, column], &value): (&[u32; 2], &f64)| Entry { row, column, value };
            Ok(slots.as_chunks::<2>().0.iter().zip(values).map(entry).collect())
        };
        let entries = entries.iter().map(of_output).collect::<PyResult<_>>()?;
        amplitudes::State::new(num_slots, lists_in(&pairs)?, entries).map(Self).map_err(to_python)
    }

    #[getter]
    fn size(&self) -> usize {
        self.0.size()
    }

    /// The arguments that make it again.
    fn parts<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(usize, ListsOut<'py>, Vec<EntriesOut<'py>>)> {
        let of_output = |entries: &Vec<Entry>| {
            let slots = entries.iter().flat_map(|own| [own.row as i32, own.column as i32]);
            let values = Vec::from_iter(entries.iter().map(|own| own.value));
            (Vec::from_iter(slots).into_pyarray(py), values.into_pyarray(py))
        };
        let entries = self.0.entries.iter().map(of_output).collect();
        Ok((self.0.num_slots, lists_out(py, self.0.pairs.clone())?, entries))
    }

    /// As for a diagram.
    fn evaluate(
        &self,
        py: Python<'_>,
        theta: Rows,
        mut values: PyReadwriteArrayDyn<f64>,
        mut gradients: GradientsIn,
    ) -> PyResult<()> {
        let gradients = gradients_in(&theta, &mut gradients)?;
        let ((points, theta, values), isa) = (rows_and_out(&theta, &mut values)?, isa(py));
        // One point has no use for a second thread.
        let work = self.0.size().saturating_mul(points) / if points == 1 { 8 } else { 1 };
        run(py, work, |stop| self.0.evaluate(isa, (theta, points), None, (values, gradients), stop))
    }

    fn hessian_products(
        &self,
        py: Python<'_>,
        theta: Rows,
        directions: Rows,
        jacobian: &Jacobian,
        mut out: PyReadwriteArrayDyn<f64>,
    ) -> PyResult<()> {
        let (points, theta, out) = rows_and_out(&theta, &mut out)?;
        let (directions, isa) = (Some(directions.as_slice()?), isa(py));
        run(py, self.0.size().saturating_mul(4 * points), |stop| {
            let outs =
                (&mut vec![0.0; points * self.0.entries.len()][..], Some((&jacobian.0, out)));
            self.0.evaluate(isa, (theta, points), directions, outs, stop)
        })
    }
}
