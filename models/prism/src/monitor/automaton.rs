//! A monitor made of statements and slots alone, which can therefore be compiled.
//!
//! Each outermost operator has its own automaton, so that their numbers of shapes add up and do
//! not multiply. A verdict is a slot that holds 1, -1, or 0 while it is unknown: a conjunction of
//! verdicts is then their minimum, and a disjunction their maximum.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::explore::{Began, NOW, Query, Register, Shape, Tree, explore};
use super::rewrite::Question;
use super::{Alarm, EARLY, Formula, Node, Phase, Standstill, Window};
use crate::expr::{Expr, Op, Slot, Type};
use crate::machine::{DWELL, Machine, STEPS, Statement, TIME};

#[derive(Debug)]
pub(crate) struct Automaton {
    parts: Vec<Part>,
    registers: BTreeMap<Register, Slot>,
}

/// An outermost operator, or an atom that no operator encloses.
#[derive(Debug)]
struct Part {
    node: usize,
    shapes: Vec<Shape>,
    /// Holds the number of the shape that is owed.
    owed: Slot,
    verdict: Slot,
}

impl Automaton {
    /// The automaton of a watcher that is shown its atoms, and the statements that read one state.
    /// There is none for a formula that can owe too many things.
    pub fn new(
        formula: &Formula,
        index: usize,
        machine: &mut Machine,
    ) -> Option<(Self, Vec<Statement>)> {
        let watcher = &machine.watchers[index];
        let (atoms, alarm) = (watcher.shown.clone(), watcher.alarm?);
        let outer = outer_nodes(formula);
        let explored = outer.iter().map(|&node| match formula.0[node] {
            Node::Not(_) | Node::Junction(..) => Some(Vec::new()),
            _ => explore(formula, &watcher.atoms, node),
        });
        let explored = explored.collect::<Option<Vec<_>>>()?;

        let mut writer = Writer { formula, machine, atoms, alarm, registers: BTreeMap::new() };
        let mut body = Vec::from(alarm.map(|slot| set(slot, f64::INFINITY)));
        let (mut parts, mut verdicts) = (Vec::new(), BTreeMap::<usize, Expr>::new());
        for (node, explored) in outer.into_iter().zip(explored) {
            if let Node::Not(inner) = formula.0[node] {
                verdicts.insert(node, Expr::apply(Op::Negate, [verdicts[&inner].clone()]));
                continue;
            }
            let verdict = writer.machine.new_slot(Type::Int);
            if let Node::Junction(all, nodes) = &formula.0[node] {
                let each = nodes.iter().map(|node| verdicts[node].clone());
                let op = if *all { Op::Min } else { Op::Max };
                body.push(Statement::Set(verdict, Expr::apply(op, each)));
            } else {
                let (shapes, trees): (_, Vec<_>) = explored.into_iter().unzip();
                let part = Part { node, shapes, owed: writer.machine.new_slot(Type::Int), verdict };
                let is_open = Expr::slot(Type::Int, verdict).with(Op::Equal, Expr::int(0));
                body.push(Statement::If(is_open, writer.shapes(&part, 0, &trees), Vec::new()));
                parts.push(part);
            }
            verdicts.insert(node, Expr::slot(Type::Int, verdict));
        }
        let (_, whole) = verdicts.pop_last()?;
        let decide = Statement::Decide(index, whole.clone().with(Op::Greater, Expr::int(0)));
        body.push(Statement::If(whole.with(Op::Unequal, Expr::int(0)), vec![decide], Vec::new()));
        Some((Self { parts, registers: writer.registers }, body))
    }

    pub fn verdict(&self, rest: &Standstill<'_>) -> Option<bool> {
        let (state, mut parts) = (rest.state, self.parts.iter().peekable());
        let of_part = |part: &Part| match state[part.verdict] as i64 {
            0 => {
                rest.verdict_with(&part.shapes[state[part.owed] as usize], &|wait, now| match wait
                    .since
                {
                    Began::First => 0.0,
                    Began::Kept(rank) => f64::from_bits(state[self.registers[&(wait.node, rank)]]),
                    Began::Ago(Reverse(steps)) => now - steps as f64,
                })
            }
            known => Some(known > 0),
        };
        let mut verdicts = Vec::with_capacity(rest.formula.0.len());
        for (index, node) in rest.formula.0.iter().enumerate() {
            let part = parts.next_if(|part| part.node == index);
            verdicts.push(part.map_or_else(|| node.combine(&verdicts), of_part));
        }
        verdicts.pop()?
    }
}

/// The nodes that are read at the first state alone, in order.
fn outer_nodes(formula: &Formula) -> Vec<usize> {
    let mut is_outer = vec![false; formula.0.len()];
    is_outer[formula.0.len() - 1] = true;
    for (index, node) in formula.0.iter().enumerate().rev() {
        match node {
            Node::Not(inner) if is_outer[index] => is_outer[*inner] = true,
            Node::Junction(_, nodes) if is_outer[index] => {
                nodes.iter().for_each(|&node| is_outer[node] = true);
            }
            _ => {}
        }
    }
    (0..is_outer.len()).filter(|&node| is_outer[node]).collect()
}

fn set(slot: Slot, value: f64) -> Statement {
    Statement::Set(slot, Expr::double(value))
}

fn double(slot: Slot) -> Expr {
    Expr::slot(Type::Double, slot)
}

/// A sum of doubles, which no count of steps can overflow.
fn plus(expr: Expr, more: f64) -> Expr {
    expr.with(Op::Sum, Expr::double(more))
}

struct Writer<'a> {
    formula: &'a Formula,
    machine: &'a mut Machine,
    atoms: Vec<Slot>,
    alarm: Alarm<Slot>,
    registers: BTreeMap<Register, Slot>,
}

impl<'a> Writer<'a> {
    /// Finds which shape is owed, of those from the `first` on, and follows its tree.
    fn shapes(&mut self, part: &Part, first: usize, trees: &[Tree]) -> Vec<Statement> {
        if let [tree] = trees {
            return self.tree(part, first, tree);
        }
        let (lower, upper) = trees.split_at(trees.len() / 2);
        let middle = first + lower.len();
        let is_lower = Expr::slot(Type::Int, part.owed).with(Op::Less, Expr::int(middle as i32));
        let (lower, upper) = (self.shapes(part, first, lower), self.shapes(part, middle, upper));
        vec![Statement::If(is_lower, lower, upper)]
    }

    fn tree(&mut self, part: &Part, shape: usize, tree: &Tree) -> Vec<Statement> {
        let look_again = set(self.alarm[0], 0.0);
        match tree {
            Tree::Decide(truth) => {
                vec![Statement::Set(part.verdict, Expr::int(if *truth { 1 } else { -1 }))]
            }
            Tree::Go(next, moves) if *next == shape && moves.is_empty() => {
                self.alarms(part.shapes[shape].clone())
            }
            Tree::Go(next, moves) => {
                let mut all = vec![look_again, Statement::Set(part.owed, Expr::int(*next as i32))];
                for &(register, since) in moves {
                    all.push(Statement::Set(
                        self.register(register),
                        self.since(register.0, since),
                    ));
                }
                all
            }
            Tree::Ask(query, branches) => {
                let [no, yes] = branches.each_ref().map(|branch| self.tree(part, shape, branch));
                let ask = Statement::If(self.query(*query), yes, no);
                match *query {
                    // What becomes of an operator that begins now depends on how long each state lasts.
                    Query::Window {
                        question: Question::Opens | Question::Outlasts,
                        node,
                        since,
                    } if since == NOW && !self.window(node).in_steps => {
                        vec![look_again, ask]
                    }
                    _ => vec![ask],
                }
            }
        }
    }

    /// Sets the alarm for the first of a shape's windows to open or close.
    fn alarms(&mut self, mut shape: Shape) -> Vec<Statement> {
        let mut all = Vec::new();
        shape.each_wait(&mut |wait| {
            let Began::Kept(_) = wait.since else { return };
            let (window, since) = (self.window(wait.node), self.since(wait.node, wait.since));
            let is_early = wait.phase == Phase::Early;
            let turn =
                since.with(Op::Sum, if is_early { &window.low } else { &window.high }.clone());
            let (slot, turn) = match window.in_steps {
                true => (self.alarm[0], if is_early { plus(turn, -1.0) } else { turn }),
                false => (self.alarm[1], turn.with(Op::Times, Expr::double(EARLY))),
            };
            all.push(Statement::Set(slot, double(slot).with(Op::Min, turn)));
        });
        all
    }

    fn query(&mut self, query: Query) -> Expr {
        let (question, node, since) = match query {
            Query::Atom(atom) => return Expr::slot(Type::Bool, self.atoms[atom]),
            Query::Window { question, node, since } => (question, node, since),
        };
        let Window { in_steps, low, high } = self.window(node).clone();
        let next = match in_steps {
            true => plus(Expr::slot(Type::Int, STEPS), 1.0),
            false => double(TIME).with(Op::Sum, double(DWELL)),
        };
        let lasted = next.with(Op::Sum, Expr::apply(Op::Negate, [self.since(node, since)]));
        match question {
            Question::StartsAtOnce => low.with(Op::AtMost, Expr::int(0)),
            Question::Exists => low.with(Op::AtMost, high),
            Question::Opens => low.with(if in_steps { Op::AtMost } else { Op::Less }, lasted),
            Question::Outlasts => lasted.with(Op::AtMost, high),
        }
    }

    /// The step or time at which an operator began.
    fn since(&mut self, node: usize, since: Began) -> Expr {
        match since {
            Began::First => Expr::double(0.0),
            Began::Kept(rank) => double(self.register((node, rank))),
            Began::Ago(_) if !self.window(node).in_steps => double(TIME),
            Began::Ago(Reverse(steps)) => plus(Expr::slot(Type::Int, STEPS), -(steps as f64)),
        }
    }

    fn register(&mut self, register: Register) -> Slot {
        *self.registers.entry(register).or_insert_with(|| self.machine.new_slot(Type::Double))
    }

    fn window(&self, node: usize) -> &'a Window {
        self.formula.window(node).expect("only an `Until` has a beginning")
    }
}
