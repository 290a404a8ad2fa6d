//! Plans the code: finds the model's control variables, and the places that they can be in.
//!
//! Most models keep a program counter or a few flags. With those known, few commands are left and
//! each leads to a known place. A model without them has one place, and keeps its weights in a
//! cache, so that a step works out only those that it can have changed.

use std::collections::{BTreeSet, HashMap};

use crate::expr::{Expr, Node, Slot, Type};
use crate::machine::{Action, Assignment, Command, Machine, Statement};
use crate::ranges::{Range, are_exclusive};

/// Sizes are in nodes of expressions. Several places may have this many in all.
const MAX_SPECIALISED: usize = 30_000;
/// A model that needs more takes longer to compile than most runs take to interpret.
const MAX_SIZE: usize = 600_000;
/// Code of this size costs as much, in compiling and in caches, as one more node at each step.
const SIZE_PER_NODE: f64 = 1000.0;
/// The most pairs of a place and an action that one plan may look at.
const MAX_LOOKS: usize = 5_000_000;
/// A variable with more values than this is wide.
const MAX_VALUES: f64 = 16.0;
/// What a jump on a wide variable costs at each step, in nodes.
const WIDE_JUMP: f64 = 15.0;
/// The most places that one action may lead to.
const MAX_NEXT: usize = 256;
/// So few actions are weighed afresh more quickly than they are cached.
const MAX_UNCACHED: usize = 8;
/// A weight that more actions than this can change is not cached.
const MAX_WRITERS: usize = 12;

pub(super) struct Plan {
    pub control: Vec<Slot>,
    pub places: Vec<Place>,
    /// Where there is a cache: for each action, whether a step keeps its weight up to date.
    pub cached: Option<Vec<bool>>,
    pub shares_tail: bool,
    size: usize,
    /// The nodes evaluated in choosing an action, on average over the places.
    work: f64,
}

/// A value for each control variable.
pub(super) struct Place {
    pub ranges: Vec<Range>,
    /// The actions that may be enabled, in order.
    pub firings: Vec<Firing>,
    /// It is in a DTMC, and at most one action is enabled.
    pub is_exclusive: bool,
}

pub(super) struct Firing {
    pub action: usize,
    /// The places that it may lead to.
    pub next: Vec<usize>,
}

/// A command that may be enabled, and what holds if it is.
pub(super) struct Live<'a> {
    pub position: usize,
    pub command: &'a Command,
    pub ranges: Vec<Range>,
}

pub(super) fn live_commands<'a>(
    machine: &'a Machine,
    part: &[usize],
    ranges: &[Range],
) -> Vec<Live<'a>> {
    let live = |(position, &index): (usize, &usize)| {
        let command = &machine.commands[index];
        let is_off = command.weight.reach(ranges).known() == Some(0.0);
        let mut ranges = (!is_off).then(|| ranges.to_vec())?;
        command.guard.assume(true, &mut ranges).then_some(Live { position, command, ranges })
    };
    part.iter().enumerate().filter_map(live).collect()
}

/// The nodes that are left once what is known is folded.
pub(super) fn folded_size(expr: &Expr, ranges: &[Range]) -> usize {
    match &expr.node {
        _ if expr.reach(ranges).known().is_some() => 0,
        Node::Apply(_, operands) => {
            1 + operands.iter().map(|o| folded_size(o, ranges)).sum::<usize>()
        }
        _ => 1,
    }
}

fn is_narrow(range: Range) -> bool {
    range.high - range.low < MAX_VALUES
}

fn size_of_all(lists: &[&Vec<Statement>], ranges: &[Range]) -> usize {
    lists.iter().copied().flatten().map(|statement| statement.size(ranges)).sum()
}

/// The size of what ends every step.
fn tail_size(machine: &Machine, ranges: &[Range]) -> usize {
    8 + size_of_all(&[&machine.ticks, &machine.on_step, &machine.on_entry], ranges)
}

impl Plan {
    pub fn new(machine: &Machine, ranges: &[Range]) -> Option<Self> {
        if machine.actions.len() * machine.slots.len() > 100 * MAX_SIZE {
            return None;
        }
        let shares_tail = tail_size(machine, ranges) * machine.actions.len() > MAX_SPECIALISED / 8;
        let mut best = Self::explore(machine, ranges, &[], shares_tail, MAX_SIZE)?;
        best.cache(machine, ranges);

        let Candidates { narrow, wide, modes } = candidates(machine, ranges);
        let wide_modes = wide.len() + modes;
        let cost = |plan: &Self| {
            let is_wide = plan.control.iter().any(|&slot| !is_narrow(ranges[slot]));
            plan.work + plan.size as f64 / SIZE_PER_NODE + if is_wide { WIDE_JUMP } else { 0.0 }
        };
        // A variable with many values is a program counter in some models, and data in others.
        let with_wide = if wide.is_empty() { wide } else { [wide, narrow.clone()].concat() };
        let most = MAX_SPECIALISED.max(2 * best.size).min(MAX_SIZE);
        for (candidates, modes) in [(narrow, modes), (with_wide, wide_modes)] {
            let mut count = candidates.len();
            while count > 0 {
                let most = most.min((cost(&best) * SIZE_PER_NODE) as usize);
                let plan = Self::explore(machine, ranges, &candidates[..count], false, most);
                if let Some(plan) = plan.filter(|plan| cost(plan) < cost(&best)) {
                    best = plan;
                }
                // The variables that do not count often serve only all together.
                let fewer = count - (count / 6).max(1);
                count = if count > modes { fewer.max(modes) } else { fewer };
            }
        }
        let routines = size_of_all(&machine.routines.iter().collect::<Vec<_>>(), ranges);
        (best.size + routines <= MAX_SIZE).then_some(best)
    }

    /// Finds every place that a path can reach, and perhaps some more.
    fn explore(
        machine: &Machine,
        declared: &[Range],
        control: &[Slot],
        shares_tail: bool,
        most: usize,
    ) -> Option<Self> {
        let mut found = first_places(machine, declared, control)?;
        let mut numbers: HashMap<Vec<i32>, usize> = found.iter().cloned().zip(0..).collect();
        let (mut places, mut size, mut work) = (Vec::new(), 0, 0);
        while let Some(values) = found.get(places.len()).cloned() {
            let mut ranges = declared.to_vec();
            control.iter().zip(&values).for_each(|(&s, &v)| ranges[s] = Range::only(v.into()));
            let tail = if shares_tail { 0 } else { tail_size(machine, &ranges) };
            let (mut firings, mut own_work) = (Vec::new(), 0);
            for (index, action) in machine.actions.iter().enumerate() {
                if action.weight.reach(&ranges).known() == Some(0.0) {
                    continue;
                }
                let (next, own_size) =
                    outcomes(machine, action, &ranges, control, &values, declared)?;
                let number = |values: Vec<i32>| {
                    *numbers.entry(values).or_insert_with_key(|values| {
                        found.push(values.clone());
                        found.len() - 1
                    })
                };
                let next: Vec<usize> = next.into_iter().map(number).collect();
                own_work += 3 + folded_size(&action.weight, &ranges);
                size += own_size + tail + 3 * next.len();
                firings.push(Firing { action: index, next });
            }
            let actions = firings.iter().map(|firing| &machine.actions[firing.action]);
            let is_exclusive = !machine.continuous
                && actions.clone().all(|action| !action.weight.reach(&ranges).may_fail)
                && are_exclusive(&actions.map(|action| &action.guard).collect::<Vec<_>>(), &ranges);
            // Guards that are tested in turn are half passed over, and need no draw.
            work += if is_exclusive { own_work / 2 } else { own_work + 15 };
            size += own_work + 30 + size_of_all(&[&machine.on_leave], &ranges);
            if size > most || found.len() * machine.actions.len() > MAX_LOOKS {
                return None;
            }
            places.push(Place { ranges, firings, is_exclusive });
        }
        let work = work as f64 / places.len().max(1) as f64;
        Some(Self { control: control.to_vec(), places, cached: None, shares_tail, size, work })
    }

    /// In the one place, caches each weight that few actions can change.
    fn cache(&mut self, machine: &Machine, ranges: &[Range]) {
        let [Place { firings, is_exclusive: false, .. }] = &self.places[..] else { return };
        if firings.len() <= MAX_UNCACHED {
            return;
        }
        let mut cached = vec![true; machine.actions.len()];
        let mut writers = vec![BTreeSet::new(); machine.slots.len()];
        for &Firing { action, .. } in firings {
            for assignment in machine.assignments(&machine.actions[action]) {
                writers[machine.variables[assignment.variable].slot].insert(action);
            }
        }
        let clocks: Vec<Slot> =
            machine.variables.iter().filter(|v| v.is_clock).map(|v| v.slot).collect();
        for &Firing { action, .. } in firings {
            let weight = &machine.actions[action].weight;
            let mut changers = BTreeSet::<usize>::new();
            weight.visit(&mut |slot| changers.extend(writers[slot].iter().take(MAX_WRITERS + 1)));
            let size = folded_size(weight, ranges);
            let is_calm = changers.len() <= MAX_WRITERS.min(firings.len() / 2);
            cached[action] = is_calm && !weight.reads(|slot| clocks.contains(&slot));
            if cached[action] {
                self.size += (size + 4) * changers.len();
                self.work -=
                    (size + 2) as f64 * (1.0 - changers.len() as f64 / firings.len() as f64);
            }
        }
        self.cached = Some(cached);
    }
}

/// The variables that may serve as control, the most promising first: those that guards read, and
/// whose next value follows from their own.
struct Candidates {
    narrow: Vec<Slot>,
    /// None of these is a counter.
    wide: Vec<Slot>,
    /// How many of the narrow ones come before the counters.
    modes: usize,
}

fn candidates(machine: &Machine, declared: &[Range]) -> Candidates {
    let mut readers = vec![0_usize; declared.len()];
    let (mut counts, mut is_data) = (vec![false; declared.len()], vec![false; declared.len()]);
    for action in &machine.actions {
        let mut read = BTreeSet::new();
        action.weight.visit(&mut |slot| _ = read.insert(slot));
        read.into_iter().for_each(|slot| readers[slot] += 1);
        for live in action.parts.iter().flat_map(|part| live_commands(machine, part, declared)) {
            let assignments = live.command.branches.iter().flat_map(|branch| &branch.assignments);
            for Assignment { variable, value } in assignments {
                let own = machine.variables[*variable].slot;
                if value.reach(&live.ranges).known().is_none()
                    && *value != Expr::slot(value.ty, own)
                {
                    counts[own] = true;
                    is_data[own] |= value.reads(|s| s != own && live.ranges[s].single().is_none());
                }
            }
        }
    }
    let is_narrow = |&slot: &Slot| is_narrow(declared[slot]);
    let is_fit = |&slot: &Slot| {
        let is_control = readers[slot] > 0 && !is_data[slot] && (is_narrow(&slot) || !counts[slot]);
        is_control && machine.slots[slot] != Type::Double
    };
    let mut slots: Vec<Slot> =
        machine.model_variables().iter().map(|v| v.slot).filter(is_fit).collect();
    slots.sort_by_key(|&slot| (counts[slot], std::cmp::Reverse(readers[slot])));
    let (narrow, wide): (Vec<_>, _) = slots.into_iter().partition(is_narrow);
    Candidates { modes: narrow.partition_point(|&slot| !counts[slot]), narrow, wide }
}

/// Each of `all`, with the variable at `index` taking each value of `range` that is `declared`.
fn spread(
    all: Vec<Vec<i32>>,
    index: usize,
    range: Range,
    declared: Range,
) -> Option<Vec<Vec<i32>>> {
    let values = range.low.max(declared.low) as i32..=range.high.min(declared.high) as i32;
    if all.len() * values.clone().take(MAX_NEXT + 1).count() > MAX_NEXT {
        return None;
    }
    let mut spread = Vec::new();
    for mut one in all {
        for value in values.clone() {
            one[index] = value;
            spread.push(one.clone());
        }
    }
    Some(spread)
}

fn first_places(machine: &Machine, declared: &[Range], control: &[Slot]) -> Option<Vec<Vec<i32>>> {
    let mut ranges = declared.to_vec();
    match &machine.initial {
        // A second pass uses what the first has learned.
        Some((condition, _)) => (0..2).for_each(|_| _ = condition.assume(true, &mut ranges)),
        None => (machine.model_variables().iter())
            .for_each(|variable| ranges[variable.slot] = variable.init.reach(declared).range),
    }
    let mut each = control.iter().enumerate();
    each.try_fold(vec![vec![0; control.len()]], |all, (i, &s)| {
        spread(all, i, ranges[s], declared[s])
    })
}

/// The values that the control variables can have after an action, and the size of its code.
fn outcomes(
    machine: &Machine,
    action: &Action,
    ranges: &[Range],
    control: &[Slot],
    now: &[i32],
    declared: &[Range],
) -> Option<(BTreeSet<Vec<i32>>, usize)> {
    let mut ranges = ranges.to_vec();
    if !action.guard.assume(true, &mut ranges) {
        return Some((BTreeSet::new(), 0));
    }
    let (mut all, mut size) =
        (BTreeSet::from([now.to_vec()]), size_of_all(&[&action.on_fire], &ranges));
    for part in &action.parts {
        let mut after = BTreeSet::new();
        for Live { command, ranges, .. } in live_commands(machine, part, &ranges) {
            size += if command.branches.len() > 1 { 15 } else { 0 };
            for branch in &command.branches {
                let mut own: Vec<Vec<i32>> = all.iter().cloned().collect();
                size += 1 + folded_size(&branch.probability, &ranges);
                for Assignment { variable, value } in &branch.assignments {
                    let slot = machine.variables[*variable].slot;
                    size += 2 + folded_size(value, &ranges);
                    if let Some(index) = control.iter().position(|&other| other == slot) {
                        own = spread(own, index, value.reach(&ranges).range, declared[slot])?;
                    }
                }
                after.extend(own);
            }
        }
        all = (after.len() <= MAX_NEXT).then_some(after)?;
    }
    Some((all, size))
}
