//! Groups the factors of a graph into a tree of buckets, one for each variable to eliminate.
//!
//! Building it is symbolic. It lays every table and message out in one array, which is allocated
//! only when the tree is run, so a tree that is too large is refused first.

use std::sync::Arc;

use super::bucket::{MESSAGE, Shape};
use super::graph::{Graph, Var};
use super::hardware::{filled, roomy};
use super::semiring::LogProduct;
use super::table::{IMPOSSIBLE, Table};
use super::{Memory, TooWide, order};
use crate::cancel;
use crate::hash::QuickMap;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub(super) struct Bucket {
    pub variable: Var,
    shape: u32,
    operands: u32,
    separator: u32,
    /// Where its message begins. The entry before a table or a message holds its floor.
    pub message: u32,
}

/// A factor's table, with its axes in the order of elimination.
#[derive(Debug)]
pub(super) struct Placed {
    pub start: u32,
    pub table: Arc<Table>,
    pub top: f64,
}

#[derive(Debug, Default)]
pub struct Tree {
    /// In the order of elimination, so children come before their parents.
    pub(super) buckets: Vec<Bucket>,
    /// The buckets whose messages no other takes.
    pub(super) roots: Vec<u32>,
    pub(super) tables: Vec<Placed>,
    /// What the tables were divided by, and the factors that have no variables.
    pub(super) scale: LogProduct,
    pub(super) entries: usize,
    shapes: Vec<Shape>,
    operands: Vec<u32>,
    separators: Vec<Var>,
}

impl Tree {
    /// A tree that eliminates the marked variables. It leaves out factors that have only others.
    pub fn new(graph: &Graph, eliminated: &[bool], memory: Memory) -> Result<Self, TooWide> {
        // Chains, and trees declared from the root, need no search: from the last variable to the
        // first, no bucket is wider than a table that it already holds.
        let sweep: Vec<Var> =
            (0..eliminated.len() as Var).rev().filter(|&v| eliminated[v as usize]).collect();
        let tree = match Builder::new(graph, &sweep).build(&sweep, true) {
            Some(tree) => tree,
            None => {
                let order = order::choose(graph, eliminated, memory)?;
                Builder::new(graph, &order).build(&order, false).unwrap_or_default()
            }
        };
        let scratch = tree.shapes.iter().map(Shape::scratch_entries).max().unwrap_or(0);
        let entries = (tree.entries + scratch) as f64;
        memory.admit(entries, &[]).or_else(|_| memory.admit(entries, &tree.widest()))?;
        Ok(tree)
    }

    fn widest(&self) -> Vec<Var> {
        let size = |bucket: &&Bucket| self.shape(bucket).len * self.shape(bucket).states;
        let widest = self.buckets.iter().max_by_key(size);
        widest
            .map_or(Vec::new(), |bucket| [&[bucket.variable][..], self.separator(bucket)].concat())
    }

    /// The entries of its tables and messages.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// Each variable with those that it depends on, parents before children.
    pub fn families(&self) -> impl Iterator<Item = (Var, &[Var])> {
        self.buckets.iter().rev().map(|bucket| (bucket.variable, self.separator(bucket)))
    }

    #[inline(always)]
    pub(super) fn shape(&self, bucket: &Bucket) -> &Shape {
        &self.shapes[bucket.shape as usize]
    }

    /// Where its tables and messages begin.
    #[inline(always)]
    pub(super) fn operands(&self, bucket: &Bucket) -> &[u32] {
        &self.operands[bucket.operands as usize..][..self.shape(bucket).arity()]
    }

    /// The variables of its message.
    #[inline(always)]
    pub(super) fn separator(&self, bucket: &Bucket) -> &[Var] {
        &self.separators[bucket.separator as usize..][..self.shape(bucket).dims.len()]
    }

    fn reserve(&mut self, entries: usize) -> u32 {
        let start = self.entries + 1;
        self.entries = start + entries;
        start as u32
    }
}

struct Builder<'a> {
    graph: &'a Graph,
    tree: Tree,
    /// The position of each variable in the order. Those that stay come after all of it.
    ranks: Vec<u32>,
    /// The contents of each bucket are a linked list of items: the factors, and then the buckets.
    heads: Vec<u32>,
    next: Vec<u32>,
    /// For each table of the graph, the orders of its axes that have been placed.
    placed: Vec<Vec<(Vec<usize>, usize)>>,
    shapes: QuickMap<Vec<u64>, u32>,
}

impl<'a> Builder<'a> {
    fn new(graph: &'a Graph, order: &[Var]) -> Self {
        let count = order.len() as u32;
        let mut ranks = roomy(graph.sizes.len());
        ranks.extend(count..count + graph.sizes.len() as u32);
        (0..).zip(order).for_each(|(rank, &variable)| ranks[variable as usize] = rank);
        let items = graph.factors.len() + order.len();
        let (buckets, operands, separators) =
            (roomy(order.len()), roomy(items), roomy(order.len()));
        let tree = Tree { buckets, operands, separators, ..Tree::default() };
        Self {
            graph,
            tree,
            ranks,
            heads: filled(NONE, order.len()),
            next: filled(NONE, items),
            placed: vec![Vec::new(); graph.tables.len()],
            shapes: QuickMap::default(),
        }
    }

    /// Puts an item in the bucket of `rank`, if there is one.
    fn file(&mut self, item: usize, rank: u32) -> bool {
        let Some(head) = self.heads.get_mut(rank as usize) else { return false };
        self.next[item] = std::mem::replace(head, item as u32);
        true
    }

    #[inline(always)]
    fn scope(&self, item: usize) -> &[Var] {
        match self.graph.factors.get(item) {
            Some(factor) => self.graph.scope(factor),
            None => self.tree.separator(&self.tree.buckets[item - self.graph.factors.len()]),
        }
    }

    /// With `without_fill`, it gives up at a bucket that is wider than all of its operands.
    fn build(mut self, order: &[Var], without_fill: bool) -> Option<Tree> {
        let graph = self.graph;
        for (item, factor) in graph.factors.iter().enumerate() {
            match graph.scope(factor).iter().map(|&v| self.ranks[v as usize]).min() {
                Some(rank) => drop(self.file(item, rank)),
                None => self.tree.scale.add(graph.table(factor).logs[0]),
            }
        }
        let (mut items, mut separator, mut axes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut key, mut last_key, mut shape) = (Vec::new(), Vec::new(), NONE);
        for (rank, &variable) in order.iter().enumerate() {
            cancel::count(cancel::STEP);
            items.clear();
            separator.clear();
            let (mut item, mut widest) = (self.heads[rank], 1);
            while item != NONE {
                let scope = self.scope(item as usize);
                widest = widest.max(scope.len());
                for &other in scope {
                    if other != variable && !separator.contains(&other) {
                        separator.push(other);
                    }
                }
                if without_fill && separator.len() > super::MAX_AXES {
                    return None;
                }
                items.push(item as usize);
                item = self.next[item as usize];
            }
            if without_fill && separator.len() >= widest {
                return None;
            }
            separator.sort_unstable_by_key(|&other| self.ranks[other as usize]);

            let size = |variable: Var| u64::from(graph.sizes[variable as usize]);
            key.clear();
            key.extend([size(variable), separator.len() as u64]);
            key.extend(separator.iter().map(|&other| size(other)));
            let operands = self.tree.operands.len() as u32;
            for &item in &items {
                let position = |other| separator.iter().position(|member| member == other);
                let positions = self.scope(item).iter().filter_map(position);
                let mask = positions.fold(0, |mask, axis| mask | 1 << axis);
                let (start, mark) = match item.checked_sub(graph.factors.len()) {
                    Some(child) => (self.tree.buckets[child].message, MESSAGE),
                    None => (self.place(item, &mut axes), 0),
                };
                key.push(mask | mark);
                self.tree.operands.push(start);
            }
            if !key.iter().eq(&last_key) {
                shape = self.shape(&key);
                std::mem::swap(&mut key, &mut last_key);
            }

            let message = self.tree.reserve(self.tree.shapes[shape as usize].len);
            let start = self.tree.separators.len() as u32;
            separator.iter().for_each(|&other| self.tree.separators.push(other));
            self.tree.buckets.push(Bucket { variable, shape, operands, separator: start, message });
            let parent = separator.first().map_or(NONE, |&first| self.ranks[first as usize]);
            if !self.file(graph.factors.len() + rank, parent) {
                self.tree.roots.push(rank as u32);
            }
        }
        Some(self.tree)
    }

    fn shape(&mut self, key: &[u64]) -> u32 {
        if let Some(&known) = self.shapes.get(key) {
            return known;
        }
        let (dims, masks) = key[2..].split_at(key[1] as usize);
        let dims = dims.iter().map(|&dim| dim as u32).collect();
        self.tree.shapes.push(Shape::new(key[0] as usize, dims, masks));
        let shape = self.tree.shapes.len() as u32 - 1;
        self.shapes.insert(key.to_vec(), shape);
        shape
    }

    /// Where the table of a factor begins.
    #[inline(always)]
    fn place(&mut self, factor: usize, axes: &mut Vec<usize>) -> u32 {
        let factor = &self.graph.factors[factor];
        let scope = self.graph.scope(factor);
        if let ([_], [(_, index)]) = (scope, &self.placed[factor.table as usize][..]) {
            return self.take(*index);
        }
        axes.clear();
        axes.extend(0..scope.len());
        axes.sort_unstable_by_key(|&axis| self.ranks[scope[axis] as usize]);
        let known = &mut self.placed[factor.table as usize];
        let index = match known.iter().find(|(order, _)| order.iter().eq(axes.iter())) {
            Some(&(_, index)) => index,
            None => {
                let table = self.graph.table(factor);
                let table =
                    if axes.is_sorted() { table.clone() } else { Arc::new(table.view(0, axes)) };
                let top = table.logs.iter().copied().fold(IMPOSSIBLE, f64::max);
                let start = self.tree.reserve(table.logs.len());
                known.push((axes.clone(), self.tree.tables.len()));
                self.tree.tables.push(Placed { start, table, top });
                self.tree.tables.len() - 1
            }
        };
        self.take(index)
    }

    #[inline(always)]
    fn take(&mut self, table: usize) -> u32 {
        self.tree.scale.add(self.tree.tables[table].top);
        self.tree.tables[table].start
    }
}
