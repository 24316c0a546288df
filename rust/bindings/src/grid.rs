//! Families of supports and their grids.

use numpy::{IntoPyArray, PyReadwriteArray1};
use pyo3::prelude::*;
use qsurrogate_core::grid::{self, AxisMaps, Factor, Placement};

use crate::arrays::{In, ListsIn, ListsOut, Out, indices, lists_in, lists_out, weighted_out};
use crate::runtime::{run, to_python};

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Family {
    family: grid::Family,
    /// A guess at the nanoseconds of one walk.
    work: usize,
}

#[pymethods]
impl Family {
    /// `factors` holds (axis, cost, width) for one factor after another.
    #[new]
    fn new(factors: In<i64>, order: usize, cones: Option<ListsIn>) -> PyResult<Self> {
        let factors: Vec<u32> = indices(&factors)?;
        let factor = |&[axis, cost, width]: &[u32; 3]| Factor { axis, cost, width };
        let factors: Vec<_> = factors.as_chunks().0.iter().map(factor).collect();
        let cones = cones.as_ref().map(lists_in).transpose()?;
        let supports = (factors.len() + 1).saturating_pow(order.min(64) as u32);
        let work = supports.saturating_mul(20 + cones.as_ref().map_or(0, |cones| cones.len()));
        Ok(Self {
            family: grid::Family::new(factors, order, cones.as_ref()).map_err(to_python)?,
            work,
        })
    }

    fn count(&self, py: Python<'_>, limit: usize) -> PyResult<Option<usize>> {
        run(py, self.work, |stop| self.family.count(limit, stop))
    }

    fn grid(&self, py: Python<'_>) -> PyResult<Grid> {
        run(py, self.work, |stop| grid::Grid::new(&self.family, stop)).map(Grid)
    }
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Grid(grid::Grid);

/// The fields of [`AxisMaps`].
type MapsIn<'py> = (In<'py, f64>, In<'py, i64>, In<'py, f64>);

fn with_maps<T>(maps: &MapsIn, work: impl FnOnce(AxisMaps) -> PyResult<T>) -> PyResult<T> {
    work(AxisMaps {
        matrices: maps.0.as_slice()?,
        starts: &indices(&maps.1)?,
        from_parent: maps.2.as_slice()?,
    })
}

/// Nanoseconds to treat each of so many points once, on one thread.
fn work(points: usize) -> usize {
    points.saturating_mul(8)
}

#[pymethods]
impl Grid {
    #[getter]
    fn num_points(&self) -> usize {
        self.0.num_points()
    }

    fn words<'py>(&self, py: Python<'py>, points: In<i64>) -> PyResult<ListsOut<'py>> {
        let points = indices(&points)?;
        lists_out(py, run(py, work(points.len()), |stop| self.0.words(&points, stop))?)
    }

    /// The words of `points` with each letter replaced by its axis, and the letters' shifts.
    fn shifts<'py>(
        &self,
        py: Python<'py>,
        points: In<i64>,
        axes: In<i64>,
        shifts: In<f64>,
    ) -> PyResult<(ListsOut<'py>, Out<'py, f64>)> {
        let (points, axes, shifts) = (indices(&points)?, indices(&axes)?, shifts.as_slice()?);
        weighted_out(
            py,
            run(py, work(points.len()), |stop| self.0.shifts(&points, &axes, shifts, stop))?,
        )
    }

    fn locate<'py>(&self, py: Python<'py>, words: ListsIn) -> PyResult<Out<'py, i64>> {
        let words = lists_in(&words)?;
        Ok(run(py, work(words.len()), |stop| self.0.locate(&words, stop))?.into_pyarray(py))
    }

    fn first_equal<'py>(
        &self,
        py: Python<'py>,
        centers: In<f64>,
        copies: usize,
        fundamentals: In<f64>,
        nodes: (In<i64>, In<f64>),
    ) -> PyResult<Out<'py, i64>> {
        let placement = Placement {
            centers: centers.as_slice()?,
            copies,
            fundamentals: fundamentals.as_slice()?,
            axes: &indices(&nodes.0)?,
            shifts: nodes.1.as_slice()?,
        };
        let work = work(self.0.num_points()).saturating_mul(copies.saturating_pow(2));
        Ok(run(py, work, |stop| self.0.first_equal(placement, stop))?.into_pyarray(py))
    }

    fn sweep(
        &self,
        py: Python<'_>,
        mut values: PyReadwriteArray1<f64>,
        maps: MapsIn,
        transpose: bool,
    ) -> PyResult<()> {
        let values = values.as_slice_mut()?;
        with_maps(&maps, |maps| {
            run(py, work(values.len()), |stop| self.0.sweep(values, maps, transpose, stop))
        })
    }

    fn matrix<'py>(
        &self,
        py: Python<'py>,
        maps: MapsIn,
    ) -> PyResult<(ListsOut<'py>, Out<'py, f64>)> {
        weighted_out(
            py,
            with_maps(&maps, |maps| run(py, usize::MAX, |stop| self.0.matrix(maps, stop)))?,
        )
    }

    fn regression_sums<'py>(
        &self,
        py: Python<'py>,
        coefficients: In<f64>,
        longest: usize,
    ) -> PyResult<(Out<'py, f64>, Out<'py, f64>)> {
        let coefficients = coefficients.as_slice()?;
        let (products, squares) = run(py, work(coefficients.len()), |stop| {
            self.0.regression_sums(coefficients, longest, stop)
        })?;
        Ok((products.into_pyarray(py), squares.into_pyarray(py)))
    }

    fn products(
        &self,
        py: Python<'_>,
        series: In<f64>,
        terms: usize,
        mut out: PyReadwriteArray1<f64>,
    ) -> PyResult<()> {
        let (series, out) = (series.as_slice()?, out.as_slice_mut()?);
        run(py, work(out.len()), |stop| self.0.products(series, terms, out, stop))
    }
}

#[pyfunction]
pub fn color<'py>(py: Python<'py>, cones: ListsIn, count: usize) -> PyResult<Out<'py, i64>> {
    let cones = lists_in(&cones)?;
    let work = cones.iter().map(|cone| cone.len().pow(2)).sum();
    Ok(run(py, work, |stop| grid::color(&cones, count, stop))?.into_pyarray(py))
}
