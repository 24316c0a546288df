//! Pauli paths: building their blocks, and evaluating them.

use numpy::{IntoPyArray, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qsurrogate_core::circuit::Angle;
use qsurrogate_core::paths::{self, Block, Budget, Meter, Node};

use crate::arrays::{In, Out, Rows, indices, rows_and_out};
use crate::runtime::{isa, run, run_watched};

/// A block's nodes as (rotation, cosine child, sine child) in a row, its roots and their weights.
type BlockIn<'py> = (In<'py, i32>, In<'py, i32>, In<'py, f64>);
type BlockOut<'py> = (Out<'py, i32>, Out<'py, i32>, Out<'py, f64>);

fn block_in((nodes, roots, weights): &BlockIn) -> PyResult<Block> {
    let (nodes, rest) = nodes.as_slice()?.as_chunks();
    let (roots, weights): (Vec<u32>, _) = (indices(roots)?, weights.as_slice()?);
    if !rest.is_empty() || roots.len() != weights.len() {
        return Err(PyValueError::new_err("the arrays of a block do not fit each other"));
    }
    // A negative index becomes one that is too large, which the core refuses.
    let node = |&[rotation, cosine, sine]: &[i32; 3]| Node {
        rotation: rotation as u32,
        cosine: cosine as u32,
        sine,
    };
    let roots = roots.into_iter().zip(weights.iter().copied()).collect();
    Ok(Block { nodes: nodes.iter().map(node).collect(), roots })
}

fn block_out<'py>(py: Python<'py>, block: &Block) -> BlockOut<'py> {
    let fields = |node: &Node| [node.rotation as i32, node.cosine as i32, node.sine];
    let nodes: Vec<_> = block.nodes.iter().map(fields).collect();
    let (roots, weights): (Vec<_>, Vec<_>) =
        block.roots.iter().map(|&(root, weight)| (root as i32, weight)).unzip();
    (nodes.into_flattened().into_pyarray(py), roots.into_pyarray(py), weights.into_pyarray(py))
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Expansion(pub paths::Expansion);

#[pymethods]
impl Expansion {
    /// The axis of each rotation, or −1, and its origin.
    fn angles<'py>(&self, py: Python<'py>) -> (Out<'py, i64>, Out<'py, f64>) {
        let fields = |angle: &Angle| (angle.axis.map_or(-1, i64::from), angle.origin);
        let (axes, origins): (Vec<_>, Vec<_>) = self.0.rotations.angles.iter().map(fields).unzip();
        (axes.into_pyarray(py), origins.into_pyarray(py))
    }

    fn block_sizes(&self) -> Vec<usize> {
        self.0.block_sizes()
    }

    /// The observable of each block in a range, whether it is exact, and the block.
    ///
    /// `budget` is the cost of each axis and the budget of each term. `watch` is called now and
    /// then with the terms that are done and the bytes in use.
    fn build<'py>(
        &self,
        py: Python<'py>,
        blocks: (usize, usize),
        budget: (In<i64>, In<i64>),
        memory: usize,
        watch: Option<Py<PyAny>>,
    ) -> PyResult<Vec<(usize, bool, BlockOut<'py>)>> {
        let budget = Budget { costs: &indices(&budget.0)?, terms: &indices(&budget.1)? };
        let meter = Meter::new(memory);
        let watch = |py: Python<'_>| match &watch {
            Some(watch) => watch.call1(py, meter.read()).map(drop),
            None => Ok(()),
        };
        let built =
            run_watched(py, watch, |stop| self.0.build(blocks.0..blocks.1, budget, &meter, stop))?;
        watch(py)?;
        let out =
            |built: paths::Built| (built.observable, built.is_exact, block_out(py, &built.block));
        Ok(built.into_iter().map(out).collect())
    }
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Diagram(paths::Diagram);

#[pymethods]
impl Diagram {
    #[new]
    fn new(
        py: Python<'_>,
        num_axes: usize,
        angles: (In<i64>, In<f64>),
        blocks: Vec<BlockIn>,
    ) -> PyResult<Self> {
        let angle = |(&axis, &origin): (&i64, &f64)| Angle {
            axis: (axis >= 0).then(|| u32::try_from(axis).unwrap_or(u32::MAX)),
            origin,
        };
        let angles: Vec<_> =
            angles.0.as_slice()?.iter().zip(angles.1.as_slice()?).map(angle).collect();
        let blocks: Vec<_> = blocks.iter().map(block_in).collect::<PyResult<_>>()?;
        let work = blocks.iter().map(|block| 10 * block.nodes.len()).sum();
        run(py, work, |stop| paths::Diagram::new(num_axes, &angles, blocks, stop)).map(Self)
    }

    #[getter]
    fn num_nodes(&self) -> usize {
        self.0.num_nodes()
    }

    fn blocks<'py>(&self, py: Python<'py>) -> Vec<BlockOut<'py>> {
        self.0.blocks().map(|block| block_out(py, block)).collect()
    }

    /// Writes the values or the gradients at the rows of `theta`.
    fn evaluate(
        &self,
        py: Python<'_>,
        theta: Rows,
        gradients: bool,
        mut out: PyReadwriteArrayDyn<f64>,
    ) -> PyResult<()> {
        let (points, theta, out) = rows_and_out(&theta, &mut out)?;
        let evaluate = if gradients { paths::Diagram::gradients } else { paths::Diagram::values };
        let each = (self.0.num_nodes() / 4 + 4 * self.0.num_axes()) << (2 * u32::from(gradients));
        let isa = isa(py);
        run(py, each.saturating_mul(points), |stop| {
            evaluate(&self.0, isa, theta, points, out, stop)
        })
    }

    /// The values, rows and columns of entries on and below the diagonal, which add up.
    #[allow(clippy::type_complexity, reason = "this is what SciPy takes")]
    fn hessian<'py>(
        &self,
        py: Python<'py>,
        theta: In<f64>,
    ) -> PyResult<(Out<'py, f64>, (Out<'py, i64>, Out<'py, i64>))> {
        let (theta, isa) = (theta.as_slice()?, isa(py));
        let lower = run(py, 100 * self.0.num_nodes(), |stop| self.0.hessian(isa, theta, stop))?;
        let places = (lower.rows.into_pyarray(py), lower.columns.into_pyarray(py));
        Ok((lower.values.into_pyarray(py), places))
    }
}
