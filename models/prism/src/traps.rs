//! Decides what can be decided about a path that is absorbed, or provably trapped.
//!
//! A trap is a set of states that the path cannot leave. If a watcher's atoms are the same all over
//! it, the rest of the path can hold no surprise. Nothing here guesses: without a proof, the path
//! goes on.

use std::collections::{HashMap, HashSet};

use crate::expr::Expr;
use crate::interpret::{Memory, Walk};
use crate::machine::{Assignment, Machine, Monitor, Owner, STEPS, TIME, Watcher, Watching};
use crate::monitor::Standstill;
use crate::ranges::Range;
use crate::sources::Checked;

/// The most words of states whose proofs are remembered, or that one search may hold.
const MAX_WORDS: usize = 1 << 21;

/// For each watcher and each of its atoms, the value that it keeps for ever, if it has one.
type Fates = Vec<Vec<Option<bool>>>;

/// Proofs, by the size of the search and its first state. They save time and change no verdict.
#[derive(Default)]
pub(crate) struct Traps(HashMap<(usize, Vec<u64>), Fates>);

impl Traps {
    /// Looks for a trap, in about the time that the path has taken so far.
    pub fn search(&mut self, machine: &Machine, walk: &mut Walk) {
        let is_open = |watcher: &Watcher| watcher.unbounded && walk.state[watcher.done] == 0;
        if !machine.watchers.iter().any(is_open) {
            return;
        }
        let budget = (walk.steps() as usize / 64).clamp(16, 16 + MAX_WORDS / walk.state.len());
        let slots = machine.variables.iter().map(|v| v.slot).chain(machine.constant_slots());
        let key: Vec<u64> = slots.map(|slot| walk.state[slot]).collect();
        if self.0.len() * (key.len() + 16) > MAX_WORDS {
            self.0.clear();
        }
        let fates = self.0.entry((budget, key)).or_insert_with(|| fates(machine, walk, budget));
        for (index, (watcher, atoms)) in machine.watchers.iter().zip(fates).enumerate() {
            if walk.state[watcher.done] != 0 {
                continue;
            }
            let verdict = match (&watcher.kind, &atoms[..]) {
                (Watching::Formula { .. }, _) => machine.verdict(index, atoms, walk),
                (Watching::Reaching, [Some(false)]) => Some(f64::INFINITY),
                (Watching::Total { .. }, [Some(false)]) => Some(walk.double(watcher.value)),
                _ => None,
            };
            if let Some(value) = verdict {
                machine.decide(index, value, &mut walk.state);
            }
        }
    }
}

fn fates(machine: &Machine, walk: &Walk, budget: usize) -> Fates {
    let ranges = enclosure(machine, &walk.state);
    let by_ranges = |atom: &Expr| atom.reach(&ranges).known().map(|value| value != 0.0);
    let states = closure(machine, walk, budget);
    let fate = |atom: &Expr| {
        // The search moves only the model's own variables.
        let mut observed = machine.variables.iter().filter(|v| v.owner == Owner::Observer);
        let is_still = |slot| ranges[slot] == Range::only(machine.read(&walk.state, slot));
        let moves = observed.any(|v| !is_still(v.slot) && atom.reads(|slot| slot == v.slot));
        let now = atom.holds(&walk.state).ok()?;
        let states = states.as_ref().filter(|_| !moves)?;
        states.iter().all(|state| atom.holds(state) == Ok(now)).then_some(now)
    };
    let of = |w: &Watcher| w.atoms.iter().map(|a| by_ranges(a).or_else(|| fate(a))).collect();
    machine.watchers.iter().map(of).collect()
}

/// All the states that can follow, if they are few enough.
fn closure(machine: &Machine, walk: &Walk, budget: usize) -> Option<HashSet<Vec<u64>>> {
    if !machine.ticks.is_empty() {
        return None;
    }
    let mut next = Walk::default();
    let mut seen = HashSet::from([walk.state.clone()]);
    let mut waiting = vec![walk.state.clone()];
    while let Some(state) = waiting.pop() {
        for (chosen, _) in machine.moves(machine.moving, &state).ok()?? {
            next.state.clone_from(&state);
            machine.assign(&chosen, &mut next).ok()?;
            if !seen.contains(&next.state) {
                seen.insert(next.state.clone());
                waiting.push(next.state.clone());
            }
        }
        if seen.len() > budget {
            return None;
        }
    }
    Some(seen)
}

/// A box around all the states that can follow, however many they are.
fn enclosure(machine: &Machine, state: &[u64]) -> Vec<Range> {
    let declared = machine.ranges_in(state);
    let observers_rest = machine.decided.is_some_and(|slot| state[slot] != 0);
    let mut ranges = declared.clone();
    for variable in &machine.variables {
        if if variable.owner == Owner::Observer { observers_rest } else { !variable.is_clock } {
            ranges[variable.slot] = Range::only(machine.read(state, variable.slot));
        }
    }
    // An end that has moved a few times goes all the way, so that this ends soon.
    let mut growths = vec![0; ranges.len()];
    let (mut enabled, mut narrowed) = (Vec::new(), Vec::new());
    loop {
        let mut grew = false;
        for action in &machine.actions {
            enabled.clone_from(&ranges);
            let is_off = action.weight.reach(&enabled).known() == Some(0.0);
            if is_off || !action.guard.assume(true, &mut enabled) {
                continue;
            }
            for command in action.parts.iter().flatten().map(|&index| &machine.commands[index]) {
                narrowed.clone_from(&enabled);
                if !command.guard.assume(true, &mut narrowed) {
                    continue;
                }
                let assignments = command.branches.iter().flat_map(|branch| &branch.assignments);
                for Assignment { variable, value } in assignments {
                    let slot = machine.variables[*variable].slot;
                    let (old, all) = (ranges[slot], declared[slot]);
                    let mut new = old.join(value.reach(&narrowed).range);
                    if growths[slot] >= 3 {
                        new.low = if new.low < old.low { all.low } else { new.low };
                        new.high = if new.high > old.high { all.high } else { new.high };
                    }
                    let new = Range::new(new.low.max(all.low), new.high.min(all.high));
                    if new != old {
                        (ranges[slot], grew) = (new, true);
                        growths[slot] += 1;
                    }
                }
            }
        }
        if !grew {
            return ranges;
        }
    }
}

impl Machine {
    fn verdict(&self, index: usize, atoms: &[Option<bool>], walk: &Walk) -> Option<f64> {
        let Watching::Formula { formula, monitor } = &self.watchers[index].kind else {
            return None;
        };
        let now = (walk.state[STEPS] as f64, walk.double(TIME));
        let rest = Standstill::new(formula, atoms, &walk.state, now);
        let verdict = match (monitor, walk.memory.get(index)) {
            (Monitor::Automaton(automaton), _) => automaton.verdict(&rest),
            (_, Some(Memory::Owed(owed))) => rest.verdict(owed),
            _ => rest.verdict(&formula.whole()),
        };
        verdict.map(f64::from)
    }

    /// Deals with a state that no action leaves. In a DTMC it loops, which may still move clocks
    /// and observers: then this takes one such step. Otherwise it decides every watcher.
    pub fn absorb(&self, walk: &mut Walk) -> Checked<()> {
        let is_observed = self.decided.is_some_and(|slot| walk.state[slot] == 0);
        if !self.continuous && (is_observed || !self.ticks.is_empty()) {
            let before = walk.state.clone();
            self.leave(walk, 1.0)?;
            if walk.is_decided() {
                return Ok(());
            }
            self.arrive(walk)?;
            if self.variables.iter().any(|v| before[v.slot] != walk.state[v.slot]) {
                return Ok(());
            }
        }
        for index in 0..self.watchers.len() {
            if walk.state[self.watchers[index].done] == 0 {
                let value = self.final_value(index, walk)?;
                self.decide(index, value, &mut walk.state);
            }
        }
        Ok(())
    }

    /// What a watcher gives if the state never changes again.
    pub fn final_value(&self, index: usize, walk: &mut Walk) -> Checked<f64> {
        let watcher = &self.watchers[index];
        let eval = |expr: &Expr| self.eval(expr, watcher.span, &walk.state);
        let so_far = walk.double(watcher.value);
        Ok(match &watcher.kind {
            Watching::Formula { monitor: Monitor::Flat(flat), .. } if flat.opens_at_once() => {
                // Had the goal held on entry, the watcher would be decided.
                (!flat.wanted).into()
            }
            Watching::Formula { .. } => {
                let atoms = watcher.atoms.iter().map(|atom| Ok(Some(eval(atom)? != 0.0)));
                let atoms = atoms.collect::<Checked<Vec<_>>>()?;
                self.verdict(index, &atoms, walk).unwrap_or_default()
            }
            Watching::Reaching => f64::INFINITY,
            Watching::Total { rate } => match eval(rate)? {
                0.0 => so_far,
                rate => rate * f64::INFINITY,
            },
            Watching::Cumulative { rate, until } => {
                so_far + eval(rate)? * (eval(until)? - eval(&self.now())?)
            }
            Watching::Instant { rate } => eval(rate)?,
            Watching::Score => so_far,
            Watching::Trace { steps, .. } => {
                if let Memory::Trace(states) = &mut walk.memory[index]
                    && let Some(last) = states.last().cloned()
                {
                    states.resize(steps + 1, last);
                }
                0.0
            }
        })
    }
}
