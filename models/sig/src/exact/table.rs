//! A dense table of weights, held as logarithms so that none is too large or too small.

use std::hash::{Hash, Hasher};

use crate::cancel;

/// The logarithm of a weight of zero.
pub const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// A set of axes is a 64-bit mask.
pub const MAX_AXES: usize = 62;

/// The last axis changes fastest. A relation holds only 0 and [`IMPOSSIBLE`].
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub dims: Vec<u32>,
    pub logs: Vec<f64>,
}

/// No entry is NaN.
impl Eq for Table {}

impl Hash for Table {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.dims.hash(state);
        self.logs.iter().for_each(|log| state.write_u64((log + 0.0).to_bits()));
    }
}

/// Steps `counter` to the next combination, last axis first. After the last it returns false.
pub fn advance(counter: &mut [u32], dims: &[u32]) -> bool {
    for (digit, &dim) in counter.iter_mut().zip(dims).rev() {
        *digit += 1;
        if *digit < dim {
            return true;
        }
        *digit = 0;
    }
    false
}

/// The log of the sum of the weights whose logs are given.
pub fn log_sum(logs: &[f64]) -> f64 {
    let top = logs.iter().copied().fold(IMPOSSIBLE, f64::max);
    if top == IMPOSSIBLE {
        return top;
    }
    top + libm::log(logs.iter().map(|log| libm::exp(log - top)).sum())
}

impl Table {
    pub fn constant(log: f64) -> Self {
        Self { dims: Vec::new(), logs: vec![log] }
    }

    pub fn from_fn(dims: Vec<u32>, mut entry: impl FnMut(&[u32]) -> f64) -> Self {
        let mut logs = Vec::with_capacity(dims.iter().map(|&dim| dim as usize).product());
        let mut counter = vec![0; dims.len()];
        loop {
            cancel::count(counter.len() as u64);
            logs.push(entry(&counter));
            if !advance(&mut counter, &dims) {
                return Self { dims, logs };
            }
        }
    }

    pub fn stride(&self, axis: usize) -> usize {
        self.dims[axis + 1..].iter().map(|&dim| dim as usize).product()
    }

    /// The position of the entry for a state on each axis.
    pub fn position(&self, states: impl Iterator<Item = u32>) -> usize {
        self.dims.iter().zip(states).fold(0, |at, (&dim, state)| at * dim as usize + state as usize)
    }

    /// The table along `axes`, in that order, through the entry at `origin`.
    pub fn view(&self, origin: usize, axes: &[usize]) -> Self {
        let strides: Vec<usize> = axes.iter().map(|&axis| self.stride(axis)).collect();
        Self::from_fn(axes.iter().map(|&axis| self.dims[axis]).collect(), |counter| {
            let steps = counter.iter().zip(&strides).map(|(&n, stride)| n as usize * stride);
            self.logs[origin + steps.sum::<usize>()]
        })
    }

    /// The same table with the axes in the mask `last` moved to the end, and the length of a row
    /// along those.
    pub fn rows(&self, last: u64) -> (Self, usize) {
        let (mut axes, moved): (Vec<usize>, Vec<usize>) =
            (0..self.dims.len()).partition(|axis| last >> axis & 1 == 0);
        axes.extend(&moved);
        (self.view(0, &axes), moved.iter().map(|&axis| self.dims[axis] as usize).product())
    }

    /// Leaves out the axes along which the logs differ by at most `tolerance`. Also gives the axes
    /// that are kept.
    pub fn narrowed(&self, tolerance: f64) -> (Self, Vec<usize>) {
        let matters = |&axis: &usize| {
            let stride = self.stride(axis);
            self.logs.chunks(stride * self.dims[axis] as usize).any(|slab| {
                let mut pairs = slab.iter().zip(slab[..stride].iter().cycle());
                pairs.any(|(a, b)| a != b && (a - b).abs() > tolerance)
            })
        };
        let kept: Vec<usize> = (0..self.dims.len()).filter(matters).collect();
        (self.view(0, &kept), kept)
    }

    /// Whether it leaves at most one state to the axes in the mask, once the others are fixed.
    pub fn determines(&self, axes: u64) -> bool {
        let (table, width) = self.rows(axes);
        table.logs.chunks(width).all(|row| row.iter().filter(|log| log.is_finite()).count() <= 1)
    }

    /// The relation that holds wherever this table is impossible.
    pub fn complement(&self) -> Self {
        let flip = |log: &f64| if log.is_finite() { IMPOSSIBLE } else { 0.0 };
        Self { dims: self.dims.clone(), logs: self.logs.iter().map(flip).collect() }
    }
}
