//! Works out the value of an expression.

use std::rc::Rc;
use std::sync::Arc;

use oddsmill_base::Diagnostic;
use oddsmill_base::diagnostic::Place;
use oddsmill_base::format::whole;

use super::Fallible;
use super::builtin::{Builtin, Fold, Operator, close, modulo};
use super::domain::{Val, written};
use super::frame::{Frame, Frames};
use super::layout::{Array, Extent, Layout};
use super::syntax::{Expr, Form, Program, Range, Reference, Slot};
use crate::cancel;
use crate::exact::{Memory, Var};

/// Gives the state of a variable.
pub type Read<'a> = &'a dyn Fn(Var) -> u32;

/// One system of a program, with values for its parameters.
pub struct Machine {
    pub program: Arc<Program>,
    pub layout: Layout,
    /// The variables of the system at hand, by slot.
    pub arrays: Vec<Array>,
    pub memory: Memory,
    pub(super) system: usize,
    /// The file's, and that of the system at hand.
    pub(super) frames: [Rc<Frame>; 2],
    pub(super) known_frames: Frames,
    /// The indices and arguments in force are those from `base` on.
    pub(super) stack: Vec<Val>,
    pub(super) base: usize,
    /// How many more turns of loops and calls of functions it may make.
    pub(super) fuel: u64,
    pub(super) last_id: u64,
}

impl Machine {
    pub(super) fn frame(&self, slot: Slot) -> &Frame {
        &self.frames[usize::from(slot.local)]
    }

    /// Work is bounded like memory, so that a slip in a range is an error and not a hang.
    pub fn refuel(&mut self) {
        self.fuel = self.memory.0;
    }

    #[inline]
    pub(super) fn spend(&mut self, steps: u64, place: &Place) -> Fallible<()> {
        cancel::count(steps.saturating_mul(cancel::STEP / 4));
        self.fuel = self.fuel.checked_sub(steps).ok_or_else(|| {
            let problem = place.error("the system takes too many steps to expand");
            problem.help("shorten its loops, or raise `max_memory`, which allows one step a byte")
        })?;
        Ok(())
    }

    /// The value of an expression that has no variables.
    #[inline]
    pub(super) fn constant(&mut self, expr: &Expr) -> Fallible<Val> {
        self.eval(expr, &|_| 0)
    }

    /// The usual index, `i` or `i-1`, is worked out in place.
    #[inline(always)]
    pub(super) fn integer(&mut self, expr: &Expr) -> Fallible<i64> {
        let simple = |expr: &Expr| match expr.form {
            Form::Bound(position) => self.stack[self.base + position].number(),
            Form::Literal(value) => value.number(),
            _ => None,
        };
        let quick = match &expr.form {
            Form::Binary(Operator::Subtract, p) => {
                simple(&p[0]).zip(simple(&p[1])).map(|(a, b)| a - b)
            }
            _ => simple(expr),
        };
        match quick {
            Some(number) if f64::from(number as i32) == number => Ok((number as i32).into()),
            _ => self.any_integer(expr),
        }
    }

    #[inline(never)]
    fn any_integer(&mut self, expr: &Expr) -> Fallible<i64> {
        let value = self.constant(expr)?;
        value.number().and_then(whole).ok_or_else(|| self.mismatch(expr, "a whole number", value))
    }

    #[cold]
    pub(super) fn mismatch(&self, expr: &Expr, what: &str, found: Val) -> Box<Diagnostic> {
        let found = written(found, &self.program);
        expr.place.error(format!("expected {what}, but this is {found}")).into()
    }

    pub(super) fn number(&mut self, expr: &Expr, read: Read<'_>) -> Fallible<f64> {
        let value = self.eval(expr, read)?;
        value.number().ok_or_else(|| self.mismatch(expr, "a number", value))
    }

    pub(super) fn truth(&mut self, expr: &Expr, read: Read<'_>) -> Fallible<bool> {
        let value = self.eval(expr, read)?;
        self.as_truth(expr, value)
    }

    fn as_truth(&self, expr: &Expr, value: Val) -> Fallible<bool> {
        match value.number() {
            Some(0.0) => Ok(false),
            Some(1.0) => Ok(true),
            _ => Err(self.mismatch(expr, "true or false", value)),
        }
    }

    /// Runs `body` with each value of the index in force.
    #[inline]
    pub(super) fn for_each(
        &mut self,
        range: &Range,
        mut body: impl FnMut(&mut Self) -> Fallible<()>,
    ) -> Fallible<()> {
        let (first, last) = (self.integer(&range.ends[0])?, self.integer(&range.ends[1])?);
        self.spend((last - first + 1).max(0) as u64, &range.ends[1].place)?;
        for index in first..=last {
            self.stack.push(Val::Number(index as f64));
            let result = body(self);
            self.stack.pop();
            result?;
        }
        Ok(())
    }

    /// The variable that a reference with all its indices means.
    #[inline(always)]
    pub fn variable(&mut self, reference: &Reference) -> Fallible<Var> {
        let mut offset = 0;
        for (axis, expr) in reference.indices.iter().enumerate() {
            let index = self.integer(expr)?;
            let extent = self.arrays[reference.slot].extents[axis];
            if index < extent.first || index > extent.last() {
                return Err(outside(reference, expr, index, extent));
            }
            offset = offset * extent.len + (index - extent.first) as u64;
        }
        Ok(self.arrays[reference.slot].first + offset as Var)
    }

    /// The variables that any reference means.
    pub fn variables(&mut self, reference: &Reference) -> Fallible<std::ops::Range<Var>> {
        if reference.indices.is_empty() {
            return Ok(self.arrays[reference.slot].variables());
        }
        self.variable(reference).map(|variable| variable..variable + 1)
    }

    pub fn eval(&mut self, expr: &Expr, read: Read<'_>) -> Fallible<Val> {
        let number = match &expr.form {
            Form::Literal(value) => return Ok(*value),
            Form::Constant(slot) => return Ok(self.frame(*slot).constants[slot.index]),
            Form::Bound(position) => return Ok(self.stack[self.base + position]),
            Form::Variable(reference) => {
                let state = read(self.variable(reference)?);
                return Ok(self.arrays[reference.slot].domain.get(state));
            }
            Form::Call(function, arguments) => return self.call(*function, arguments, expr, read),
            Form::Lookup(slot, arguments) => return self.lookup(*slot, arguments, read),
            Form::If(parts) => {
                let choice = if self.truth(&parts[0], read)? { 1 } else { 2 };
                return self.eval(&parts[choice], read);
            }
            Form::In(parts) => return self.is_member(parts, read).map(Val::Truth),
            Form::Not(part) => return Ok(Val::Truth(!self.truth(part, read)?)),
            Form::Binary(operator, parts) => match self.binary(*operator, parts, read)? {
                Val::Number(number) => number,
                truth => return Ok(truth),
            },
            Form::Negate(part) => 0.0 - self.number(part, read)?,
            Form::Builtin(Builtin::One(f), parts) => f(self.number(&parts[0], read)?),
            Form::Builtin(Builtin::Two(f), parts) => {
                f(self.number(&parts[0], read)?, self.number(&parts[1], read)?)
            }
            Form::Fold(fold, items) => {
                let mut result = fold.start();
                items.iter().try_for_each(|item| self.fold(*fold, item, &mut result, read))?;
                if fold.is_logical() {
                    return Ok(Val::Truth(result == 1.0));
                }
                result
            }
            Form::Name(..) | Form::Quoted(_) | Form::Elements(_) | Form::Each(..) => {
                return Err(expr.place.error("expected one value, but this is many").into());
            }
        };
        if number.is_nan() { Err(undefined(expr)) } else { Ok(Val::Number(number)) }
    }

    fn call(
        &mut self,
        function: usize,
        arguments: &[Expr],
        at: &Expr,
        read: Read<'_>,
    ) -> Fallible<Val> {
        self.spend(1, &at.place)?;
        // The values wait apart, since an argument may put indices of its own in force.
        let values: Fallible<Vec<Val>> = arguments.iter().map(|a| self.eval(a, read)).collect();
        let (top, program) = (self.stack.len(), self.program.clone());
        self.stack.extend(values?);
        let base = std::mem::replace(&mut self.base, top);
        let result = self.eval(&program.functions[function].body, read);
        self.base = base;
        self.stack.truncate(top);
        result
    }

    fn lookup(&mut self, slot: Slot, arguments: &[Expr], read: Read<'_>) -> Fallible<Val> {
        let mut position = 0;
        for (axis, argument) in arguments.iter().enumerate() {
            let value = self.eval(argument, read)?;
            let domain = &self.frame(slot).tables[slot.index].axes[axis];
            let Some(state) = domain.position(value) else {
                let wanted = format!("an index of the table, {}", domain.written(&self.program));
                return Err(self.mismatch(argument, &wanted, value));
            };
            position = position * domain.size() as usize + state as usize;
        }
        Ok(self.frame(slot).tables[slot.index].entries[position])
    }

    fn equals(&mut self, left: Val, right: &Expr, read: Read<'_>) -> Fallible<bool> {
        let value = self.eval(right, read)?;
        left.equals(value).ok_or_else(|| {
            let [left, value] = [left, value].map(|value| written(value, &self.program));
            let problem = right.place.error(format!("cannot compare {left} with {value}"));
            problem
                .help("a state that looks like a number or a truth value needs quotes: '2'")
                .into()
        })
    }

    fn is_member(&mut self, parts: &[Expr], read: Read<'_>) -> Fallible<bool> {
        let value = self.eval(&parts[0], read)?;
        parts[1..]
            .iter()
            .try_fold(false, |found, member| Ok(self.equals(value, member, read)? || found))
    }

    fn binary(
        &mut self,
        operator: Operator,
        [left, right]: &[Expr; 2],
        read: Read<'_>,
    ) -> Fallible<Val> {
        if let Some((settling, result)) = operator.shortcut() {
            let settled = self.truth(left, read)? == settling;
            return Ok(Val::Truth(if settled { result } else { self.truth(right, read)? }));
        }
        if let Operator::Equal | Operator::Unequal = operator {
            let left = self.eval(left, read)?;
            return Ok(Val::Truth(
                self.equals(left, right, read)? == (operator == Operator::Equal),
            ));
        }
        let (a, b) = (self.number(left, read)?, self.number(right, read)?);
        Ok(match operator {
            Operator::Less => Val::Truth(a < b && !close(a, b)),
            Operator::AtMost => Val::Truth(a < b || close(a, b)),
            Operator::Greater => Val::Truth(a > b && !close(a, b)),
            Operator::AtLeast => Val::Truth(a > b || close(a, b)),
            Operator::Add => Val::Number(a + b),
            Operator::Subtract => Val::Number(a - b),
            Operator::Multiply => Val::Number(a * b),
            Operator::Divide => Val::Number(a / b),
            Operator::Modulo => Val::Number(modulo(a, b)),
            _ => Val::Number(libm::pow(a, b)),
        })
    }

    fn fold(&mut self, fold: Fold, item: &Expr, result: &mut f64, read: Read<'_>) -> Fallible<()> {
        let mut step = |machine: &Self, value: Val| -> Fallible<()> {
            if fold.is_logical() {
                machine.as_truth(item, value)?;
            }
            let number = value.number().ok_or_else(|| machine.mismatch(item, "a number", value))?;
            *result = fold.step(*result, number);
            Ok(())
        };
        match &item.form {
            Form::Each(item, range) => self.for_each(range, |m| m.fold(fold, item, result, read)),
            Form::Elements(reference) => {
                let array = &self.arrays[reference.slot];
                array
                    .variables()
                    .try_for_each(|variable| step(self, array.domain.get(read(variable))))
            }
            _ => {
                let value = self.eval(item, read)?;
                step(self, value)
            }
        }
    }
}

#[cold]
fn undefined(expr: &Expr) -> Box<Diagnostic> {
    let help = "such are 0 / 0, 0 * inf and the log of a negative number; guard it with `if`";
    expr.place.error("this has no value").help(help).into()
}

#[cold]
fn outside(array: &Reference, at: &Expr, index: i64, extent: Extent) -> Box<Diagnostic> {
    let help = format!("this index runs from {} to {}", extent.first, extent.last());
    at.place.error(format!("`{}` has no element {index}", array.name)).help(help).into()
}
