//! Finds the part of a system that can be drawn step by step, without messages.
//!
//! A variable that only one factor has can be drawn last, from that factor's `given`. The factor's
//! `extract` takes its place. Where that does not depend on a variable, the factor is an innovation:
//! it lets go of the variable, which may then be the next to go. An oriented system vanishes this
//! way however wide it is, and steps that shared a table still do.

use crate::cancel;
use crate::exact::{Graph, Mode, Table, Var, log_sum};
use crate::hash::QuickMap;

/// Logs that differ by less than this differ by rounding.
pub const EXACT: f64 = 1e-13;

/// The distribution of some axes of a table, for each combination of the others.
#[derive(Debug)]
pub struct Kernel {
    /// The drawn axes are last, and each row sums to one unless it is all zeros.
    pub table: Table,
    /// The running sums of each row.
    sums: Vec<f64>,
    width: usize,
}

impl Kernel {
    /// Splits `table` into the conditional of the axes in the mask, and the marginal of the rest.
    pub fn split(table: &Table, drawn: u64) -> (Self, Table) {
        let (mut table, width) = table.rows(drawn);
        let (mut sums, mut totals) = (Vec::with_capacity(table.logs.len()), Vec::new());
        for row in table.logs.chunks_mut(width) {
            cancel::count(cancel::STEP / 4 * width as u64);
            let total = log_sum(row);
            row.iter_mut().filter(|log| log.is_finite()).for_each(|log| *log -= total);
            totals.push(total);
            let mut sum = 0.0;
            sums.extend(row.iter().map(|&log| {
                sum += libm::exp(log);
                sum
            }));
        }
        let dims = table.dims[..table.dims.len() - drawn.count_ones() as usize].to_vec();
        (Self { table, sums, width }, Table { dims, logs: totals })
    }

    /// A position in the row for `given`, the states of the other axes.
    #[inline]
    pub fn draw(&self, given: impl Iterator<Item = u32>, uniform: f64) -> u32 {
        let sums = &self.sums[self.table.position(given) * self.width..][..self.width];
        let target = uniform * sums[self.width - 1];
        sums.partition_point(|&sum| sum < target) as u32
    }
}

#[derive(Debug)]
struct Step {
    variable: Var,
    kernel: u32,
    /// Where its parents begin.
    start: u32,
    /// Its factor had no bearing on the parents.
    innovates: bool,
}

/// What is drawn of a variable in its turn.
pub struct Draw<'a> {
    pub variable: Var,
    pub parents: &'a [Var],
    pub kernel: &'a Kernel,
    pub innovates: bool,
}

/// The variables that were taken off a graph, the first to go first.
#[derive(Debug, Default)]
pub struct Innovations {
    steps: Vec<Step>,
    kernels: Vec<Kernel>,
    parents: Vec<Var>,
}

impl Innovations {
    /// Eliminates from `graph` what it can of the variables marked in `left`, and unmarks them.
    /// [`Mode::Max`] is for variables that are only in relations.
    pub fn peel(graph: &mut Graph, left: &mut [bool], mode: Mode, tolerance: f64) -> Self {
        cancel::count(cancel::STEP * graph.factors.len() as u64);
        // For each variable, how many factors have it, and the exclusive or of their numbers.
        let mut uses = vec![(0_u32, 0_u32); left.len()];
        for (index, factor) in (0..).zip(&graph.factors) {
            for &variable in graph.scope(factor) {
                let (count, which) = &mut uses[variable as usize];
                (*count, *which) = (*count + 1, *which ^ index);
            }
        }
        let mut pending: Vec<Var> =
            (0..left.len() as Var).filter(|&v| uses[v as usize].0 == 1).collect();
        let (mut peeled, mut splits) = (Self::default(), QuickMap::default());
        while let Some(variable) = pending.pop() {
            cancel::count(cancel::STEP);
            let (count, index) = uses[variable as usize];
            if count != 1 || !std::mem::take(&mut left[variable as usize]) {
                continue;
            }
            let factor = graph.factors[index as usize];
            let axis = graph.scope(&factor).iter().position(|&v| v == variable).unwrap_or(0);
            let (kernel, rest, kept) = splits.entry((factor.table, axis)).or_insert_with(|| {
                let (kernel, mut marginal) = Kernel::split(graph.table(&factor), 1 << axis);
                if mode == Mode::Max {
                    marginal
                        .logs
                        .iter_mut()
                        .filter(|log| log.is_finite())
                        .for_each(|log| *log = 0.0);
                }
                let (marginal, kept) = marginal.narrowed(tolerance);
                let kept: Vec<usize> = kept.iter().map(|&k| k + usize::from(k >= axis)).collect();
                peeled.kernels.push(kernel);
                (peeled.kernels.len() as u32 - 1, graph.add_table(marginal), kept)
            });
            let start = peeled.parents.len() as u32;
            peeled.steps.push(Step {
                variable,
                kernel: *kernel,
                start,
                innovates: kept.is_empty(),
            });
            for (position, &other) in graph.scope(&factor).iter().enumerate() {
                if position != axis {
                    peeled.parents.push(other);
                }
                if !kept.contains(&position) {
                    let (count, which) = &mut uses[other as usize];
                    (*count, *which) = (*count - 1, *which ^ index);
                    if *count == 1 {
                        pending.push(other);
                    }
                }
            }
            graph.narrow(index as usize, *rest, kept);
        }
        peeled
    }

    /// In the order in which to draw them.
    pub fn draws(&self) -> impl Iterator<Item = Draw<'_>> {
        self.steps.iter().rev().map(|step| {
            let kernel = &self.kernels[step.kernel as usize];
            let parents = &self.parents[step.start as usize..][..kernel.table.dims.len() - 1];
            Draw { variable: step.variable, parents, kernel, innovates: step.innovates }
        })
    }

    pub fn entries(&self) -> usize {
        self.kernels.iter().map(|kernel| 2 * kernel.sums.len()).sum()
    }
}
