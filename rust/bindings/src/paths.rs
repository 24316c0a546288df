//! Pauli paths: building their blocks, and evaluating them.

use numpy::{IntoPyArray, PyArrayMethods, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qsurrogate_core::circuit::Angle;
use qsurrogate_core::paths::{self, Block, Budget, Cut, Cutoff, Meter};

use crate::arrays::{In, ListsIn, Out, Rows, indices, lists_in, rows_and_out};
use crate::runtime::{isa, run, run_watched, to_python};

/// A block's nodes as (rotation, cosine child, sine child) in a row, its roots and their weights.
type BlockIn<'py> = (In<'py, i32>, In<'py, i32>, In<'py, f64>);
type BlockOut<'py> = (Out<'py, i32>, Out<'py, i32>, Out<'py, f64>);

type MomentsOut<'py> = (f64, f64, Out<'py, f64>);
type TriangleOut<'py> = (Out<'py, f64>, (Out<'py, i64>, Out<'py, i64>));
type BuiltOut<'py> = (usize, bool, [f64; 4], BlockOut<'py>);

#[derive(FromPyObject)]
enum CutIn<'py> {
    /// The cost of each axis, the budget of each term, and the most nodes of a trial. This is tried
    /// first, as NumPy would take a single cost for a number.
    ByOrder(In<'py, i64>, In<'py, i64>, Option<usize>),
    /// The cutoff, a row of angles for each probe, and the work that is expected.
    BySize(f64, Rows<'py>, f64),
}

impl CutIn<'_> {
    fn with<T>(&self, py: Python<'_>, job: impl FnOnce(Cut) -> PyResult<T>) -> PyResult<T> {
        match self {
            Self::ByOrder(costs, terms, most_nodes) => {
                let (costs, terms) = (&indices(costs)?, &indices(terms)?);
                job(Cut::ByOrder(Budget { costs, terms, most_nodes: *most_nodes }))
            }
            Self::BySize(size, probes, work) => {
                let (size, probes, isa) = (*size, probes.as_slice()?, isa(py));
                job(Cut::BySize(Cutoff { size, probes, isa, expected_work: *work }))
            }
        }
    }
}

/// Where to write gradients, if they are wanted, and by which coordinates.
pub type GradientsIn<'py> = Option<(Py<Jacobian>, PyReadwriteArrayDyn<'py, f64>)>;

pub fn gradients_in<'a>(
    theta: &'a Rows,
    gradients: &'a mut GradientsIn,
) -> PyResult<Option<(&'a paths::Jacobian, &'a mut [f64])>> {
    let Some((jacobian, out)) = gradients else { return Ok(None) };
    Ok(Some((&jacobian.get().0, rows_and_out(theta, out)?.2)))
}

fn block_in((nodes, roots, weights): &BlockIn) -> PyResult<Block> {
    let (nodes, rest) = nodes.as_slice()?.as_chunks::<3>();
    let (roots, weights): (Vec<u32>, _) = (indices(roots)?, weights.as_slice()?);
    if !rest.is_empty() || roots.len() != weights.len() {
        return Err(PyValueError::new_err("the arrays of a block do not fit each other"));
    }
    // A negative index becomes one that is too large, which the core refuses.
    let nodes = bytemuck::cast_slice(nodes).to_vec();
    let roots = roots.into_iter().zip(weights.iter().copied()).collect();
    Ok(Block { nodes, roots })
}

fn block_out<'py>(py: Python<'py>, block: Block) -> BlockOut<'py> {
    let nodes: Vec<i32> = bytemuck::cast_vec(block.nodes);
    let (roots, weights): (Vec<_>, Vec<_>) =
        block.roots.iter().map(|&(root, weight)| (root as i32, weight)).unzip();
    (nodes.into_pyarray(py), roots.into_pyarray(py), weights.into_pyarray(py))
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Expansion(pub paths::Expansion);

#[pymethods]
impl Expansion {
    /// The axis of each rotation, or −1, its origin and its scale.
    fn angles<'py>(&self, py: Python<'py>) -> (Out<'py, i64>, Out<'py, f64>, Out<'py, f64>) {
        let fields = |angle: &Angle| (angle.axis.map_or(-1, i64::from), angle.origin, angle.scale);
        let (axes, origins, scales): (Vec<_>, Vec<_>, Vec<_>) =
            self.0.rotations.angles.iter().map(fields).collect();
        (axes.into_pyarray(py), origins.into_pyarray(py), scales.into_pyarray(py))
    }

    /// The number of rotations in all blocks together.
    #[getter]
    fn size(&self) -> usize {
        self.0.size
    }

    fn block_sizes(&self, py: Python<'_>, cut: CutIn) -> PyResult<Vec<usize>> {
        cut.with(py, |cut| run(py, usize::MAX, |stop| self.0.block_sizes(cut, stop)))
    }

    /// The work of the blocks in a range or of all, and for each its observable,
    /// whether it dropped anything, the sums of that, and the block.
    ///
    /// `watch` is called now and then with the terms that are done and the bytes in use.
    fn build<'py>(
        &self,
        py: Python<'py>,
        blocks: Option<(usize, usize, usize)>,
        cut: CutIn,
        limits: (usize, usize),
        watch: Option<Py<PyAny>>,
    ) -> PyResult<(usize, Vec<BuiltOut<'py>>)> {
        let blocks = blocks.map(|(first, end, count)| (first..end, count));
        let meter = Meter::new(limits.0).with_most_work(limits.1);
        let watch = |py: Python<'_>| match &watch {
            Some(watch) => watch.call1(py, meter.read()).map(drop),
            None => Ok(()),
        };
        let built = cut.with(py, |cut| {
            run_watched(py, watch, |stop| self.0.build(blocks, cut, &meter, stop))
        })?;
        watch(py)?;
        let out = |paths::Built { observable, block, dropped }| {
            let sums = [dropped.sum, dropped.squares, dropped.undamped, dropped.barely_kept];
            (observable, dropped.any, sums, block_out(py, block))
        };
        Ok((meter.work(), built.into_iter().map(out).collect()))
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
        angles: (In<i64>, In<f64>, In<f64>),
        outputs: Vec<Vec<BlockIn>>,
    ) -> PyResult<Self> {
        let angle = |((&axis, &origin), &scale): ((&i64, &f64), &f64)| Angle {
            axis: (axis >= 0).then(|| u32::try_from(axis).unwrap_or(u32::MAX)),
            origin,
            scale,
        };
        let angles: Vec<_> = angles
            .0
            .as_slice()?
            .iter()
            .zip(angles.1.as_slice()?)
            .zip(angles.2.as_slice()?)
            .map(angle)
            .collect();
        let blocks_in = |blocks: &Vec<BlockIn>| blocks.iter().map(block_in).collect();
        let outputs: Vec<Vec<_>> = outputs.iter().map(blocks_in).collect::<PyResult<_>>()?;
        let work = outputs.iter().flatten().map(|block| 10 * block.nodes.len()).sum();
        run(py, work, |stop| paths::Diagram::new(num_axes, &angles, outputs, stop)).map(Self)
    }

    #[getter]
    fn num_nodes(&self) -> usize {
        self.0.num_nodes()
    }

    fn worths(&self, py: Python<'_>, probes: Rows) -> PyResult<Worths> {
        let (probes, isa) = (probes.as_slice()?, isa(py));
        run(py, 20 * self.0.num_nodes(), |stop| self.0.worths(isa, probes, stop)).map(Worths)
    }

    fn thinned(&self, py: Python<'_>, worths: &Worths, least: In<f64>) -> PyResult<Self> {
        let least = least.as_slice()?;
        run(py, 10 * self.0.num_nodes(), |stop| self.0.thinned(&worths.0, least, stop)).map(Self)
    }

    fn plus(&self, py: Python<'_>, constants: In<f64>) -> PyResult<Self> {
        let constants = constants.as_slice()?;
        run(py, self.0.num_nodes(), |_| self.0.plus(constants)).map(Self)
    }

    /// For each output its mean, its variance and that of each slope, if the paths are orthogonal.
    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Option<Vec<MomentsOut<'py>>>> {
        let found = run(py, 20 * self.0.num_nodes(), |stop| self.0.moments(stop))?;
        let each = found.map(Vec::into_iter);
        Ok(each.map(|all| {
            all.map(|own| (own.mean, own.variance, own.slopes.into_pyarray(py))).collect()
        }))
    }

    /// The blocks of each output.
    fn blocks<'py>(&self, py: Python<'py>) -> Vec<Vec<BlockOut<'py>>> {
        self.0.blocks().map(|own| own.map(|block| block_out(py, block.clone())).collect()).collect()
    }

    /// Writes the values of all outputs at each row of `theta`. Given a Jacobian and an array, it
    /// writes the gradients too.
    fn evaluate(
        &self,
        py: Python<'_>,
        theta: Rows,
        mut values: PyReadwriteArrayDyn<f64>,
        mut gradients: GradientsIn,
    ) -> PyResult<()> {
        let gradients = gradients_in(&theta, &mut gradients)?;
        let (points, theta, values) = rows_and_out(&theta, &mut values)?;
        let each = self.0.num_nodes() / 4 + 4 * self.0.num_axes() + 8 * self.0.num_outputs();
        let each = if gradients.is_some() { 4 * each } else { each };
        // One point has no use for a second thread.
        let each = if points == 1 { each / 8 } else { each };
        let isa = isa(py);
        run(py, each.saturating_mul(points), |stop| match gradients {
            Some((jacobian, out)) => {
                self.0.values_and_gradients(isa, (theta, points), jacobian, [values, out], stop)
            }
            None => self.0.values(isa, theta, points, values, stop),
        })
    }

    /// Writes the products of the Hessians at each row of `theta` with a row of `directions`.
    fn hessian_products(
        &self,
        py: Python<'_>,
        theta: Rows,
        directions: Rows,
        jacobian: &Jacobian,
        mut out: PyReadwriteArrayDyn<f64>,
    ) -> PyResult<()> {
        let (points, theta, out) = rows_and_out(&theta, &mut out)?;
        let (directions, isa) = (directions.as_slice()?, isa(py));
        let each = 2 * self.0.num_nodes() + 32 * self.0.num_axes() + 32 * self.0.num_outputs();
        run(py, each.saturating_mul(points), |stop| {
            let out = [&mut vec![0.0; points * self.0.num_outputs()][..], out];
            self.0.derivatives_along(isa, (theta, points), directions, &jacobian.0, out, stop)
        })
    }

    /// For each output the values, rows and columns of entries on and below the diagonal, which add up.
    fn hessians<'py>(&self, py: Python<'py>, theta: In<f64>) -> PyResult<Vec<TriangleOut<'py>>> {
        let (theta, isa) = (theta.as_slice()?, isa(py));
        let all = run(py, 100 * self.0.num_nodes(), |stop| self.0.hessians(isa, theta, stop))?;
        let out = |paths::Triangle { rows, columns, values }| {
            (values.into_pyarray(py), (rows.into_pyarray(py), columns.into_pyarray(py)))
        };
        Ok(all.into_iter().map(out).collect())
    }
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Jacobian(pub paths::Jacobian);

#[pymethods]
impl Jacobian {
    #[new]
    fn new(columns: ListsIn, slopes: In<f64>, width: usize) -> PyResult<Self> {
        paths::Jacobian::new(lists_in(&columns)?, slopes.to_vec()?, width)
            .map(Self)
            .map_err(to_python)
    }
}

#[pyclass(frozen, module = "qsurrogate._core")]
pub struct Worths(paths::Worths);
