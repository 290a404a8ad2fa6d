//! Turns a formula over variables into a table over their states.

use std::sync::Arc;

use oddsmill_base::Diagnostic;

use super::Fallible;
use super::domain::{Domain, written};
use super::evaluate::{Machine, Read};
use super::syntax::{Expr, Form, Role};
use crate::cancel;
use crate::exact::{IMPOSSIBLE, MAX_AXES, Table, Var, advance};

/// Larger potentials are refused, so that no sum of them overflows.
const LARGEST_POTENTIAL: f64 = 1e100;

/// What a footprint takes for each variable. It is charged as steps, which are bounded like bytes.
const BYTES_TRACED: u64 = 16;

/// What a formula is over, at one turn of its loops.
#[derive(Default)]
pub struct Footprint {
    pub scope: Vec<Var>,
    /// All else that its table depends on. Turns with equal keys share one table.
    pub key: Vec<u64>,
}

impl Machine {
    /// The variables that `expr` reads. One that is read often may be listed more than once.
    pub fn reads(&mut self, expr: &Expr) -> Fallible<Vec<Var>> {
        let mut footprint = Footprint::default();
        self.trace(expr, &mut footprint)?;
        Ok(footprint.scope)
    }

    #[inline(always)]
    fn touch(&self, variable: Var, slot: usize, into: &mut Footprint) {
        // Past `MAX_AXES` there will be no table, so the search need not find every repeat.
        let known = into.scope.iter().take(MAX_AXES + 1).position(|&other| other == variable);
        into.key.push(self.arrays[slot].domain.id << 8 | known.map_or(0, |axis| axis as u64 + 1));
        if known.is_none() {
            into.scope.push(variable);
        }
    }

    /// A branch that constants rule out is passed over, so it may name elements that do not exist.
    #[inline(always)]
    pub(super) fn trace(&mut self, expr: &Expr, into: &mut Footprint) -> Fallible<()> {
        let Form::Variable(reference) = &expr.form else { return self.trace_parts(expr, into) };
        let variable = self.variable(reference)?;
        self.touch(variable, reference.slot, into);
        Ok(())
    }

    fn trace_parts(&mut self, expr: &Expr, into: &mut Footprint) -> Fallible<()> {
        let local = match &expr.form {
            Form::Elements(reference) => {
                let variables = self.arrays[reference.slot].variables();
                self.spend(variables.len() as u64 * BYTES_TRACED, &expr.place)?;
                into.key.push(variables.len() as u64);
                variables.for_each(|variable| self.touch(variable, reference.slot, into));
                return Ok(());
            }
            Form::Each(item, range) => {
                let ends = [self.integer(&range.ends[0])?, self.integer(&range.ends[1])?];
                let turns = (ends[1] - ends[0] + 1).max(0) as u64;
                self.spend(turns * BYTES_TRACED, &expr.place)?;
                into.key.push(turns);
                return self.for_each(range, |machine| machine.trace(item, into));
            }
            _ if !expr.varies => {
                into.key.push(self.constant(expr)?.bits());
                return Ok(());
            }
            Form::If(parts) if !parts[0].varies => {
                let truth = self.truth(&parts[0], &|_| 0)?;
                into.key.push(truth.into());
                return self.trace(&parts[if truth { 1 } else { 2 }], into);
            }
            Form::Binary(operator, parts) if !parts[0].varies => {
                if let Some((settling, _)) = operator.shortcut()
                    && self.truth(&parts[0], &|_| 0)? == settling
                {
                    return self.trace(&parts[0], into);
                }
                false
            }
            Form::Call(function, _) => self.program.functions[*function].local,
            Form::Lookup(slot, _) => slot.local,
            _ => false,
        };
        if local {
            into.key.push(self.frames[1].id);
        }
        for part in expr.parts() {
            self.trace(part, into)?;
        }
        Ok(())
    }

    /// `taken` is the entries that other tables have.
    pub(super) fn tabulate(
        &mut self,
        expr: &Expr,
        role: Role,
        scope: &[Var],
        taken: f64,
    ) -> Fallible<Table> {
        self.enumerate(expr, scope, taken, |machine, read| machine.log_weight(expr, role, read))
    }

    /// Refuses so many table entries in all, if they do not fit, and blames `scope`.
    pub(super) fn make_room(&self, entries: f64, scope: &[Var], expr: &Expr) -> Fallible<()> {
        let refusal = |wide| self.layout.too_wide(wide, self.memory).or_at(&expr.place).into();
        self.memory.admit(entries, scope).map_err(refusal)
    }

    /// The table of what `entry` gives for each combination of states.
    pub(super) fn enumerate(
        &mut self,
        expr: &Expr,
        scope: &[Var],
        taken: f64,
        entry: impl Fn(&mut Self, Read<'_>) -> Fallible<f64>,
    ) -> Fallible<Table> {
        let domains: Vec<Arc<Domain>> =
            scope.iter().map(|&variable| self.layout.array(variable).domain.clone()).collect();
        let dims: Vec<u32> = domains.iter().map(|domain| domain.size()).collect();
        let entries: f64 = dims.iter().map(|&dim| f64::from(dim)).product();
        self.make_room(taken + entries, scope, expr)?;
        self.spend(entries as u64, &expr.place)?;
        let (mut logs, mut counter) = (Vec::with_capacity(entries as usize), vec![0; dims.len()]);
        loop {
            cancel::count(cancel::STEP);
            let read =
                |variable| scope.iter().position(|&v| v == variable).map_or(0, |at| counter[at]);
            match entry(self, &read) {
                Ok(log) => logs.push(log),
                Err(mut problem) => {
                    for (axis, domain) in domains.iter().enumerate() {
                        let joint = if axis == 0 { ", where" } else { "," };
                        let state = written(domain.get(counter[axis]), &self.program);
                        problem.message +=
                            &format!("{joint} {} = {state}", self.layout.name(scope[axis]));
                    }
                    return Err(problem);
                }
            }
            if !advance(&mut counter, &dims) {
                return Ok(Table { dims, logs });
            }
        }
    }

    fn log_weight(&mut self, expr: &Expr, role: Role, read: Read<'_>) -> Fallible<f64> {
        let refuse = |message: String, help| -> Fallible<f64> {
            Err(Diagnostic::new(message).help(help).or_at(&expr.place).into())
        };
        match role {
            Role::Relation => Ok(if self.truth(expr, read)? { 0.0 } else { IMPOSSIBLE }),
            Role::Potential => match self.number(expr, read)? {
                value if value.abs() <= LARGEST_POTENTIAL || value == f64::INFINITY => {
                    Ok(0.0 - value)
                }
                value => refuse(
                    format!("this potential is {value:e}"),
                    "a potential is minus the log of a weight: it lies within 1e100 of 0, or is `inf`",
                ),
            },
            Role::Weight => match self.number(expr, read)? {
                value if value >= 0.0 && value.is_finite() => Ok(libm::log(value)),
                value => {
                    refuse(format!("this weight is {value}"), "a weight is finite, and 0 or more")
                }
            },
        }
    }
}
