//! Finds an order of elimination that keeps the tables small.
//!
//! The best order is NP-hard to find, and no one rule is good everywhere. So it tries several, with
//! noise, for as long as the search costs much less than the elimination would. Effort is counted
//! in operations, so the order depends on the graph alone.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use oddsmill_base::seed::Stream;

use super::graph::{Graph, Var};
use super::links::Links;
use super::table::MAX_AXES;
use super::{Memory, TooWide};
use crate::cancel;

/// A few seconds.
const MOST_EFFORT: u64 = 400_000_000;
/// No machine holds a table of this many entries.
const HOPELESS: f64 = 1e13;

/// Which variable goes next.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    /// The one that joins the fewest pairs of its neighbours.
    Fill,
    /// The same, with each pair counted by its combinations of states.
    WeightedFill,
    /// The one that makes the smallest table.
    Size,
    /// The one that the factors mention last. It suits processes in time.
    Latest,
    /// The one declared last. It suits lattices, on which the greedy rules do badly.
    Last,
}

#[derive(Default)]
struct Outcome {
    order: Vec<Var>,
    /// The entries of all the products, which is the time that it will take.
    cost: f64,
    /// The entries of all the messages.
    entries: f64,
    widest: Vec<Var>,
    finished: bool,
}

/// An order for the variables marked in `eliminated`. The others stay to the end.
pub fn choose(graph: &Graph, eliminated: &[bool], memory: Memory) -> Result<Vec<Var>, TooWide> {
    let count = graph.sizes.len();
    let mut links = Links::new(count);
    let (mut mentions, mut mentioned) = (vec![0; count], 0);
    for factor in &graph.factors {
        let scope = graph.scope(factor);
        for (position, &a) in scope.iter().enumerate() {
            if mentions[a as usize] == 0 {
                mentioned += 1;
                mentions[a as usize] = mentioned;
            }
            for &b in &scope[..position] {
                links.join(a, b);
            }
        }
    }
    let (mut best, mut effort): (Option<Outcome>, u64) = (None, 0);
    for round in 0..500 {
        let rule = match round {
            1 => Rule::Latest,
            2 => Rule::Last,
            _ => [Rule::WeightedFill, Rule::Fill, Rule::Size][(round.max(2) - 2) % 3],
        };
        let attempt = Attempt {
            graph,
            links: links.clone(),
            rule,
            noise: (round > 4).then(|| Stream::new(round as u64)),
            mentions: &mentions,
            eliminated,
            gone: vec![false; count],
            fills: vec![0.0; count],
            keys: vec![(0, 0); count],
            queue: BinaryHeap::new(),
            effort: &mut effort,
        };
        let to_beat = best.as_ref().filter(|best| best.finished).map(|best| best.cost);
        let outcome = attempt.run(to_beat.unwrap_or(f64::INFINITY));
        let &mut Outcome { cost, entries, .. } = match best.take() {
            Some(old) if !outcome.finished => best.insert(old),
            _ => best.insert(outcome),
        };
        let is_cheap = effort as f64 * 4.0 > cost && memory.admit(entries, &[]).is_ok();
        if is_cheap || (round >= 2 && (effort > MOST_EFFORT || cost > HOPELESS)) {
            break;
        }
    }
    let Outcome { order, entries, widest, finished, .. } = best.unwrap_or_default();
    if !finished {
        return Err(TooWide { bytes: entries * 8.0, at_least: true, variables: widest });
    }
    memory.admit(entries, &widest).map(|()| order)
}

/// One greedy elimination.
struct Attempt<'a> {
    graph: &'a Graph,
    links: Links,
    rule: Rule,
    noise: Option<Stream>,
    mentions: &'a [u32],
    eliminated: &'a [bool],
    gone: Vec<bool>,
    /// What eliminating each variable would add, or infinity if it has too many neighbours.
    fills: Vec<f64>,
    /// The latest priority of each variable. Older entries of the queue are passed over.
    keys: Vec<(u64, u64)>,
    queue: BinaryHeap<(Reverse<(u64, u64)>, Var)>,
    effort: &'a mut u64,
}

impl Attempt<'_> {
    fn run(mut self, to_beat: f64) -> Outcome {
        let count = self.gone.len() as Var;
        let effort_before = *self.effort;
        *self.effort += u64::from(count) + self.links.count;
        (0..count).for_each(|variable| self.assess(variable));
        let (mut outcome, mut largest) = (Outcome::default(), 0.0);
        while let Some((Reverse(key), variable)) = self.queue.pop() {
            if self.gone[variable as usize] || key != self.keys[variable as usize] {
                continue;
            }
            self.tidy(variable);
            let neighbours = std::mem::take(&mut self.links.neighbours[variable as usize]);
            cancel::count(cancel::STEP * (1 + neighbours.len() as u64).pow(2));
            let entries = self.graph.entries(&neighbours).min(1e300);
            let cost = entries * self.graph.entries(&[variable]);
            outcome.entries += entries;
            outcome.cost += cost;
            if cost > largest || neighbours.len() >= MAX_AXES {
                (largest, outcome.widest) = (cost, [&[variable][..], &neighbours].concat());
            }
            let tired = outcome.cost > HOPELESS && *self.effort - effort_before > MOST_EFFORT / 4;
            if outcome.cost >= to_beat || neighbours.len() >= MAX_AXES || tired {
                return outcome;
            }
            outcome.order.push(variable);
            self.eliminate(variable, &neighbours);
        }
        Outcome { finished: true, ..outcome }
    }

    fn is_greedy(&self) -> bool {
        !matches!(self.rule, Rule::Latest | Rule::Last)
    }

    fn eliminate(&mut self, variable: Var, neighbours: &[Var]) {
        self.gone[variable as usize] = true;
        *self.effort += 16 + (neighbours.len() * neighbours.len() / 2) as u64;
        let mut relieved = Vec::new();
        for (position, &a) in neighbours.iter().enumerate() {
            self.links.degrees[a as usize] -= 1;
            for &b in &neighbours[..position] {
                if self.links.join(a, b) && self.is_greedy() {
                    self.relieve(a, b, &mut relieved);
                }
            }
        }
        if self.is_greedy() {
            relieved.sort_unstable();
            relieved.dedup();
            relieved.into_iter().for_each(|other| self.enqueue(other));
            neighbours.iter().for_each(|&neighbour| self.assess(neighbour));
        }
    }

    /// Whatever is next to both of two variables that are now joined has one pair fewer to join.
    fn relieve(&mut self, a: Var, b: Var, relieved: &mut Vec<Var>) {
        let lists = &self.links.neighbours;
        let (few, many) =
            if lists[a as usize].len() < lists[b as usize].len() { (a, b) } else { (b, a) };
        *self.effort += lists[few as usize].len() as u64;
        let weight = (self.weight(a) * self.weight(b)) as f64;
        for &other in &lists[few as usize] {
            if !self.gone[other as usize] && self.links.has(other, many) {
                self.fills[other as usize] = (self.fills[other as usize] - weight).max(0.0);
                relieved.push(other);
            }
        }
    }

    /// A pair counts for the product of its two weights.
    fn weight(&self, variable: Var) -> u64 {
        if self.rule == Rule::WeightedFill { self.graph.sizes[variable as usize].into() } else { 1 }
    }

    fn tidy(&mut self, variable: Var) {
        self.links.neighbours[variable as usize].retain(|&other| !self.gone[other as usize]);
    }

    fn assess(&mut self, variable: Var) {
        if !self.eliminated[variable as usize] {
            return;
        }
        let mut fill = f64::INFINITY;
        if self.is_greedy() && (self.links.degrees[variable as usize] as usize) < MAX_AXES {
            self.tidy(variable);
            let neighbours = &self.links.neighbours[variable as usize];
            *self.effort += (neighbours.len() * neighbours.len() / 2) as u64;
            fill = 0.0;
            for (position, &a) in neighbours.iter().enumerate() {
                let apart = |&b: &Var| u64::from(!self.links.has(a, b)) * self.weight(b);
                fill +=
                    (self.weight(a) * neighbours[..position].iter().map(apart).sum::<u64>()) as f64;
            }
        }
        self.fills[variable as usize] = fill;
        self.enqueue(variable);
    }

    fn enqueue(&mut self, variable: Var) {
        let index = variable as usize;
        if !self.eliminated[index] {
            return;
        }
        let fill = self.fills[index];
        let key = match self.rule {
            Rule::Latest => (u64::from(!self.mentions[index]), 0),
            Rule::Last => (0, 0),
            _ if fill == 0.0 => (0, 0),
            _ if fill.is_infinite() => (u64::MAX, 0),
            rule => {
                self.tidy(variable);
                let size = self.graph.entries(&self.links.neighbours[index]);
                let noise =
                    self.noise.map_or(1.0, |noise| 1.0 + noise.uniform(variable.into()) / 2.0);
                let score = if rule == Rule::Size { size } else { fill };
                // Positive floats sort as their bits do.
                ((score * noise).to_bits(), size.to_bits())
            }
        };
        *self.effort += 8;
        self.keys[index] = key;
        self.queue.push((Reverse(key), variable));
    }
}
