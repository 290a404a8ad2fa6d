//! The state in which a path starts.

use oddsmill_base::Value;

use crate::build::suited;
use crate::expr::{Expr, Type};
use crate::interpret::{Memory, Walk};
use crate::machine::{
    LEVEL, Machine, Monitor, OPEN, Owner, Parameter, SCORE, Variable, Watcher, Watching,
};
use crate::ranges::Range;
use crate::sources::{Checked, Span};

/// How many boxes of states the search of an `init` block may look at.
const MAX_BOXES: usize = 200_000;

impl Machine {
    /// The number that an input gives to a parameter.
    pub fn admit(&self, parameter: &Parameter, value: &Value) -> Checked<f64> {
        let (Parameter { name, span, .. }, ty) = (parameter, self.slots[parameter.slot]);
        suited(ty, value).ok_or_else(|| match value {
            Value::Missing => span.mistake(format!("no input gives `{name}` a value")),
            _ => (span.mistake(format!("`{name}` is {ty}, but an input sets it to `{value}`")))
                .help("draw an int with `integer(a, b)`, and a bool with `bernoulli(p)`"),
        })
    }

    /// Overwrites `walk` with the initial state, given a number for each parameter.
    pub fn start(&self, parameters: &[f64], walk: &mut Walk) -> Checked<()> {
        let state = &mut walk.state;
        state.clear();
        state.resize(self.slots.len(), 0);
        for (Parameter { slot, .. }, &value) in self.parameters.iter().zip(parameters) {
            state[*slot] = self.slots[*slot].encode(value);
        }
        let given = |span: &Span, message: &str, state: &[u64]| {
            let shown = |p: &Parameter| format!("{}={}", p.name, self.value(state, p.slot));
            let all: Vec<String> = self.parameters.iter().map(shown).collect();
            span.mistake(message).help(format!("with the inputs {}", all.join(", ")))
        };
        for (slot, value, span) in &self.derived {
            let value = value.eval(state).map_err(|f| given(span, &f.to_string(), state))?;
            state[*slot] = self.slots[*slot].encode(value);
        }
        for (condition, span, message) in &self.requirements {
            if condition.holds(state) != Ok(true) {
                return Err(given(span, message, state));
            }
        }

        let (own, observers) = self.variables.split_at(self.model_variables().len());
        own.iter().try_for_each(|variable| self.initialise(variable, state))?;
        if let Some((condition, span)) = &self.initial {
            *state = self.only_state(condition, *span, state)?;
        }
        observers.iter().try_for_each(|variable| self.initialise(variable, state))?;

        state[OPEN] = self.watchers.len() as u64;
        (state[SCORE], state[LEVEL]) = (f64::MIN.to_bits(), f64::INFINITY.to_bits());
        for watcher in self.watchers.iter().filter(|w| matches!(w.kind, Watching::Score)) {
            state[watcher.value] = f64::NEG_INFINITY.to_bits();
        }
        walk.memory.clear();
        let memory = self.watchers.iter().map(first_memory);
        if memory.clone().any(|memory| !matches!(memory, Memory::Nothing)) {
            walk.memory.extend(memory);
        }
        self.execute(&self.on_entry, Span::default(), walk)
    }

    fn initialise(&self, variable: &Variable, state: &mut [u64]) -> Checked<()> {
        let value = self.eval(&variable.init, variable.span, state)?;
        if let (Some([low, high]), Owner::Observer) = (&variable.range, variable.owner) {
            let end = |end| self.eval(end, variable.span, state);
            if !(end(low)?..=end(high)?).contains(&value) {
                let message = format!("the initial value {value} is out of this variable's range");
                return Err(variable.span.mistake(message));
            }
        }
        state[variable.slot] = variable.ty.encode(value);
        Ok(())
    }

    /// The one state that an `init` block allows, found by halving boxes of states.
    fn only_state(&self, condition: &Expr, span: Span, defaults: &[u64]) -> Checked<Vec<u64>> {
        let variables = self.model_variables().iter().filter(|variable| !variable.is_clock);
        if let Some(real) = variables.clone().find(|variable| variable.ty == Type::Double) {
            let message = format!("an `init` block cannot set the double `{}`", real.name);
            return Err(span.mistake(message).help("give each variable its own `init` instead"));
        }
        let (mut boxes, mut found) = (vec![self.ranges_in(defaults)], None::<Vec<u64>>);
        for _ in 0..MAX_BOXES {
            let Some(mut ranges) = boxes.pop() else {
                return found.ok_or_else(|| span.mistake("no state satisfies this `init` block"));
            };
            if !condition.assume(true, &mut ranges) {
                continue;
            }
            if let Some(open) = variables.clone().find(|v| ranges[v.slot].single().is_none()) {
                let Range { low, high } = ranges[open.slot];
                let middle = ((low + high) / 2.0).floor() + 0.0;
                for half in [Range::new(middle + 1.0, high), Range::new(low, middle)] {
                    ranges[open.slot] = half;
                    boxes.push(ranges.clone());
                }
                continue;
            }
            let mut state = defaults.to_vec();
            variables.clone().for_each(|v| state[v.slot] = v.ty.encode(ranges[v.slot].low));
            if self.eval(condition, span, &state)? == 0.0 {
                continue;
            }
            if let Some(first) = &found {
                let (first, second) = (self.describe(first), self.describe(&state));
                let several = "this `init` block allows several states, and gives them no chances";
                return Err(span.mistake(several).help(format!(
                    "it allows ({first}) and ({second}); narrow it to one, with undefined \
                     constants if the start is to vary"
                )));
            }
            found = Some(state);
        }
        let hard = span.mistake("the states of this `init` block are too hard to find");
        Err(hard.help("give each variable its own `init` instead"))
    }
}

fn first_memory(watcher: &Watcher) -> Memory {
    match &watcher.kind {
        Watching::Formula { formula, monitor: Monitor::Rewriting } => Memory::Owed(formula.whole()),
        Watching::Trace { .. } => Memory::Trace(Vec::new()),
        _ => Memory::Nothing,
    }
}
