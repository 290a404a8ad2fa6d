//! Finds every shape that a formula can owe, and how a state leads from one to the next.
//!
//! A shape is what is owed, with a register in place of the step or time at which each operator
//! began. It is rewritten once for each way to answer the questions that a rewrite asks, which
//! gives a tree of those questions. The shapes and their trees are a deterministic timed automaton.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::rewrite::{Question, Sight, rewrite};
use super::{Formula, Owed, Phase, Wait, Window};
use crate::expr::Expr;

/// Past any of these limits there is no automaton: it may well have no end.
const MAX_REGISTERS: usize = 3;
const MAX_WAITS: usize = 40;
const MAX_QUERIES: usize = 40;
const MAX_WORK: usize = 100_000;
const MAX_LEAVES: usize = 1500;

/// The steps until a window opens are counted in the shape, if they are no more than this.
const MAX_DELAY: f64 = 8.0;
/// So are those of a whole window, if registers alone do not serve.
const MAX_COUNTED: f64 = 12.0;

/// When an operator began, in order from the earliest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Began {
    /// With the path.
    #[default]
    First,
    /// As one of the operator's own registers says.
    Kept(usize),
    /// So many steps before the state that is read next.
    Ago(Reverse<usize>),
}

pub(super) const NOW: Began = Began::Ago(Reverse(0));

pub(super) type Shape = Owed<Began>;

/// An operator, and one of its registers.
pub(super) type Register = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Query {
    Atom(usize),
    Window { question: Question, node: usize, since: Began },
}

#[derive(Debug, PartialEq)]
pub(super) enum Tree {
    /// What follows from no, and from yes.
    Ask(Query, Box<[Tree; 2]>),
    Decide(bool),
    /// The next shape, and the registers to set first, in order.
    Go(usize, Vec<(Register, Began)>),
}

/// The shapes that `node` can owe, each with its tree. The first is owed before any state.
pub(super) fn explore(
    formula: &Formula,
    atoms: &[Expr],
    node: usize,
) -> Option<Vec<(Shape, Tree)>> {
    [0.0, MAX_COUNTED].into_iter().find_map(|counted| {
        let (shapes, numbers) = (vec![Owed::unread(node)], BTreeMap::new());
        let mut explorer = Explorer { formula, atoms, counted, shapes, numbers, work: 0 };
        let (mut trees, mut leaves) = (Vec::new(), 0);
        while let Some(shape) = explorer.shapes.get(trees.len()).cloned() {
            let tree = explorer.tree(&shape, &mut Vec::new())?;
            leaves += tree.leaves();
            trees.push((leaves <= MAX_LEAVES).then_some((shape, tree))?);
        }
        Some(trees)
    })
}

struct Explorer<'a> {
    formula: &'a Formula,
    atoms: &'a [Expr],
    /// A window of no more steps than this needs no register.
    counted: f64,
    shapes: Vec<Shape>,
    numbers: BTreeMap<Shape, usize>,
    work: usize,
}

impl Explorer<'_> {
    /// What is left to ask after the first `answers`.
    fn tree(&mut self, shape: &Shape, answers: &mut Vec<bool>) -> Option<Tree> {
        let mut script = Script { atoms: self.atoms, answers, asked: Vec::new() };
        let (next, work) = rewrite(self.formula, shape, &mut script).ok()?;
        self.work += work;
        if self.work > MAX_WORK || script.asked.len() > MAX_QUERIES {
            return None;
        }
        let Some(&query) = script.asked.get(answers.len()) else { return self.leaf(next) };
        let mut branch = |answer| {
            answers.push(answer);
            let tree = self.tree(shape, answers);
            answers.pop();
            tree
        };
        let (no, yes) = (branch(false)?, branch(true)?);
        Some(if no == yes { no } else { Tree::Ask(query, Box::new([no, yes])) })
    }

    fn leaf(&mut self, next: Shape) -> Option<Tree> {
        let mut next = tidy(next);
        if let Owed::Known(truth) = next {
            return Some(Tree::Decide(truth));
        }
        let (mut kept, mut waits) = (BTreeSet::new(), 0);
        next.each_wait(&mut |wait| {
            waits += 1;
            kept.extend(self.needs_register(wait).then_some((wait.node, wait.since)));
        });
        // An operator's registers go from the earliest, so each is set before it is overwritten.
        let rank = |node, since| kept.range((node, Began::First)..(node, since)).count();
        if waits > MAX_WAITS || kept.iter().any(|&(node, since)| rank(node, since) >= MAX_REGISTERS)
        {
            return None;
        }
        next.each_wait(&mut |wait| {
            wait.since = match wait.since {
                since if self.needs_register(wait) => Began::Kept(rank(wait.node, since)),
                Began::Ago(Reverse(steps)) => Began::Ago(Reverse(steps + 1)),
                since => since,
            };
        });
        let moves = kept.iter().map(|&(node, since)| ((node, rank(node, since)), since));
        let moves = moves.filter(|&((_, rank), since)| since != Began::Kept(rank)).collect();
        let number = *self.numbers.entry(next).or_insert_with_key(|next| {
            self.shapes.push(next.clone());
            self.shapes.len() - 1
        });
        Some(Tree::Go(number, moves))
    }

    fn needs_register(&self, wait: &Wait<Began>) -> bool {
        let is_counted = |window: &Window| {
            let ends = window.low.as_constant().zip(window.high.as_constant());
            ends.filter(|_| window.in_steps).is_some_and(|(low, high)| {
                let is_delayed = low <= MAX_DELAY && (wait.phase == Phase::Early || low == high);
                is_delayed || high <= self.counted
            })
        };
        wait.since != Began::First && !self.formula.window(wait.node).is_some_and(is_counted)
    }
}

impl Tree {
    fn leaves(&self) -> usize {
        match self {
            Self::Ask(_, branches) => branches.iter().map(Self::leaves).sum(),
            _ => 1,
        }
    }
}

/// Drops the parts that others make idle, and orders the rest, so that equal debts look alike.
fn tidy(shape: Shape) -> Shape {
    let Owed::Junction(all, parts) = shape else { return shape };
    let mut kept: Vec<Shape> = Vec::new();
    let makes_idle = |a: &Shape, b: &Shape| if all { entails(a, b) } else { entails(b, a) };
    let flat = parts.into_iter().map(tidy).flat_map(|part| match part {
        Owed::Junction(same, parts) if same == all => parts,
        part => vec![part],
    });
    for part in flat {
        if !kept.iter().any(|other| makes_idle(other, &part)) {
            kept.retain(|other| !makes_idle(&part, other));
            kept.push(part);
        }
    }
    kept.sort();
    if kept.len() == 1 { kept.remove(0) } else { Owed::Junction(all, kept) }
}

/// Whether `b` plainly holds wherever `a` does.
fn entails(a: &Shape, b: &Shape) -> bool {
    match (a, b) {
        (Owed::Wait(a), Owed::Wait(b)) => a.implies(b),
        (Owed::Junction(false, parts), _) => parts.iter().all(|a| entails(a, b)),
        (_, Owed::Junction(true, parts)) => parts.iter().all(|b| entails(a, b)),
        (Owed::Junction(true, parts), _) => parts.iter().any(|a| entails(a, b)),
        (_, Owed::Junction(false, parts)) => parts.iter().any(|b| entails(a, b)),
        _ => false,
    }
}

/// Gives the first questions their `answers`, and any more a no.
struct Script<'a> {
    atoms: &'a [Expr],
    answers: &'a [bool],
    asked: Vec<Query>,
}

impl Script<'_> {
    fn answer(&mut self, query: Query) -> bool {
        let index = self.asked.iter().position(|asked| *asked == query).unwrap_or_else(|| {
            self.asked.push(query);
            self.asked.len() - 1
        });
        self.answers.get(index) == Some(&true)
    }
}

impl Sight for Script<'_> {
    type Since = Began;

    fn atom(&mut self, atom: usize) -> bool {
        let known = self.atoms[atom].as_constant();
        known.map_or_else(|| self.answer(Query::Atom(atom)), |truth| truth != 0.0)
    }

    fn now(&self, _: &Window) -> Began {
        NOW
    }

    fn ask(&mut self, question: Question, node: usize, window: &Window, since: Began) -> bool {
        let [low, high] = [&window.low, &window.high].map(Expr::as_constant);
        let lasted = match since {
            Began::Ago(Reverse(steps)) if window.in_steps => Some(steps as f64 + 1.0),
            _ => None,
        };
        let (lesser, greater) = match question {
            Question::StartsAtOnce => (low, Some(0.0)),
            Question::Exists => (low, high),
            Question::Opens => (low, lasted),
            Question::Outlasts => (lasted, high),
        };
        match lesser.zip(greater) {
            Some((lesser, greater)) => lesser <= greater,
            None => self.answer(Query::Window { question, node, since }),
        }
    }
}
