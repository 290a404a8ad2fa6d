//! The plain interpreter: the definition of a step, the oracle for compiled code, and its fallback.

use oddsmill_base::Value;
use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Slot};
use crate::machine::{
    Action, Assignment, Command, DWELL, KEY, LEVEL, LIMIT, Machine, OPEN, SCORE, STEPS, Statement,
    TIME, Watching,
};
use crate::monitor::{Owed, Position};
use crate::random::{LEAST_WEIGHT, Purpose, accumulate, exponential, pick};
use crate::sources::{Checked, Mistake, Span};

/// How far from 1 the probabilities of a command may sum, as in PRISM.
pub(crate) const ROUND_OFF: f64 = 1e-5;

pub(crate) fn sums_to_one(total: f64) -> bool {
    (total - 1.0).abs() <= ROUND_OFF
}

/// A path under way.
#[derive(Clone, Debug, Default)]
pub(crate) struct Walk {
    pub state: Vec<u64>,
    /// One for each watcher, or none at all if slots are enough for every watcher.
    pub memory: Vec<Memory>,
    /// Assignments that have been worked out but not yet made.
    pending: Vec<(Slot, u64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Memory {
    Nothing,
    Owed(Owed),
    Trace(Vec<Value>),
}

impl Walk {
    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.state.clone_from(&other.state);
        self.pending.clear();
        if !(self.memory.is_empty() && other.memory.is_empty()) {
            self.memory.clone_from(&other.memory);
        }
    }

    #[inline]
    pub fn steps(&self) -> u64 {
        self.state[STEPS]
    }

    #[inline]
    pub fn double(&self, slot: Slot) -> f64 {
        f64::from_bits(self.state[slot])
    }

    #[inline]
    pub fn is_decided(&self) -> bool {
        self.state[OPEN] == 0
    }

    #[inline]
    pub fn is_above_level(&self) -> bool {
        self.double(SCORE) > self.double(LEVEL)
    }
}

/// Why a run of steps ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Decided,
    /// It reached its limit, or passed its level.
    Paused,
    /// No action that can change the state is enabled.
    Stuck,
}

/// An action, with a command and one of its branches for each part.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Move {
    pub action: usize,
    pub choices: Vec<(usize, usize)>,
}

#[derive(Default)]
pub(crate) struct Interpreter {
    sums: Vec<f64>,
    /// What the last step did.
    pub last: Move,
}

impl Interpreter {
    pub fn run(&mut self, machine: &Machine, walk: &mut Walk) -> Checked<Exit> {
        loop {
            if let Some(exit) = self.step(machine, walk)? {
                return Ok(exit);
            }
        }
    }

    pub fn step(&mut self, machine: &Machine, walk: &mut Walk) -> Checked<Option<Exit>> {
        if walk.is_decided() {
            return Ok(Some(Exit::Decided));
        }
        if walk.steps() >= walk.state[LIMIT] || walk.is_above_level() {
            return Ok(Some(Exit::Paused));
        }
        let (key, step) = (walk.state[KEY], walk.steps());
        self.weigh(machine.actions.iter().map(|action| machine.weight(action, &walk.state)))?;
        let total = self.sums.last().copied().unwrap_or_default();
        if total > f64::MAX {
            let overflow = "overflow: the rates of the enabled commands sum to infinity";
            return Err(machine.broken(machine.commands[0].span, overflow, &walk.state));
        }
        if machine.moving == 0 || self.sums[machine.moving - 1] < LEAST_WEIGHT {
            return Ok(Some(Exit::Stuck));
        }
        let dwell = || exponential(Purpose::Dwell.bits(key, step)) / total;
        machine.leave(walk, if machine.continuous { dwell() } else { 1.0 })?;
        if walk.is_decided() {
            return Ok(Some(Exit::Decided));
        }

        self.last.action = pick(&self.sums, Purpose::Action.uniform(key, step));
        self.last.choices.clear();
        for (number, part) in machine.actions[self.last.action].parts.iter().enumerate() {
            let commands = part.iter().map(|&index| &machine.commands[index]);
            self.weigh(commands.map(|c| machine.eval(&c.weight, c.span, &walk.state)))?;
            let command = part[pick(&self.sums, Purpose::Command(number).uniform(key, step))];
            machine.chances(&machine.commands[command], &walk.state, &mut self.sums)?;
            accumulate(&mut self.sums);
            let branch = pick(&self.sums, Purpose::Branch(number).uniform(key, step));
            self.last.choices.push((command, branch));
        }
        machine.fire(&self.last, walk)?;
        Ok(None)
    }

    fn weigh(&mut self, weights: impl Iterator<Item = Checked<f64>>) -> Checked<()> {
        self.sums.clear();
        for weight in weights {
            self.sums.push(weight?);
        }
        accumulate(&mut self.sums);
        Ok(())
    }
}

impl Machine {
    pub fn broken(&self, span: Span, message: impl Into<String>, state: &[u64]) -> Mistake {
        span.mistake(message).help(format!("in the state {}", self.describe(state)))
    }

    pub fn eval(&self, expr: &Expr, span: Span, state: &[u64]) -> Checked<f64> {
        expr.eval(state).map_err(|fault| self.broken(span, fault.to_string(), state))
    }

    pub fn weight(&self, action: &Action, state: &[u64]) -> Checked<f64> {
        action.weight.eval(state).map_err(|fault| {
            let commands = || action.parts.iter().flatten().map(|&index| &self.commands[index]);
            let culprit = commands().find(|command| command.weight.eval(state) == Err(fault));
            let span = culprit.or(commands().next()).map(|command| command.span);
            self.broken(span.unwrap_or_default(), fault.to_string(), state)
        })
    }

    /// Replaces `chances` by the probabilities of the command's branches.
    pub fn chances(&self, command: &Command, state: &[u64], chances: &mut Vec<f64>) -> Checked<()> {
        chances.clear();
        for branch in &command.branches {
            chances.push(self.eval(&branch.probability, command.span, state)?);
        }
        let total: f64 = chances.iter().sum();
        if !sums_to_one(total) {
            let total = oddsmill_base::format::significant(total, 7);
            let message = format!("these probabilities sum to {total}, not to 1");
            return Err(self.broken(command.span, message, state));
        }
        Ok(())
    }

    /// Shows the watchers that the state has lasted for `dwell`.
    pub fn leave(&self, walk: &mut Walk, dwell: f64) -> Checked<()> {
        walk.state[DWELL] = dwell.to_bits();
        self.execute(&self.on_leave, Span::default(), walk)
    }

    /// The rest of a step, after [`Self::leave`].
    pub fn fire(&self, chosen: &Move, walk: &mut Walk) -> Checked<()> {
        self.execute(&self.actions[chosen.action].on_fire, Span::default(), walk)?;
        self.assign(chosen, walk)?;
        self.arrive(walk)
    }

    /// Changes the model's variables, and nothing else.
    pub fn assign(&self, chosen: &Move, walk: &mut Walk) -> Checked<()> {
        for &(command, branch) in &chosen.choices {
            let Command { branches, span, .. } = &self.commands[command];
            self.prepare(&branches[branch].assignments, *span, walk)?;
        }
        commit(walk);
        Ok(())
    }

    /// Counts a step, and shows the new state to observers and watchers.
    pub fn arrive(&self, walk: &mut Walk) -> Checked<()> {
        walk.state[STEPS] += 1;
        if self.continuous {
            walk.state[TIME] = (walk.double(TIME) + walk.double(DWELL)).to_bits();
        }
        let all = [&self.ticks, &self.on_step, &self.on_entry];
        all.into_iter().try_for_each(|statements| self.execute(statements, Span::default(), walk))
    }

    fn prepare(&self, assignments: &[Assignment], span: Span, walk: &mut Walk) -> Checked<()> {
        for Assignment { variable, value } in assignments {
            let (variable, state) = (&self.variables[*variable], &walk.state);
            let value = self.eval(value, span, state)?;
            if let Some([low, high]) = &variable.range {
                let (low, high) = (self.eval(low, span, state)?, self.eval(high, span, state)?);
                if !(low..=high).contains(&value) {
                    let name = &variable.name;
                    let message =
                        format!("this sets `{name}` to {value}, out of its range [{low}..{high}]");
                    return Err(self.broken(span, message, state));
                }
            }
            walk.pending.push((variable.slot, variable.ty.encode(value)));
        }
        Ok(())
    }

    /// A fault is blamed on `span`, unless a statement knows better.
    pub fn execute(&self, statements: &[Statement], span: Span, walk: &mut Walk) -> Checked<()> {
        for statement in statements {
            match statement {
                Statement::Set(slot, value) => {
                    let span = if *slot == SCORE { self.score_span } else { span };
                    walk.state[*slot] =
                        self.slots[*slot].encode(self.eval(value, span, &walk.state)?);
                }
                Statement::Assign(assignments, span) => {
                    self.prepare(assignments, *span, walk)?;
                    commit(walk);
                }
                Statement::If(condition, then, otherwise) => {
                    let span = if let [Statement::Assign(_, own)] = then[..] { own } else { span };
                    let holds = self.eval(condition, span, &walk.state)? != 0.0;
                    self.execute(if holds { then } else { otherwise }, span, walk)?;
                }
                Statement::Decide(index, value) => {
                    let value = self.eval(value, span, &walk.state)?;
                    self.decide(*index, value, &mut walk.state);
                }
                Statement::Show(index) => self.show(*index, &mut walk.state, &mut walk.memory)?,
                Statement::Call(index) => self.execute(&self.routines[*index], span, walk)?,
                Statement::While(index, body) => {
                    let watcher = &self.watchers[*index];
                    if walk.state[watcher.done] == 0 {
                        self.execute(body, watcher.span, walk)?;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn decide(&self, index: usize, value: f64, state: &mut [u64]) {
        let watcher = &self.watchers[index];
        (state[watcher.value], state[watcher.done]) = (value.to_bits(), 1);
        state[OPEN] -= 1;
    }

    pub fn show(&self, index: usize, state: &mut [u64], memory: &mut [Memory]) -> Checked<()> {
        let watcher = &self.watchers[index];
        match (&watcher.kind, &mut memory[index]) {
            (Watching::Formula { formula, .. }, Memory::Owed(owed)) => {
                let (step, time) = (state[STEPS] as f64, f64::from_bits(state[TIME]));
                let next_time = time + f64::from_bits(state[DWELL]);
                let at = Position { state, atoms: &watcher.shown, step, time, next_time };
                let (next, alarm) = at.progress(formula, owed).map_err(|_| {
                    let large = "this formula has too many obligations pending to be monitored";
                    watcher.span.mistake(large).help("shorten its bounds, or nest it less deeply")
                })?;
                *owed = next;
                for (&slot, at) in watcher.alarm.iter().flatten().zip(alarm) {
                    state[slot] = at.to_bits();
                }
                if let Owed::Known(truth) = *owed {
                    self.decide(index, truth.into(), state);
                }
            }
            (Watching::Trace { fields, steps }, Memory::Trace(states)) => {
                let mut values = watcher.shown.iter().map(|&slot| self.value(state, slot));
                states.push(match fields {
                    Some(names) => Value::Record(names.iter().cloned().zip(values).collect()),
                    None => values.next().unwrap_or(Value::Missing),
                });
                if states.len() > *steps {
                    self.decide(index, 0.0, state);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Every move of the first `actions` actions, with its rate, or in a DTMC its probability times
    /// the number of enabled commands. `None` if there are too many to list.
    pub fn moves(&self, actions: usize, state: &[u64]) -> Checked<Option<Vec<(Move, f64)>>> {
        const MOST: usize = 4096;
        let (mut all, mut chances) = (Vec::new(), Vec::new());
        for (index, action) in self.actions[..actions].iter().enumerate() {
            if self.weight(action, state)? <= 0.0 {
                continue;
            }
            let first = all.len();
            all.push((Move { action: index, choices: Vec::new() }, 1.0));
            for part in &action.parts {
                let before = all.len();
                for &number in part {
                    let command = &self.commands[number];
                    let weight = self.eval(&command.weight, command.span, state)?;
                    if weight <= 0.0 {
                        continue;
                    }
                    self.chances(command, state, &mut chances)?;
                    let total: f64 = chances.iter().sum();
                    for (branch, chance) in chances.iter().enumerate().filter(|(_, p)| **p > 0.0) {
                        for partial in first..before {
                            let (mut longer, so_far) = all[partial].clone();
                            longer.choices.push((number, branch));
                            all.push((longer, so_far * weight * (chance / total)));
                        }
                        if all.len() > MOST {
                            return Ok(None);
                        }
                    }
                }
                all.drain(first..before);
            }
        }
        Ok(Some(all))
    }
}

fn commit(walk: &mut Walk) {
    while let Some((slot, bits)) = walk.pending.pop() {
        walk.state[slot] = bits;
    }
}
