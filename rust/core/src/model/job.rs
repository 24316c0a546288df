//! One lane's task within a tile.

/// One point to evaluate, after differentiating along up to two of the model's used axes.
///
/// The model is linear in each axis's functions, so a derivative is a value with those replaced.
#[derive(Debug, Clone, Copy)]
pub(super) struct Job {
    pub row: usize,
    pub along: [Option<u32>; 2],
}

impl Job {
    pub fn at(row: usize) -> Self {
        Self { row, along: [None; 2] }
    }

    pub fn derive(self, axis: usize) -> Self {
        Self { row: self.row, along: [Some(axis as u32), self.along[0]] }
    }
}
