//! Turns a BLTL formula into an observer file.
//!
//! Each temporal operator gets one flag and one age. That is enough where, of all the positions
//! from which the operator is pending, one is sure to serve best: the latest for a goal that must
//! come, and the earliest for one that must not.

use std::fmt::Write;

use oddsmill_base::model::{Halt, ModelSpec};

use crate::build::build;
use crate::expr::{Expr, Op, Slot, Type};
use crate::interpret::Walk;
use crate::machine::{Machine, Watching};
use crate::monitor::{Formula, Node, Window};
use crate::sources::{Checked, Span};

const MAX_NEXT: f64 = 64.0;

/// The text of an observer file for the one property of a planned `prism` model.
pub fn observer(spec: &ModelSpec) -> Result<String, Halt> {
    let machine = build(&spec.body()?, None)?;
    write(&machine).map_err(|mistake| machine.sources.explain(mistake).into())
}

pub(crate) fn write(machine: &Machine) -> Checked<String> {
    let watcher = &machine.watchers[0];
    if let Some(second) = machine.watchers.get(1) {
        return Err(second.span.mistake("an observer follows one property, and this is a second"));
    }
    let Watching::Formula { formula, .. } = &watcher.kind else {
        return Err(watcher.span.mistake("a reward has no observer").help("give a path formula"));
    };
    let is_read = |slot: Slot| watcher.atoms.iter().any(|atom| atom.reads(|other| other == slot));
    let mut read = machine.variables.iter().filter(|variable| is_read(variable.slot));
    if let Some(hidden) = read.find(|variable| matches!(&*variable.name, "score" | "decided")) {
        let clash = format!("an observer has a `{}` of its own, which hides this", hidden.name);
        return Err(hidden.span.mistake(clash).help("rename the model's variable"));
    }
    let mut start = Walk::default();
    machine.start(&[], &mut start)?;
    let (atoms, span) = (&watcher.atoms[..], watcher.span);
    let [first, later] = [true, false].map(|is_first| {
        let (variables, observers) = Default::default();
        Draft { machine, formula, atoms, span, variables, observers }.whole(is_first)
    });
    let (first, later) = (first?, later?);

    // Observers never run on the initial state, so their initial values hold what it does to them.
    let mut state = start.state;
    let is_stuck = machine.moves(machine.actions.len(), &state)?.is_some_and(|all| all.is_empty());
    state.push(is_stuck.into());
    state.resize(state.len() + first.variables.len(), 0);
    for (guard, updates) in first.observers.iter().flat_map(|observer| &observer.commands) {
        if machine.eval(guard, span, &state)? != 0.0 {
            for (slot, value) in updates {
                state[*slot] = value.ty.encode(machine.eval(value, span, &state)?);
            }
        }
    }
    Ok(later.text(&watcher.title, &state))
}

struct Draft<'a> {
    machine: &'a Machine,
    formula: &'a Formula,
    atoms: &'a [Expr],
    span: Span,
    /// The name, the type as written and the type of each.
    variables: Vec<(String, &'static str, Type)>,
    observers: Vec<Observer>,
}

#[derive(Default)]
struct Observer {
    first_variable: usize,
    commands: Vec<(Expr, Vec<(Slot, Expr)>)>,
}

/// A conjunction or a disjunction, folded.
fn join(all: bool, parts: impl IntoIterator<Item = Expr>) -> Expr {
    let parts: Vec<Expr> = parts.into_iter().collect();
    if parts.contains(&Expr::truth(!all)) {
        return Expr::truth(!all);
    }
    Expr::apply(if all { Op::And } else { Op::Or }, parts)
}

fn both(a: &Expr, b: Expr) -> Expr {
    join(true, [a.clone(), b])
}

impl Draft<'_> {
    fn whole(mut self, is_first: bool) -> Checked<Self> {
        let [yes, no] = self.verdicts(self.formula.0.len() - 1, true, &Expr::truth(is_first))?;
        self.open_observer();
        let score = self.variable("score", "double", Type::Double);
        let [holds, decided] =
            ["holds", "decided"].map(|name| self.variable(name, "bool", Type::Bool));
        self.command(yes, [(&holds, Expr::truth(true)), (&score, Expr::double(1.0))]);
        self.command(join(false, [holds, no]), [(&decided, Expr::truth(true))]);
        Ok(self)
    }

    fn open_observer(&mut self) {
        self.observers.push(Observer { first_variable: self.variables.len(), commands: vec![] });
    }

    /// It has the slot after the model's, and the variables follow.
    fn deadlock(&self) -> Expr {
        // Only a CTMC stops taking steps at a deadlock.
        both(
            &Expr::truth(self.machine.continuous),
            Expr::slot(Type::Bool, self.machine.slots.len()),
        )
    }

    fn variable(&mut self, stem: &str, written: &'static str, ty: Type) -> Expr {
        let is_taken = |name: &String| {
            self.variables.iter().any(|other| other.0 == *name)
                || self.machine.variables.iter().any(|other| *other.name == **name)
        };
        let name = match stem {
            "score" | "decided" => None,
            "holds" => (0..).map(|n| format!("holds{}", "_".repeat(n))).find(|n| !is_taken(n)),
            _ => (1..).map(|n| format!("{stem}{n}")).find(|name| !is_taken(name)),
        };
        self.variables.push((name.unwrap_or_else(|| stem.to_owned()), written, ty));
        Expr::slot(ty, self.machine.slots.len() + self.variables.len())
    }

    fn command<'e>(&mut self, guard: Expr, updates: impl IntoIterator<Item = (&'e Expr, Expr)>) {
        let mut own = Vec::new();
        updates.into_iter().for_each(|(to, value)| to.visit(&mut |s| own.push((s, value.clone()))));
        if let Some(observer) = self.observers.last_mut().filter(|_| guard != Expr::truth(false)) {
            observer.commands.push((guard, own));
        }
    }

    fn refuse<T>(&self, why: &str) -> Checked<T> {
        let help = "`check` and `split` take the formula as it is, without an observer";
        Err(self.span.mistake(format!("this formula has no observer: {why}")).help(help))
    }

    /// When `node` is known to be `wanted` at the start of the path, and when it is known not to be.
    fn verdicts(&mut self, node: usize, wanted: bool, start: &Expr) -> Checked<[Expr; 2]> {
        match &self.formula.0[node] {
            Node::Not(inner) => return self.verdicts(*inner, !wanted, start),
            Node::Junction(all, nodes) => {
                let parts = nodes.iter().map(|&node| self.verdicts(node, wanted, start));
                let parts = parts.collect::<Checked<Vec<_>>>()?;
                let side = |side: usize, all| join(all, parts.iter().map(|p| p[side].clone()));
                return Ok([side(0, *all == wanted), side(1, *all != wanted)]);
            }
            _ if self.waits_for_ever(node, wanted) => {
                return self.refuse("no step can tell that something never happens; add a bound");
            }
            _ => {}
        }
        self.open_observer();
        let (met, first) = (self.variable("met", "bool", Type::Bool), self.variables.len());
        self.seek(node, true, start.clone(), &met)?;
        let flags =
            (first..self.variables.len()).filter(|&index| self.variables[index].2 == Type::Bool);
        let flags = flags.map(|index| Expr::slot(Type::Bool, self.machine.slots.len() + 1 + index));
        let missed = join(true, [met.clone()].into_iter().chain(flags).map(Expr::not));
        Ok(if wanted { [met, missed] } else { [missed, met] })
    }

    fn waits_for_ever(&self, node: usize, wanted: bool) -> bool {
        match &self.formula.0[node] {
            Node::True | Node::Atom(_) => false,
            Node::Not(inner) => self.waits_for_ever(*inner, !wanted),
            Node::Junction(_, nodes) => nodes.iter().any(|&node| self.waits_for_ever(node, wanted)),
            Node::Until { hold, goal, window } => {
                (window.is_endless() && !wanted)
                    || [hold, goal].into_iter().any(|&node| self.waits_for_ever(node, wanted))
            }
        }
    }

    fn condition(&self, node: usize, wanted: bool) -> Option<Expr> {
        let condition = self.formula.condition(node, self.atoms)?;
        Some(if wanted { condition } else { condition.not() })
    }

    /// Sets `met` once `node` proves to be `wanted` at some position where `from` held.
    fn seek(&mut self, node: usize, wanted: bool, from: Expr, met: &Expr) -> Checked<()> {
        if let Some(condition) = self.condition(node, wanted) {
            self.command(both(&from, condition), [(met, Expr::truth(true))]);
            return Ok(());
        }
        match &self.formula.0[node] {
            Node::Not(inner) => self.seek(*inner, !wanted, from, met),
            Node::Junction(all, nodes) if *all != wanted => {
                nodes.iter().try_for_each(|&node| self.seek(node, wanted, from.clone(), met))
            }
            Node::Junction(_, nodes) => {
                let conditions = nodes.iter().filter_map(|&node| self.condition(node, wanted));
                let from = join(true, [from].into_iter().chain(conditions));
                let temporal = nodes.iter().filter(|&&node| self.condition(node, wanted).is_none());
                match temporal.collect::<Vec<_>>()[..] {
                    [&only] => self.seek(only, wanted, from, met),
                    _ => self.refuse("two temporal operators are joined inside a third"),
                }
            }
            Node::Until { hold, goal, window } => {
                self.until([*hold, *goal], window, wanted, from, met)
            }
            Node::True | Node::Atom(_) => Ok(()),
        }
    }

    fn until(
        &mut self,
        [hold, goal]: [usize; 2],
        window: &Window,
        wanted: bool,
        from: Expr,
        met: &Expr,
    ) -> Checked<()> {
        let [low, high] = window.ends(&[]);
        let Some(hold) = self.condition(hold, true) else {
            return self.refuse("a temporal operator stands on the left of `U`, or in `W` or `R`");
        };
        if window.in_steps && low == high && low <= MAX_NEXT && hold == Expr::truth(true) {
            return self.next(low as usize, goal, wanted, from, met);
        }
        if low > 0.0 {
            return self.refuse("a bound does not start at 0");
        }
        let [on, off] = [true, false].map(Expr::truth);
        let open = self.variable("open", "bool", Type::Bool);
        let start = if wanted { from } else { both(&from, open.clone().not()) };
        let end = || if wanted { [(&open, off.clone())] } else { [(met, on.clone())] };
        let mut is_over = vec![hold.not(), self.deadlock()];
        if window.is_endless() {
            self.command(start, [(&open, on.clone())]);
        } else {
            let (written, ty) =
                if window.in_steps { ("int", Type::Int) } else { ("clock", Type::Double) };
            let age = self.variable("age", written, ty);
            if window.in_steps {
                self.command(open.clone(), [(&age, age.clone().with(Op::Sum, Expr::int(1)))]);
                is_over.push(age.clone().with(Op::AtLeast, window.high.clone()));
            }
            self.command(start, [(&open, on.clone()), (&age, Expr::constant(ty, 0.0))]);
            if !window.in_steps || high < 0.0 {
                self.command(both(&open, age.with(Op::Greater, window.high.clone())), end());
            }
        }
        match self.condition(goal, true) {
            _ if wanted => self.seek(goal, true, open.clone(), met)?,
            Some(goal) => self.command(both(&open, goal), [(&open, off.clone())]),
            None => return self.refuse("`F` and `G` alternate more than once"),
        }
        self.command(both(&open, join(false, is_over)), end());
        Ok(())
    }

    fn next(
        &mut self,
        steps: usize,
        node: usize,
        wanted: bool,
        from: Expr,
        met: &Expr,
    ) -> Checked<()> {
        let Some(fewer) = steps.checked_sub(1) else { return self.seek(node, wanted, from, met) };
        let due = self.variable("due", "bool", Type::Bool);
        let now = join(false, [due.clone(), both(&from, self.deadlock())]);
        self.next(fewer, node, wanted, now, met)?;
        self.command(Expr::truth(true), [(&due, both(&from, self.deadlock().not()))]);
        Ok(())
    }

    fn text(&self, title: &str, state: &[u64]) -> String {
        let first = self.machine.slots.len() + 1;
        let names = self.variables.iter().map(|variable| variable.0.clone());
        let names: Vec<(Slot, String)> =
            (first - 1..).zip(["deadlock".to_owned()].into_iter().chain(names)).collect();
        let show = |expr: &Expr| self.machine.text(expr, &names);
        let holds = &self.variables[self.variables.len() - 2].0;
        let mut text = format!(
            "// Follows {title}\n\
             // With this observer, `P=? [ F {holds} ]` has the same answer.\n\
             // For splitting, raise `score` as a path comes closer.\n\
             // The initial values hold what the model's initial state has settled.\n"
        );
        for (number, observer) in self.observers.iter().enumerate() {
            let next = self.observers.get(number + 1);
            let name = next.map_or("verdict".to_owned(), |_| format!("part{}", number + 1));
            let _ = writeln!(text, "\nobserver {name}");
            for index in
                observer.first_variable..next.map_or(self.variables.len(), |n| n.first_variable)
            {
                let (name, written, ty) = &self.variables[index];
                let init = ty.value(ty.decode(state[first + index]));
                let _ = writeln!(text, "  {name} : {written} init {init};");
            }
            text.push('\n');
            for (guard, updates) in &observer.commands {
                let update = |(slot, value): &(Slot, Expr)| {
                    format!("({}'={})", self.variables[slot - first].0, show(value))
                };
                let updates: Vec<String> = updates.iter().map(update).collect();
                let _ = writeln!(text, "  [] {} -> {};", show(guard), updates.join(" & "));
            }
            text.push_str("endobserver\n");
        }
        text
    }
}
