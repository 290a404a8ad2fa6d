//! The code of monitors, rewards and observers.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::Emitter;
use super::places::folded_size;
use super::values::Known;
use crate::expr::{Op, Slot, Type};
use crate::machine::{DWELL, OPEN, Statement};
use crate::ranges::Range;

impl Statement {
    /// Whether a statement of `on_entry` can do anything that it did not do on the last entry.
    pub(super) fn is_stirred(&self, changed: &impl Fn(Slot) -> bool) -> bool {
        let any = |body: &[Self]| body.iter().any(|statement| statement.is_stirred(changed));
        match self {
            // On entry, a slot is only ever raised to a maximum or filled for `Show`.
            Self::Set(_, value) => value.reads(changed),
            Self::If(condition, then, otherwise) => {
                condition.reads(changed) || any(then) || any(otherwise)
            }
            Self::While(_, body) => any(body),
            Self::Decide(..) => false,
            Self::Assign(..) | Self::Show(_) | Self::Call(_) => true,
        }
    }

    /// About how many nodes of expressions its code has.
    pub(super) fn size(&self, ranges: &[Range]) -> usize {
        let all = |body: &[Self]| body.iter().map(|inner| inner.size(ranges)).sum::<usize>();
        match self {
            Self::Set(_, value) | Self::Decide(_, value) => 3 + folded_size(value, ranges),
            Self::Assign(all, _) => all.iter().map(|a| 4 + folded_size(&a.value, ranges)).sum(),
            Self::If(condition, then, otherwise) => match condition.reach(ranges).known() {
                Some(0.0) => all(otherwise),
                Some(_) => all(then),
                None => 2 + folded_size(condition, ranges) + all(then) + all(otherwise),
            },
            Self::While(_, body) => 1 + all(body),
            Self::Show(_) | Self::Call(_) => 10,
        }
    }
}

impl Emitter<'_, '_> {
    pub(super) fn statements(&mut self, statements: &[Statement], ranges: &[Range]) {
        statements.iter().for_each(|statement| self.statement(statement, ranges));
    }

    pub(super) fn statement(&mut self, statement: &Statement, ranges: &[Range]) {
        let (machine, known) = (self.machine, Known::surely(ranges));
        match statement {
            Statement::Set(slot, value) => {
                let value = self.value(value, machine.slots[*slot].max(Type::Int), known);
                self.store(*slot, value);
            }
            Statement::Assign(assignments, _) => {
                let writes = self.writes(assignments, known);
                self.commit(&writes, ranges);
            }
            Statement::If(condition, then, otherwise) => {
                if let Some(holds) = condition.reach(ranges).known() {
                    return self.statements(if holds != 0.0 { then } else { otherwise }, ranges);
                }
                let holds = self.value(condition, Type::Bool, known);
                let [yes, no, join] = [(); 3].map(|()| self.b.create_block());
                self.b.ins().brif(holds, yes, &[], no, &[]);
                for (block, body) in [(yes, then), (no, otherwise)] {
                    self.enter(block);
                    if matches!(body[..], [Statement::Decide(..)]) {
                        self.b.set_cold_block(block);
                    }
                    self.statements(body, ranges);
                    self.jump(join);
                }
                self.enter(join);
            }
            Statement::Decide(index, value) => {
                let (value, one) = (self.value(value, Type::Double, known), self.int(1));
                self.store(machine.watchers[*index].value, value);
                self.store(machine.watchers[*index].done, one);
                let open = self.load(OPEN);
                let open = self.b.ins().isub(open, one);
                self.store(OPEN, open);
                self.leave_unless(open, self.decided);
            }
            Statement::Show(index) => {
                let arguments = [self.host, self.state, self.int(*index as i64)];
                self.call_out(super::show as *const u8, &arguments);
            }
            Statement::Call(index) => {
                self.call_out(self.routines[*index], &[self.state, self.scratch, self.host]);
            }
            // The code stops the moment that a lone watcher is decided.
            Statement::While(_, body) if machine.watchers.len() == 1 => {
                self.statements(body, ranges)
            }
            Statement::While(index, body) => {
                let (done, join) =
                    (self.load(machine.watchers[*index].done), self.b.create_block());
                self.leave_if(done, join);
                self.statements(body, ranges);
                self.jump(join);
                self.enter(join);
            }
        }
    }

    /// Calls code that reads and changes the state, and returns an index into [`super::EXITS`].
    fn call_out(&mut self, function: *const u8, arguments: &[Value]) {
        self.save_registers();
        if self.machine.timed {
            let dwell = self.load(DWELL);
            self.store(DWELL, dwell);
        }
        let (exit, join) = (self.call(function, arguments, I64), self.b.create_block());
        let [goes_on, decided] = [super::GOES_ON, super::DECIDED].map(|exit| self.int(exit as i64));
        let goes_on = self.compare(Op::Equal, exit, goes_on);
        self.leave_if(goes_on, join);
        let is_decided = self.compare(Op::Equal, exit, decided);
        self.b.ins().brif(is_decided, self.decided, &[], self.fault, &[]);
        self.enter(join);
    }
}
