//! Derives a score from the property and the model: minus an estimate of the distance to the goal.
//!
//! A distance is a sum of the costs of [`Shifts`]. Those of a conjunction add, and a disjunction
//! takes the least. Any score leaves splitting unbiased; a better one only makes it cheaper.

use oddsmill_base::format::significant;

use super::shifts::Shifts;
use crate::expr::{Expr, Node, Op, Type};
use crate::machine::{Machine, STEPS, TIME, Variable, Watching};
use crate::monitor::{self, Formula};
use crate::ranges::Range;

/// A variable with at most this many values gets a distance for each.
const MAX_TABLE: f64 = 12.0;
/// The same, for one that is only ever set to constants.
const MAX_MODES: f64 = 64.0;
/// How many commands back the conditions for a goal are traced, and how many conditions in all.
const MAX_CAUSES: usize = 2;
const MAX_TRACED: usize = 200;
const MAX_SHOWN: usize = 400;

pub(super) struct Derived {
    pub score: Expr,
    /// The cost of the least likely shift that the score counts on.
    pub steepest: f64,
}

impl Derived {
    pub fn describe(&self, machine: &Machine) -> Vec<String> {
        if self.score.as_constant().is_some() {
            return vec!["No score could be derived from this property: give one.".to_owned()];
        }
        let mut text = machine.text(&self.score, &[]);
        if text.len() > MAX_SHOWN {
            text = format!("{} ...", &text[..text.floor_char_boundary(MAX_SHOWN)]);
        }
        vec![format!("The derived score is minus a distance to the goal: `{text}`.")]
    }
}

pub(super) fn derive(machine: &Machine, first: &[u64]) -> Derived {
    let watcher = &machine.watchers[0];
    let Watching::Formula { formula, .. } = &watcher.kind else {
        return Derived { score: Expr::double(0.0), steepest: 0.0 };
    };
    let shifts = Shifts::new(machine, first, 1.0 / formula.horizon(first));
    let (atoms, traced) = (&watcher.atoms[..], Vec::new());
    let mut meter = Meter { machine, formula, atoms, shifts, traced, causes: 0, steepest: 0.0 };
    let distance = meter.formula(formula.0.len() - 1, true, true).unwrap_or(ZERO);
    Derived { score: Expr::apply(Op::Negate, [distance]), steepest: meter.steepest }
}

const ZERO: Expr = Expr::double(0.0);

/// `None` where the condition can never hold.
type Distance = Option<Expr>;

struct Meter<'a> {
    machine: &'a Machine,
    formula: &'a Formula,
    atoms: &'a [Expr],
    shifts: Shifts<'a>,
    /// The variables whose causes are being traced. Conditions on them are already counted.
    traced: Vec<usize>,
    causes: usize,
    steepest: f64,
}

fn combine(all: bool, parts: Vec<Distance>) -> Distance {
    if all {
        let parts = parts.into_iter().collect::<Option<Vec<_>>>()?;
        return Some(Expr::apply(
            Op::Sum,
            parts.into_iter().filter(|p| p.as_constant() != Some(0.0)),
        ));
    }
    let mut distinct: Vec<Expr> = Vec::new();
    for part in parts.into_iter().flatten() {
        if part.as_constant() == Some(0.0) {
            return Some(ZERO);
        }
        if !distinct.contains(&part) {
            distinct.push(part);
        }
    }
    if distinct.len() > 1 { Some(Expr::apply(Op::Min, distinct)) } else { distinct.pop() }
}

/// Two digits are plenty, and can be read.
fn rounded(cost: f64) -> Expr {
    Expr::double(significant(cost, 2).parse().unwrap_or(cost))
}

fn minus(a: &Expr, b: &Expr, plus: f64) -> Expr {
    match (a.as_constant(), b.as_constant()) {
        (_, Some(b)) => a.clone().with(Op::Sum, Expr::double(plus - b)),
        (Some(a), _) => Expr::double(a + plus).with(Op::Sum, Expr::apply(Op::Negate, [b.clone()])),
        _ => Expr::apply(
            Op::Sum,
            [a.clone(), Expr::apply(Op::Negate, [b.clone()]), Expr::double(plus)],
        ),
    }
}

impl Meter<'_> {
    fn formula(&mut self, node: usize, wanted: bool, is_outermost: bool) -> Distance {
        match &self.formula.0[node] {
            monitor::Node::True => wanted.then_some(ZERO),
            monitor::Node::Atom(atom) => self.condition(&self.atoms[*atom], wanted),
            monitor::Node::Not(inner) => self.formula(*inner, !wanted, is_outermost),
            monitor::Node::Junction(all, nodes) => {
                let parts = nodes.iter().map(|&node| self.formula(node, wanted, is_outermost));
                combine(*all == wanted, parts.collect())
            }
            monitor::Node::Until { hold, goal, window } => match (wanted, window.is_endless()) {
                (false, true) => self.formula(*hold, false, false).or(Some(ZERO)),
                // What must be avoided until a bound is nearer to that with every step.
                (false, false) if is_outermost => {
                    let (ty, slot) =
                        if window.in_steps { (Type::Int, STEPS) } else { (Type::Double, TIME) };
                    Some(ZERO.with(Op::Max, minus(&window.high, &Expr::slot(ty, slot), 0.0)))
                }
                _ => self.formula(*goal, wanted, false),
            },
        }
    }

    fn condition(&mut self, expr: &Expr, truth: bool) -> Distance {
        let reach = expr.reach(&self.shifts.ranges);
        if let Some(known) = reach.range.truth() {
            return (known == truth).then_some(ZERO);
        }
        let is_read = |variable: &Variable| expr.reads(|slot| slot == variable.slot);
        let read = self.machine.variables.iter().enumerate().filter(|(_, v)| is_read(v));
        let read: Vec<usize> = read.map(|(index, _)| index).collect();
        if read.iter().all(|variable| self.traced.contains(variable)) {
            return Some(ZERO);
        }
        match &expr.node {
            Node::Apply(Op::Not, inner) => self.condition(&inner[0], !truth),
            Node::Apply(op @ (Op::And | Op::Or), parts) => {
                let parts = parts.iter().map(|part| self.condition(part, truth));
                combine((*op == Op::And) == truth, parts.collect())
            }
            // A score must not fail where the property, which reads from left to right, would not.
            _ if reach.may_fail => Some(ZERO),
            _ => {
                let holds = if truth { expr.clone() } else { expr.clone().not() };
                let table = if let [only] = read[..] { self.by_table(&holds, only) } else { None };
                Some(table.unwrap_or_else(|| self.by_gap(expr, truth, &read)))
            }
        }
    }

    fn at(&self, expr: &Expr, variable: usize, value: f64) -> f64 {
        let (Variable { slot, ty, .. }, mut state) =
            (&self.machine.variables[variable], self.shifts.first.to_vec());
        state[*slot] = ty.encode(value);
        expr.eval(&state).unwrap_or(f64::NAN)
    }

    /// For a variable with few values: the cheapest way from each to one where `holds`.
    fn by_table(&mut self, holds: &Expr, variable: usize) -> Option<Expr> {
        let &Variable { slot, ty, .. } = &self.machine.variables[variable];
        let assignments = self.machine.actions.iter().flat_map(|a| self.machine.assignments(a));
        let counts =
            assignments.filter(|a| a.variable == variable).any(|a| a.value.reads(|s| s == slot));
        let Range { low, high } = self.shifts.ranges[slot];
        if high - low >= if counts { MAX_TABLE } else { MAX_MODES } {
            return None;
        }
        let values: Vec<f64> = (low as i32..=high as i32).map(f64::from).collect();
        let is_goal: Vec<bool> =
            values.iter().map(|&x| self.at(holds, variable, x) == 1.0).collect();
        let mut costs: Vec<f64> =
            is_goal.iter().map(|&is| if is { 0.0 } else { f64::INFINITY }).collect();
        let mut entries = Vec::new();
        for _ in 0..values.len() {
            for (index, &from) in values.iter().enumerate().filter(|(index, _)| !is_goal[*index]) {
                for &shift in self.shifts.from(variable, from).iter() {
                    let Some(to) = values.iter().position(|&to| to == shift.to) else { continue };
                    let cost = self.shifts.cost(variable, from, shift);
                    if cost + costs[to] < costs[index] {
                        (costs[index], self.steepest) = (cost + costs[to], self.steepest.max(cost));
                    }
                    if is_goal[to] && !entries.contains(&(shift.action, shift.command)) {
                        entries.push((shift.action, shift.command));
                    }
                }
            }
        }
        // The survey of shifts can miss some, so no value is taken to be hopeless.
        let farthest =
            1.0 + costs.iter().copied().filter(|cost| cost.is_finite()).fold(0.0, f64::max);
        let mut cases = values.iter().zip(&costs).filter(|(_, cost)| **cost > 0.0).rev();
        let last = rounded(cases.next()?.1.min(farthest));
        let table =
            cases.fold(last, |otherwise, (&value, cost)| match rounded(cost.min(farthest)) {
                cost if cost == otherwise => otherwise,
                cost => {
                    let is_here = Expr::slot(ty, slot).with(Op::Equal, Expr::constant(ty, value));
                    Expr::apply(Op::If, [is_here, cost, otherwise])
                }
            });
        let causes = if counts { None } else { self.causes(variable, &entries) };
        let distance = combine(true, vec![Some(table), causes.or(Some(ZERO))])?;
        Some(holds.clone().not().gives(distance))
    }

    /// The distance to a state in which one of these commands can fire.
    fn causes(&mut self, variable: usize, entries: &[(usize, usize)]) -> Distance {
        self.causes += entries.len();
        if self.traced.len() >= MAX_CAUSES || self.causes > MAX_TRACED {
            return None;
        }
        self.traced.push(variable);
        let machine = self.machine;
        let ways = entries.iter().map(|&(action, command)| {
            let guards = machine.actions[action].parts.iter().map(|part| {
                let own = if part.contains(&command) { &[command][..] } else { part };
                Expr::apply(Op::Or, own.iter().map(|&index| machine.commands[index].guard.clone()))
            });
            self.condition(&Expr::apply(Op::And, guards), true)
        });
        let nearest = combine(false, ways.collect());
        self.traced.pop();
        nearest
    }

    /// For a comparison: how far its sides are apart, times the cheapest cost of closing a unit.
    fn by_gap(&mut self, expr: &Expr, truth: bool, variables: &[usize]) -> Expr {
        let fails = if truth { expr.clone().not() } else { expr.clone() };
        let gap = match &expr.node {
            Node::Apply(op, sides) if op.is_comparison() && sides[0].ty != Type::Bool => {
                let (a, b) = (&sides[0], &sides[1]);
                let strictly = f64::from(a.ty == Type::Int && b.ty == Type::Int);
                match if truth { *op } else { op.opposite() } {
                    Op::Less => Some(minus(a, b, strictly)),
                    Op::AtMost => Some(minus(a, b, 0.0)),
                    Op::Greater => Some(minus(b, a, strictly)),
                    Op::AtLeast => Some(minus(b, a, 0.0)),
                    Op::Equal => {
                        let ways = [minus(a, b, 0.0), minus(b, a, 0.0)].into_iter();
                        let ways =
                            ways.filter(|way| way.reach(&self.shifts.ranges).range.high > 0.0);
                        ways.reduce(|a, b| a.with(Op::Max, b))
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        let gap = gap.filter(|gap| !gap.reach(&self.shifts.ranges).may_fail);
        let gap = gap.unwrap_or_else(|| fails.gives(Expr::double(1.0)));
        let units = variables.iter().filter_map(|&variable| self.unit_cost(&gap, variable));
        let unit = units.reduce(f64::min).unwrap_or(1.0);
        let can_pass = gap.reach(&self.shifts.ranges).range.low < 0.0;
        rounded(unit).with(Op::Times, if can_pass { ZERO.with(Op::Max, gap) } else { gap })
    }

    /// The median cost of a unit, on the cheapest way for one variable to close the gap.
    fn unit_cost(&mut self, gap: &Expr, variable: usize) -> Option<f64> {
        let slot = self.machine.variables[variable].slot;
        let (mut value, mut units) = (self.machine.read(self.shifts.first, slot), Vec::new());
        while units.len() < 32 && (units.is_empty() || self.at(gap, variable, value) > 0.0) {
            let mut best: Option<(f64, f64, f64)> = None;
            for &shift in self.shifts.from(variable, value).iter() {
                let closed = self.at(gap, variable, value) - self.at(gap, variable, shift.to);
                let cost = self.shifts.cost(variable, value, shift);
                if closed > 0.0 && best.is_none_or(|(unit, ..)| cost / closed < unit) {
                    best = Some((cost / closed, cost, shift.to));
                }
            }
            let Some((unit, cost, to)) = best else { break };
            units.push(unit);
            (value, self.steepest) = (to, self.steepest.max(cost));
        }
        units.sort_by(f64::total_cmp);
        units.get(units.len() / 2).copied()
    }
}
