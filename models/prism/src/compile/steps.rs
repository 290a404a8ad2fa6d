//! The code of a step: weigh the place's actions, pick one, fire it, and go to the next place.

use std::collections::BTreeMap;

use cranelift_codegen::ir::{Block, InstBuilder};
use cranelift_frontend::Switch;

use super::Emitter;
use super::draws::Amount;
use super::firing::{Bits, Writes};
use super::places::{Firing, Place};
use super::values::Known;
use crate::expr::{Op, Slot, Type};
use crate::machine::{DWELL, LEVEL, LIMIT, Owner, SCORE, STEPS, TIME};
use crate::random::{LEAST_WEIGHT, Purpose};
use crate::ranges::Range;

impl Emitter<'_, '_> {
    pub(super) fn all_steps(&mut self) {
        let plan = self.plan;
        self.heads = plan.places.iter().map(|_| self.b.create_block()).collect();
        self.tail = plan.shares_tail.then(|| self.b.create_block());
        self.draw_ahead(0);
        self.refresh(None, self.declared);
        self.dispatch(&(0..plan.places.len()).collect::<Vec<_>>());
        for (index, place) in plan.places.iter().enumerate() {
            self.b.switch_to_block(self.heads[index]);
            self.pause_if_due();
            if place.is_exclusive { self.forced_step(place) } else { self.random_step(place) }
        }
        if let Some(tail) = self.tail {
            self.enter(tail);
            self.arrive(&|_| true, self.declared);
            self.dispatch(&[0]);
        }
    }

    fn pause_if_due(&mut self) {
        let level = self.machine.scored.then_some((SCORE, Op::Greater, LEVEL));
        for (slot, op, bound) in [(STEPS, Op::AtLeast, LIMIT)].into_iter().chain(level) {
            let (value, bound) = (self.load(slot), self.load(bound));
            let is_due = self.compare(op, value, bound);
            self.leave_if(is_due, self.paused);
        }
    }

    /// At most one action is enabled, so nothing is drawn.
    fn forced_step(&mut self, place: &Place) {
        let machine = self.machine;
        for firing in place.firings.iter().filter(|firing| firing.action < machine.moving) {
            let guard = &machine.actions[firing.action].guard;
            let next = (!guard.is_surely(true, &place.ranges)).then(|| self.b.create_block());
            if let Some(next) = next {
                let holds = self.value(guard, Type::Bool, Known::surely(&place.ranges));
                self.leave_unless(holds, next);
            }
            self.statements(&machine.on_leave, &place.ranges);
            self.fire(firing, &place.ranges);
            let Some(next) = next else { return };
            self.enter(next);
        }
        self.jump(self.stuck);
    }

    fn random_step(&mut self, place: &Place) {
        let (machine, known) = (self.machine, Known::surely(&place.ranges));
        // This may call out, so it comes before the weights fill the registers.
        let wait = machine.timed.then(|| self.exponential());
        let moving = place.firings.partition_point(|firing| firing.action < machine.moving);
        let weight = |firing: &Firing| &machine.actions[firing.action].weight;
        let (sums, of_moving) = match &self.plan.cached {
            Some(cached) => self.weigh_groups(cached),
            None => {
                let weights =
                    place.firings.iter().map(|f| (f.action, self.amount(weight(f), known)));
                let weights: Vec<_> = weights.collect();
                let sums = self.sums(&weights, machine.actions.len());
                let of_moving = sums[..moving].last().copied();
                (sums, of_moving.unwrap_or(Amount::Fixed(0.0)))
            }
        };
        let Some(&total) = sums.last() else { return self.jump(self.stuck) };
        let ranges: Vec<_> =
            place.firings.iter().map(|f| weight(f).reach(&place.ranges).range).collect();
        if ranges.iter().map(|range| range.high).sum::<f64>() > f64::MAX / 2.0 {
            let (total, largest) = (self.held(total), self.double(f64::MAX));
            let is_finite = self.compare(Op::AtMost, total, largest);
            self.require(is_finite, known);
        }
        if moving == 0 {
            return self.jump(self.stuck);
        }
        if ranges[..moving].iter().all(|range| range.low < LEAST_WEIGHT) {
            let (sum, least) = (self.held(of_moving), self.double(LEAST_WEIGHT));
            let is_stuck = self.compare(Op::Less, sum, least);
            self.leave_if(is_stuck, self.stuck);
        }
        if let Some(wait) = wait {
            let total = self.held(total);
            let dwell = self.b.ins().fdiv(wait, total);
            self.b.def_var(self.dwell, dwell);
        }
        self.statements(&machine.on_leave, &place.ranges);

        let blocks: Vec<Block> = place.firings.iter().map(|_| self.b.create_block()).collect();
        if self.plan.cached.is_some() {
            let mut by_action = vec![None; machine.actions.len()];
            place
                .firings
                .iter()
                .zip(&blocks)
                .for_each(|(f, &block)| by_action[f.action] = Some(block));
            self.pick_in_groups(&sums, &by_action);
        } else {
            // Tests in turn mispredict once, as a jump through a table does, but find out sooner.
            let below = self.falls_below(&sums, Purpose::Action);
            self.draw_ahead(1);
            below.into_iter().zip(&blocks).for_each(|(take, &block)| self.leave_if(take, block));
            self.jump(blocks[blocks.len() - 1]);
        }
        for (firing, block) in place.firings.iter().zip(blocks) {
            self.enter(block);
            self.fire(firing, &place.ranges);
        }
    }

    fn fire(&mut self, firing: &Firing, ranges: &[Range]) {
        let (machine, mut ranges) = (self.machine, ranges.to_vec());
        let action = &machine.actions[firing.action];
        if !action.guard.assume(true, &mut ranges) {
            return self.jump(self.fault);
        }
        self.statements(&action.on_fire, &ranges);
        let mut writes = Writes::new();
        for (number, part) in action.parts.iter().enumerate() {
            writes.extend(self.part(number, part, &ranges));
        }
        let stored = self.commit(&writes, &ranges);
        for &slot in &stored {
            ranges[slot] = match (writes[&slot], machine.slots[slot]) {
                (Bits::Fixed(bits), ty @ (Type::Bool | Type::Int)) => Range::only(ty.decode(bits)),
                _ => self.declared[slot],
            };
        }
        self.refresh(Some(&stored), &ranges);
        if let Some(tail) = self.tail {
            return self.jump(tail);
        }
        self.arrive(&|slot| stored.contains(&slot), &ranges);
        self.dispatch(&firing.next);
    }

    fn arrive(&mut self, assigned: &dyn Fn(Slot) -> bool, ranges: &[Range]) {
        let machine = self.machine;
        let (step, one) = (self.load(STEPS), self.int(1));
        let step = self.b.ins().iadd(step, one);
        self.b.def_var(self.steps, step);
        if machine.timed {
            let (time, dwell) = (self.load(TIME), self.load(DWELL));
            let time = self.b.ins().fadd(time, dwell);
            self.b.def_var(self.time, time);
        }
        self.statements(&machine.ticks, ranges);
        self.statements(&machine.on_step, ranges);
        let restless =
            machine.variables.iter().filter(|v| v.is_clock || v.owner == Owner::Observer);
        let restless: Vec<Slot> = restless.map(|v| v.slot).chain([STEPS, TIME]).collect();
        let changed = |slot| assigned(slot) || restless.contains(&slot);
        for statement in machine.on_entry.iter().filter(|statement| statement.is_stirred(&changed))
        {
            self.statement(statement, ranges);
        }
    }

    /// Jumps to the one of `places` that the state is in.
    fn dispatch(&mut self, places: &[usize]) {
        let (plan, Some(&first)) = (self.plan, places.first()) else {
            return self.jump(self.fault);
        };
        let value = |place: usize, slot: Slot| plan.places[place].ranges[slot].low as i64;
        let differs = |&slot: &Slot| places.iter().any(|&p| value(p, slot) != value(first, slot));
        let Some(slot) = plan.control.iter().copied().find(differs) else {
            return self.jump(self.heads[first]);
        };
        let mut groups: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
        places.iter().for_each(|&place| groups.entry(value(place, slot)).or_default().push(place));
        let least = groups.keys().next().copied().unwrap_or_default();
        let blocks: Vec<Block> = groups.iter().map(|_| self.b.create_block()).collect();
        let (now, lowest) = (self.load_bits(slot), self.int(least));
        if let [low, high] = blocks[..] {
            let is_low = self.compare(Op::Equal, now, lowest);
            self.b.ins().brif(is_low, low, &[], high, &[]);
        } else {
            let mut switch = Switch::new();
            groups
                .keys()
                .zip(&blocks)
                .for_each(|(v, &block)| switch.set_entry((v - least) as u128, block));
            let index = self.b.ins().isub(now, lowest);
            switch.emit(&mut self.b, index, self.fault);
        }
        for (group, block) in groups.values().zip(blocks) {
            self.enter(block);
            self.dispatch(group);
        }
    }
}
