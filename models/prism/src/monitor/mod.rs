//! Decides a path formula as the path grows. Every temporal operator is an `Until`.
//!
//! `rewrite` says what a path still owes after one more state. Most formulas can owe only a few
//! shapes of thing: `explore` finds them all ahead of time, and `automaton` makes of them the
//! statements that are compiled with the model. For the others, `position` rewrites at each state.

mod automaton;
mod explore;
mod position;
mod rewrite;

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Op};
pub(crate) use automaton::Automaton;
pub(crate) use position::Position;

/// A monitor is shown a state only if an atom has changed or its alarm rings. An alarm is a step
/// and a time: it rings in the state of that step, or in one that lasts until that time.
pub(crate) type Alarm<T> = [T; 2];

/// An alarm in time is set a little early, so that no rounding can make it late.
const EARLY: f64 = 1.0 - 1e-12;

/// Nodes refer to earlier nodes, and the last is the whole formula.
#[derive(Debug, Default)]
pub(crate) struct Formula(pub Vec<Node>);

#[derive(Debug)]
pub(crate) enum Node {
    True,
    Atom(usize),
    Not(usize),
    /// A conjunction if true, and a disjunction if false.
    Junction(bool, Vec<usize>),
    Until {
        hold: usize,
        goal: usize,
        window: Window,
    },
}

/// When the goal counts, from the position at which the operator is read. Both ends are included.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    /// Otherwise it is in continuous time.
    pub in_steps: bool,
    pub low: Expr,
    pub high: Expr,
}

impl Window {
    pub fn is_endless(&self) -> bool {
        self.high.as_constant() == Some(f64::INFINITY)
    }

    /// Bounds are constants or slots, which cannot fail.
    pub fn ends(&self, state: &[u64]) -> [f64; 2] {
        [&self.low, &self.high].map(|end| end.eval(state).unwrap_or(f64::NAN))
    }
}

/// What the rest of the path must satisfy. `S` tells when an operator began.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Owed<S = f64> {
    Known(bool),
    Wait(Wait<S>),
    Junction(bool, Vec<Owed<S>>),
}

/// A node that must be `wanted`. If it is an `Until`, it began at the step or time `since`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Wait<S> {
    node: usize,
    wanted: bool,
    since: S,
    phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Phase {
    /// It begins with the first state.
    Unread,
    /// Its window has yet to open.
    Early,
    Open,
}

impl Formula {
    /// A node as a condition on one state, if it is one.
    pub fn condition(&self, node: usize, atoms: &[Expr]) -> Option<Expr> {
        Some(match &self.0[node] {
            Node::True => Expr::truth(true),
            Node::Atom(atom) => atoms[*atom].clone(),
            Node::Not(inner) => self.condition(*inner, atoms)?.not(),
            Node::Junction(all, nodes) => {
                let parts = nodes.iter().map(|&node| self.condition(node, atoms));
                Expr::apply(if *all { Op::And } else { Op::Or }, parts.collect::<Option<Vec<_>>>()?)
            }
            Node::Until { .. } => return None,
        })
    }

    /// The time after which no transition can change the verdict. It is infinite if steps count.
    pub fn horizon(&self, state: &[u64]) -> f64 {
        let mut horizons: Vec<f64> = Vec::with_capacity(self.0.len());
        for node in &self.0 {
            let furthest =
                |nodes: &[usize]| nodes.iter().map(|&it| horizons[it]).fold(0.0, f64::max);
            horizons.push(match node {
                Node::True | Node::Atom(_) => 0.0,
                Node::Not(inner) => horizons[*inner],
                Node::Junction(_, nodes) => furthest(nodes),
                Node::Until { window, .. } if window.in_steps => f64::INFINITY,
                Node::Until { hold, goal, window } => {
                    window.ends(state)[1] + furthest(&[*hold, *goal])
                }
            });
        }
        horizons.pop().unwrap_or(0.0)
    }

    /// What is owed before the first state.
    pub fn whole(&self) -> Owed {
        Owed::unread(self.0.len() - 1)
    }

    fn window(&self, node: usize) -> Option<&Window> {
        if let Node::Until { window, .. } = &self.0[node] { Some(window) } else { None }
    }
}

/// The rest of a path, along which each atom keeps the given value for ever. It gives a verdict if
/// the atoms that are known are enough to tell.
pub(crate) struct Standstill<'a> {
    formula: &'a Formula,
    state: &'a [u64],
    step: f64,
    time: f64,
    /// Of each node, if it were read now.
    verdicts: Vec<Option<bool>>,
}

impl<'a> Standstill<'a> {
    pub fn new(
        formula: &'a Formula,
        atoms: &[Option<bool>],
        state: &'a [u64],
        (step, time): (f64, f64),
    ) -> Self {
        let verdicts = Vec::with_capacity(formula.0.len());
        let mut this = Self { formula, state, step, time, verdicts };
        for node in &formula.0 {
            let verdict = match node {
                Node::True => Some(true),
                Node::Atom(atom) => atoms[*atom],
                Node::Until { hold, goal, window } => this.until([*hold, *goal], window, 0.0),
                _ => node.combine(&this.verdicts),
            };
            this.verdicts.push(verdict);
        }
        this
    }

    fn until(&self, [hold, goal]: [usize; 2], window: &Window, age: f64) -> Option<bool> {
        let [low, high] = window.ends(self.state);
        let waited = if age < low { self.verdicts[hold] } else { Some(true) };
        junction(true, [Some(low <= high), waited, self.verdicts[goal]])
    }

    pub fn verdict(&self, owed: &Owed) -> Option<bool> {
        self.verdict_with(owed, &|wait, _| wait.since)
    }

    /// `since` is given a wait and the current step or time, and tells when the wait began.
    fn verdict_with<S>(
        &self,
        owed: &Owed<S>,
        since: &impl Fn(&Wait<S>, f64) -> f64,
    ) -> Option<bool> {
        let wait = match owed {
            Owed::Known(truth) => return Some(*truth),
            Owed::Junction(all, parts) => {
                return junction(*all, parts.iter().map(|part| self.verdict_with(part, since)));
            }
            Owed::Wait(wait) => wait,
        };
        let verdict = match &self.formula.0[wait.node] {
            Node::Until { hold, goal, window } => {
                let now = if window.in_steps { self.step } else { self.time };
                self.until([*hold, *goal], window, now - since(wait, now))
            }
            _ => self.verdicts[wait.node],
        };
        verdict.map(|is| is == wait.wanted)
    }
}

impl Node {
    /// The verdict on a negation or a junction, from those on the earlier nodes.
    fn combine(&self, verdicts: &[Option<bool>]) -> Option<bool> {
        match self {
            Self::Not(inner) => verdicts[*inner].map(|truth| !truth),
            Self::Junction(all, nodes) => junction(*all, nodes.iter().map(|&node| verdicts[node])),
            _ => None,
        }
    }
}

/// Kleene's three-valued conjunction or disjunction.
fn junction(all: bool, values: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(all);
    for value in values {
        match value {
            Some(truth) if truth != all => return value,
            Some(_) => {}
            None => result = None,
        }
    }
    result
}

impl<S: Default> Owed<S> {
    fn unread(node: usize) -> Self {
        Self::Wait(Wait { node, wanted: true, since: S::default(), phase: Phase::Unread })
    }
}

impl<S> Owed<S> {
    fn each_wait(&mut self, visit: &mut impl FnMut(&mut Wait<S>)) {
        match self {
            Self::Known(_) => {}
            Self::Wait(wait) => visit(wait),
            Self::Junction(_, parts) => parts.iter_mut().for_each(|part| part.each_wait(visit)),
        }
    }
}

impl<S: PartialOrd> Wait<S> {
    /// Of two waits for one goal whose windows are open, the earlier is the harder to meet.
    fn implies(&self, other: &Self) -> bool {
        let are_open = self.phase == Phase::Open && other.phase == Phase::Open;
        (self.node, self.wanted) == (other.node, other.wanted)
            && (self.since == other.since || are_open && (self.since < other.since) == self.wanted)
    }
}
