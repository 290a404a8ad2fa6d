//! A model, its properties and its observers, reduced to the one form that is simulated.
//!
//! A state is an array of slots. One step is:
//!
//! 1. weigh the actions, and stop if none that can change anything is enabled;
//! 2. draw how long the state lasts, and run `on_leave`;
//! 3. pick an action, run its `on_fire`, pick a command and a branch in each part, and assign;
//! 4. count the step and its time, and run `on_step` and then `on_entry`.
//!
//! The initial state has only `on_entry`. The path ends as soon as every watcher is decided.

use oddsmill_base::{Name, Value};

use crate::expr::{Expr, Op, Slot, Type};
use crate::monitor::{Alarm, Automaton, Formula, Window};
use crate::ranges::Range;
use crate::sources::{Sources, Span};
use crate::syntax::Doubt;

pub(crate) const STEPS: Slot = 0;
/// With the step, it fixes every random draw.
pub(crate) const KEY: Slot = 1;
/// The path pauses after this step,
pub(crate) const LIMIT: Slot = 2;
/// or once its score is above this.
pub(crate) const LEVEL: Slot = 3;
pub(crate) const SCORE: Slot = 4;
pub(crate) const TIME: Slot = 5;
/// How long the state that is being left has lasted.
pub(crate) const DWELL: Slot = 6;
/// How many watchers are undecided.
pub(crate) const OPEN: Slot = 7;
pub(crate) const FIXED_SLOTS: [Type; 8] = {
    use Type::{Double, Int};
    [Int, Int, Int, Double, Double, Double, Double, Int]
};

#[derive(Debug, Default)]
pub(crate) struct Machine {
    pub sources: Sources,
    pub doubts: Vec<(Span, Doubt)>,
    pub continuous: bool,
    pub slots: Vec<Type>,
    /// The constants that each trial sets.
    pub parameters: Vec<Parameter>,
    /// What is worked out from them at the start of a path, in order.
    pub derived: Vec<(Slot, Expr, Span)>,
    /// What must then hold, and what to say if it does not.
    pub requirements: Vec<(Expr, Span, &'static str)>,
    /// The model's come before the observers'.
    pub variables: Vec<Variable>,
    /// An `init` block.
    pub initial: Option<(Expr, Span)>,
    pub modules: Vec<String>,
    pub commands: Vec<Command>,
    pub actions: Vec<Action>,
    /// The actions after this many never change the state.
    pub moving: usize,
    /// Advances the model's clocks.
    pub ticks: Vec<Statement>,
    /// Advances the observers' clocks, and runs the observers.
    pub on_step: Vec<Statement>,
    pub on_entry: Vec<Statement>,
    pub on_leave: Vec<Statement>,
    /// Statements that are too long to repeat wherever they run.
    pub routines: Vec<Vec<Statement>>,
    pub watchers: Vec<Watcher>,
    /// The observers' `decided`.
    pub decided: Option<Slot>,
    /// Something reads the time, so it must be drawn.
    pub timed: bool,
    /// `on_entry` keeps the highest score.
    pub scored: bool,
    pub score_span: Span,
    pub max_steps: u64,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub name: Name,
    pub slot: Slot,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Variable {
    pub name: Name,
    pub slot: Slot,
    pub ty: Type,
    pub range: Option<[Expr; 2]>,
    pub init: Expr,
    pub owner: Owner,
    pub is_clock: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    Global,
    Module(usize),
    Observer,
}

/// In a CTMC each update is a command of its own, with one branch.
#[derive(Debug)]
pub(crate) struct Command {
    pub module: usize,
    pub guard: Expr,
    /// 1 in a DTMC.
    pub rate: Expr,
    /// The rate where the guard holds, and elsewhere 0.
    pub weight: Expr,
    pub branches: Vec<Branch>,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Branch {
    pub probability: Expr,
    pub assignments: Vec<Assignment>,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub variable: usize,
    pub value: Expr,
}

/// An unlabelled command, or all the ways for some modules to synchronise on one label.
#[derive(Debug)]
pub(crate) struct Action {
    pub label: String,
    /// One command of each part fires.
    pub parts: Vec<Vec<usize>>,
    pub guard: Expr,
    /// Its total rate in a CTMC. In a DTMC, how many combinations of its commands are enabled.
    pub weight: Expr,
    pub on_fire: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub(crate) enum Statement {
    Set(Slot, Expr),
    /// An observer's simultaneous assignments, which are checked against their ranges.
    Assign(Vec<Assignment>, Span),
    If(Expr, Vec<Statement>, Vec<Statement>),
    /// Gives a watcher its value.
    Decide(usize, Expr),
    /// Shows the state to a watcher that keeps more than slots can hold.
    Show(usize),
    /// Runs one of the routines.
    Call(usize),
    /// The statements of one watcher, which run only while it is undecided.
    While(usize, Vec<Statement>),
}

/// What gives a path one of its outputs.
#[derive(Debug)]
pub(crate) struct Watcher {
    pub name: Name,
    pub done: Slot,
    /// A double, whatever the type of the output.
    pub value: Slot,
    /// Where its atoms are put, for a routine or for [`Statement::Show`].
    pub shown: Vec<Slot>,
    /// Where a formula that is shown its atoms keeps its alarm.
    pub alarm: Option<Alarm<Slot>>,
    pub kind: Watching,
    /// The conditions on a state that decide it.
    pub atoms: Vec<Expr>,
    /// No bound makes sure that it is decided.
    pub unbounded: bool,
    /// The property as it was written.
    pub title: String,
    pub threshold: Option<(Op, Expr)>,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) enum Watching {
    Formula {
        formula: Formula,
        monitor: Monitor,
    },
    /// The reward earned until the one atom holds. `value` holds the sum so far.
    Reaching,
    /// All the reward of the path. The one atom is whether any can be earned in a state.
    Total {
        rate: Expr,
    },
    Cumulative {
        rate: Expr,
        until: Expr,
    },
    Instant {
        rate: Expr,
    },
    /// The highest score of the observers, by the time that they decide.
    Score,
    /// Its atoms are what it records, under these names if it makes records.
    Trace {
        fields: Option<Vec<Name>>,
        steps: usize,
    },
}

/// How a formula is followed along a path.
#[derive(Debug)]
pub(crate) enum Monitor {
    Flat(Box<Flat>),
    Automaton(Automaton),
    /// The path's memory holds what it still owes. Only this one cannot be compiled.
    Rewriting,
}

/// A formula of one temporal operator, which needs no memory but the step and the time: it holds
/// when `hold U goal` is `wanted`.
#[derive(Clone, Debug)]
pub(crate) struct Flat {
    pub hold: Expr,
    pub goal: Expr,
    pub window: Window,
    pub wanted: bool,
}

impl Flat {
    pub fn opens_at_once(&self) -> bool {
        self.window.low.as_constant() == Some(0.0)
    }
}

impl Machine {
    /// The time at which the current state was entered.
    pub fn now(&self) -> Expr {
        if self.continuous { Expr::slot(Type::Double, TIME) } else { Expr::slot(Type::Int, STEPS) }
    }

    pub fn new_slot(&mut self, ty: Type) -> Slot {
        self.slots.push(ty);
        self.slots.len() - 1
    }

    /// The slots that stay the same all along a path.
    pub fn constant_slots(&self) -> impl Iterator<Item = Slot> + '_ {
        self.parameters.iter().map(|p| p.slot).chain(self.derived.iter().map(|derived| derived.0))
    }

    pub fn model_variables(&self) -> &[Variable] {
        &self.variables[..self.variables.partition_point(|v| v.owner != Owner::Observer)]
    }

    /// What each slot can hold in any state, given what some parameters can be.
    pub fn ranges(&self, constants: impl IntoIterator<Item = (Slot, Range)>) -> Vec<Range> {
        let mut ranges: Vec<Range> = self.slots.iter().map(|&ty| Range::of(ty)).collect();
        ranges[STEPS].low = 0.0;
        for (slot, range) in constants {
            ranges[slot] = range;
        }
        for (slot, value, _) in &self.derived {
            ranges[*slot] = value.reach(&ranges).range;
        }
        for variable in &self.variables {
            if let Some([low, high]) = &variable.range {
                let (low, high) = (low.reach(&ranges).range.low, high.reach(&ranges).range.high);
                ranges[variable.slot] = Range::new(low, high.max(low));
            }
        }
        ranges
    }

    /// The ranges for a path whose constants are those of `state`.
    pub fn ranges_in(&self, state: &[u64]) -> Vec<Range> {
        self.ranges(self.parameters.iter().map(|p| (p.slot, Range::only(self.read(state, p.slot)))))
    }

    pub fn read(&self, state: &[u64], slot: Slot) -> f64 {
        self.slots[slot].decode(state[slot])
    }

    pub fn value(&self, state: &[u64], slot: Slot) -> Value {
        self.slots[slot].value(self.read(state, slot))
    }

    /// The variables and parameters, like `x=1, y=true`.
    pub fn describe(&self, state: &[u64]) -> String {
        let variables = self.variables.iter().map(|variable| (&variable.name, variable.slot));
        let all = variables.chain(self.parameters.iter().map(|p| (&p.name, p.slot)));
        let shown = all.map(|(name, slot)| format!("{name}={}", self.value(state, slot)));
        shown.collect::<Vec<_>>().join(", ")
    }

    /// Every assignment that an action can make.
    pub fn assignments<'a>(&'a self, action: &'a Action) -> impl Iterator<Item = &'a Assignment> {
        let branches = action.parts.iter().flatten().flat_map(|&c| &self.commands[c].branches);
        branches.flat_map(|branch| &branch.assignments)
    }
}
