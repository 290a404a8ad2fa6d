//! The arithmetic of one bucket: the product of the tables that hold a variable, summed over it.
//!
//! The product is never held whole. Every operand has the bucket's variable as its slowest axis and
//! the others in one common order, so the work is cut into blocks along the last few axes, and each
//! block is a small matrix with a row for each state of the variable.

use super::semiring::{Max, Semiring};
use super::sums::{first_greatest, scale, sum_rows, total};
use super::table::advance;
use crate::cancel;

/// The entries of a block's matrix, at which it still sits in the first-level cache.
const BLOCK: usize = 2048;

/// In the mask of an operand's axes, the mark of a message from another bucket.
pub const MESSAGE: u64 = 1 << 63;

/// How the operands of a bucket line up. The steps of a chain share one.
#[derive(Debug)]
pub struct Shape {
    /// Of the bucket's variable.
    pub states: usize,
    /// The sizes of the other variables, which make up the separator.
    pub dims: Vec<u32>,
    /// The entries of the message.
    pub len: usize,
    /// How many of `dims` lie outside a block.
    outer: usize,
    /// The columns of a block.
    width: usize,
    operands: Vec<Operand>,
    /// If it is a link of a chain, the positions of its matrix and of two vectors over its states.
    link: Option<[usize; 3]>,
}

#[derive(Debug)]
struct Operand {
    /// Its entries for each state of the bucket's variable.
    row: usize,
    /// Its axes of the separator, each with its stride.
    strides: Vec<(usize, usize)>,
    columns: Columns,
    is_message: bool,
}

/// Where the columns of a block lie in an operand.
#[derive(Debug)]
enum Columns {
    Same,
    Consecutive,
    At(Vec<u32>),
}

/// Buffers that one bucket after another can use.
#[derive(Default)]
pub struct Scratch {
    weights: Vec<f64>,
    matrix: Vec<f64>,
    counter: Vec<u32>,
    ratios: Vec<f64>,
    belief: Vec<f64>,
    posteriors: Vec<f64>,
}

impl Operand {
    #[inline(always)]
    fn offset(&self, counter: &[u32]) -> usize {
        let outer = self.strides.iter().take_while(|(axis, _)| *axis < counter.len());
        outer.map(|&(axis, stride)| counter[axis] as usize * stride).sum()
    }
}

impl Shape {
    /// Each mask says which of `dims` an operand has.
    pub fn new(states: usize, dims: Vec<u32>, masks: &[u64]) -> Self {
        let (mut outer, mut width) = (dims.len(), 1);
        while outer > 0 && (width < 8 || states * width * dims[outer - 1] as usize <= BLOCK) {
            outer -= 1;
            width *= dims[outer] as usize;
        }
        let operand = |&mask: &u64| {
            let (mut row, mut strides) = (1, Vec::new());
            for axis in (0..dims.len()).rev().filter(|axis| mask >> axis & 1 == 1) {
                strides.insert(0, (axis, row));
                row *= dims[axis] as usize;
            }
            let columns = match strides.iter().filter(|(axis, _)| *axis >= outer).count() {
                0 => Columns::Same,
                inner if inner == dims.len() - outer => Columns::Consecutive,
                _ => Columns::At((outer..dims.len()).fold(vec![0], |places, axis| {
                    let stride = strides.iter().find(|s| s.0 == axis).map_or(0, |s| s.1 as u32);
                    let dim = dims[axis];
                    places.iter().flat_map(|at| (0..dim).map(move |n| at + n * stride)).collect()
                })),
            };
            Operand { row, strides, columns, is_message: mask & MESSAGE != 0 }
        };
        let operands: Vec<Operand> = masks.iter().map(operand).collect();
        let is_link = |&[matrix, a, b]: &[usize; 3]| {
            matches!(operands[matrix].columns, Columns::Consecutive)
                && operands[a].row == 1
                && operands[b].row == 1
        };
        let link = [[0, 1, 2], [1, 0, 2], [2, 0, 1]]
            .into_iter()
            .find(|order| operands.len() == 3 && outer == 0 && is_link(order));
        let len = dims.iter().map(|&dim| dim as usize).product();
        Self { states, dims, len, outer, width, operands, link }
    }

    pub fn arity(&self) -> usize {
        self.operands.len()
    }

    /// The entries that [`Self::distribute`] needs besides the messages.
    pub fn scratch_entries(&self) -> usize {
        self.posterior_entries() + self.states * self.width
    }

    #[inline(always)]
    fn block_work(&self) -> u64 {
        cancel::STEP + (self.states * self.width) as u64
    }

    fn posterior_entries(&self) -> usize {
        self.operands.iter().filter(|o| o.is_message).map(|o| o.row * self.states).sum()
    }

    /// The matrix of a link, and the weight of each of its rows.
    #[inline(always)]
    fn link<'a, S: Semiring>(
        &self,
        values: &'a [f64],
        starts: &[u32],
    ) -> Option<(&'a [f64], impl Iterator<Item = f64> + Clone + use<'a, S>)> {
        let [matrix, a, b] = self.link?;
        let from = |operand: usize| &values[starts[operand] as usize..];
        let pairs = from(a)[..self.states].iter().zip(&from(b)[..self.states]);
        Some((from(matrix), pairs.map(|(&a, &b)| S::times(a, b))))
    }

    /// The product for each state of the variable, where the separator is at `counter`.
    #[inline(always)]
    pub fn column<S: Semiring>(
        &self,
        values: &[f64],
        starts: &[u32],
        counter: &[u32],
        weights: &mut Vec<f64>,
    ) {
        weights.clear();
        weights.resize(self.states, S::ONE);
        for (operand, &start) in self.operands.iter().zip(starts) {
            let values = &values[start as usize + operand.offset(counter)..];
            scale::<S>(weights, values, operand.row);
        }
    }

    /// The first state for which [`Self::column`] is greatest, in logs.
    #[inline(always)]
    pub fn heaviest(
        &self,
        values: &[f64],
        starts: &[u32],
        counter: &[u32],
        scratch: &mut Vec<f64>,
    ) -> usize {
        if let (Some((matrix, rows)), &[column]) = (self.link::<Max>(values, starts), counter) {
            let entry = |state: usize| matrix[state * self.len + column as usize];
            return first_greatest(rows.enumerate().map(|(state, row)| row + entry(state)));
        }
        self.column::<Max>(values, starts, counter, scratch);
        first_greatest(scratch.iter().copied())
    }

    /// The block at `counter`, as a weight for each row times a matrix. Returns the matrix and the
    /// distance between its rows.
    #[inline(always)]
    fn block<'a, S: Semiring>(
        &self,
        values: &'a [f64],
        starts: &[u32],
        counter: &[u32],
        weights: &mut [f64],
        matrix: &'a mut [f64],
    ) -> (&'a [f64], usize) {
        weights.fill(S::ONE);
        // A lone operand whose columns are consecutive is used where it lies.
        let (mut lone, mut filled): (Option<(&[f64], usize)>, bool) = (None, false);
        for (operand, &start) in self.operands.iter().zip(starts) {
            let source = &values[start as usize + operand.offset(counter)..];
            match &operand.columns {
                Columns::Same => scale::<S>(weights, source, operand.row),
                Columns::Consecutive if lone.is_none() => lone = Some((source, operand.row)),
                columns => {
                    self.multiply::<S>(matrix, source, operand.row, columns, filled);
                    filled = true;
                }
            }
        }
        match (lone, filled) {
            (Some(lone), false) => return lone,
            (Some((source, row)), true) => {
                self.multiply::<S>(matrix, source, row, &Columns::Consecutive, true);
            }
            (None, false) => matrix.fill(S::ONE),
            (None, true) => {}
        }
        (matrix, self.width)
    }

    #[inline(always)]
    fn multiply<S: Semiring>(
        &self,
        matrix: &mut [f64],
        source: &[f64],
        row: usize,
        columns: &Columns,
        filled: bool,
    ) {
        for (state, cells) in matrix.chunks_exact_mut(self.width).enumerate() {
            let (source, cells) = (&source[state * row..], cells.iter_mut());
            match (columns, filled) {
                (Columns::At(places), true) => cells
                    .zip(places)
                    .for_each(|(cell, &at)| *cell = S::times(*cell, source[at as usize])),
                (Columns::At(places), false) => {
                    cells.zip(places).for_each(|(cell, &at)| *cell = source[at as usize]);
                }
                (_, true) => cells.zip(source).for_each(|(cell, &x)| *cell = S::times(*cell, x)),
                (_, false) => cells.zip(source).for_each(|(cell, &x)| *cell = x),
            }
        }
    }

    #[inline(always)]
    fn prepare(&self, scratch: &mut Scratch) {
        scratch.weights.resize(self.states, 0.0);
        scratch.matrix.resize(self.states * self.width, 0.0);
        // A finished count has come round to all zeros.
        scratch.counter.resize(self.outer, 0);
    }

    /// Sums the variable out of the operands, which begin at `starts` in `values`.
    #[inline(always)]
    pub fn collect<S: Semiring>(
        &self,
        values: &[f64],
        starts: &[u32],
        message: &mut [f64],
        scratch: &mut Scratch,
    ) {
        if let Some((matrix, weights)) = self.link::<S>(values, starts) {
            cancel::count(self.block_work());
            return sum_rows::<S>(weights, matrix, self.len, message);
        }
        self.prepare(scratch);
        let Scratch { weights, matrix, counter, .. } = scratch;
        let mut done = 0;
        while done < self.len {
            cancel::count(self.block_work());
            let (rows, stride) = self.block::<S>(values, starts, counter, weights, matrix);
            sum_rows::<S>(
                weights.iter().copied(),
                rows,
                stride,
                &mut message[done..][..self.width],
            );
            advance(counter, &self.dims[..self.outer]);
            done += self.width;
        }
    }

    /// Given the `posterior` of the separator, adds that of the variable to `marginal`, and
    /// replaces each message among the operands with the posterior of its own variables.
    #[inline(always)]
    pub fn distribute<S: Semiring>(
        &self,
        values: &mut [f64],
        starts: &[u32],
        posterior: &[f64],
        marginal: &mut [f64],
        scratch: &mut Scratch,
    ) {
        self.prepare(scratch);
        let Scratch { weights, matrix, counter, ratios, belief, posteriors } = scratch;
        ratios.resize(self.width, 0.0);
        belief.resize(self.width, 0.0);
        posteriors.clear();
        posteriors.resize(self.posterior_entries(), S::ZERO);
        for posterior in posterior.chunks_exact(self.width) {
            cancel::count(self.block_work());
            if posterior.iter().any(|&share| share != S::ZERO) {
                let (rows, stride) = self.block::<S>(values, starts, counter, weights, matrix);
                sum_rows::<S>(weights.iter().copied(), rows, stride, ratios);
                for (ratio, &share) in ratios.iter_mut().zip(posterior) {
                    *ratio = if *ratio == S::ZERO { S::ZERO } else { S::over(share, *ratio) };
                }
                for (state, &weight) in weights.iter().enumerate() {
                    let terms = rows[state * stride..].iter().zip(&*ratios);
                    for (cell, (&entry, &ratio)) in belief.iter_mut().zip(terms) {
                        *cell = S::times(S::times(weight, entry), ratio);
                    }
                    let total = total::<S>(belief);
                    marginal[state] = S::plus(marginal[state], total);
                    if total != S::ZERO {
                        self.scatter::<S>(state, counter, belief, total, posteriors);
                    }
                }
            }
            advance(counter, &self.dims[..self.outer]);
        }
        let mut rest = &posteriors[..];
        for (operand, &start) in self.operands.iter().zip(starts).filter(|(o, _)| o.is_message) {
            let own;
            (own, rest) = rest.split_at(operand.row * self.states);
            values[start as usize..][..own.len()].copy_from_slice(own);
        }
    }

    /// Adds one row of a block's belief to the posterior of each message.
    #[inline(always)]
    fn scatter<S: Semiring>(
        &self,
        state: usize,
        counter: &[u32],
        belief: &[f64],
        total: f64,
        posteriors: &mut [f64],
    ) {
        let mut start = 0;
        for operand in self.operands.iter().filter(|operand| operand.is_message) {
            let cells = &mut posteriors[start + state * operand.row + operand.offset(counter)..];
            let add = |cell: &mut f64, share: f64| *cell = S::plus(*cell, share);
            match &operand.columns {
                Columns::Same => add(&mut cells[0], total),
                Columns::Consecutive => cells.iter_mut().zip(belief).for_each(|(c, &b)| add(c, b)),
                Columns::At(places) => {
                    places.iter().zip(belief).for_each(|(&at, &b)| add(&mut cells[at as usize], b));
                }
            }
            start += operand.row * self.states;
        }
    }
}
