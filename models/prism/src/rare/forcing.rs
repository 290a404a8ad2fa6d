//! Importance sampling of the rare transitions that cross a level.
//!
//! The path goes on as if none of them fired, and loses the weight of each chance that it passes
//! up. Those chances, and the path's own end, are the candidates for the end of the leg. One is
//! kept, in proportion to its weight times its promise, the exponential of its score. Its weight is
//! then set so that each candidate's expectation is unchanged.

use std::collections::HashMap;
use std::rc::Rc;

use oddsmill_base::model::Watch;
use oddsmill_base::seed::Stream;

use super::Leg;
use super::distance::Derived;
use crate::expr::Expr;
use crate::interpret::{Move, Walk};
use crate::machine::{KEY, LEVEL, Machine, SCORE, STEPS, TIME, Watching};
use crate::narrate::Narrator;
use crate::random::exponential;
use crate::simulator::{End, Simulator};
use crate::sources::Checked;

/// A transition is rare if it is less likely than this to be the next.
const RARE: f64 = 0.02;
/// The most transitions that are remembered.
const MAX_KNOWN: usize = 200_000;

pub(super) struct Forcing {
    score: Expr,
    /// The most that a step is expected to add. Further below its level, a path runs at full speed.
    stride: f64,
    /// By the variables and the constants of a state.
    known: HashMap<Vec<u64>, Rc<[Way]>>,
    known_ways: usize,
}

/// A move, and the score that it leads to.
struct Way {
    chosen: Move,
    weight: f64,
    score: f64,
}

/// One leg, as it is run.
struct Attempt {
    stream: Stream,
    draws: u64,
    level: f64,
    /// The score at its start, to which promises are relative.
    base: f64,
    /// The chance that no forced transition has fired.
    weight: f64,
    /// The sum of each candidate's weight times its promise.
    merit: f64,
    kept: Option<Candidate>,
    /// The level could have been crossed without help.
    had_a_chance: bool,
}

struct Candidate {
    before: Walk,
    dwell: f64,
    chosen: Move,
    promise: f64,
}

impl Attempt {
    fn new(walk: &Walk) -> Self {
        let (level, base) = (walk.double(LEVEL), walk.double(SCORE));
        let stream = Stream::new(walk.state[KEY]);
        Self {
            stream,
            draws: 0,
            level,
            base,
            weight: 1.0,
            merit: 0.0,
            kept: None,
            had_a_chance: false,
        }
    }

    fn uniform(&mut self) -> f64 {
        self.draws += 1;
        self.stream.uniform(self.draws)
    }

    fn wait(&mut self, rate: f64) -> f64 {
        self.draws += 1;
        if rate > 0.0 { exponential(self.stream.bits(self.draws)) / rate } else { f64::INFINITY }
    }

    fn promise(&self, score: f64) -> f64 {
        libm::exp((score - self.base).clamp(0.0, 600.0))
    }

    /// Whether a candidate of this merit replaces the one that is kept.
    fn prefers(&mut self, merit: f64) -> bool {
        self.merit += merit;
        self.uniform() * self.merit < merit
    }
}

fn pick<'w>(ways: impl Iterator<Item = (&'w Way, f64)>, mut point: f64) -> Option<&'w Way> {
    let mut last = None;
    for (way, weight) in ways {
        (last, point) = (Some(way), point - weight);
        if point < 0.0 {
            break;
        }
    }
    last
}

impl Forcing {
    pub const DESCRIPTION: &str =
        "Rare transitions that cross a level are forced, and their paths are weighted to match.";

    /// There is none if the score depends on time, or counts on no rare transition.
    pub fn new(machine: &Machine, derived: &Derived, first: &Walk) -> Option<Self> {
        if derived.score.reads(|slot| slot == STEPS || slot == TIME) {
            return None;
        }
        let score = derived.score.clone();
        let mut forcing = Self { score, stride: 0.0, known: HashMap::new(), known_ways: 0 };
        let (ways, now) =
            (forcing.ways(machine, first).ok()?, forcing.score.eval(&first.state).ok()?);
        let total: f64 = ways.iter().map(|way| way.weight).sum();
        let starts_rarely = ways.iter().any(|way| way.score > now && way.weight < RARE * total);
        forcing.stride = ways.iter().map(|way| way.score - now).fold(derived.steepest, f64::max);
        (starts_rarely || derived.steepest > -libm::log(RARE)).then_some(forcing)
    }

    /// Empty if there are none, or too many to list.
    fn ways(&mut self, machine: &Machine, walk: &Walk) -> Checked<Rc<[Way]>> {
        let slots = machine.variables.iter().map(|v| v.slot).chain(machine.constant_slots());
        let key: Vec<u64> = slots.map(|slot| walk.state[slot]).collect();
        if let Some(ways) = self.known.get(&key) {
            return Ok(ways.clone());
        }
        let (mut ways, mut next) = (Vec::new(), Walk::default());
        for (chosen, weight) in
            machine.moves(machine.actions.len(), &walk.state)?.unwrap_or_default()
        {
            next.state.clone_from(&walk.state);
            machine.assign(&chosen, &mut next)?;
            let score = machine.eval(&self.score, machine.score_span, &next.state)?;
            ways.push(Way { chosen, weight, score });
        }
        self.known_ways += ways.len() + key.len() / 8 + 1;
        if self.known_ways > MAX_KNOWN {
            (self.known, self.known_ways) = (HashMap::new(), 0);
        }
        Ok(self.known.entry(key).or_insert(ways.into()).clone())
    }

    pub fn leg(
        &mut self,
        simulator: &mut Simulator,
        walk: &mut Walk,
        watch: &dyn Watch,
        narrator: Option<&mut Narrator<'_>>,
    ) -> Leg {
        let (mut attempt, mut story) =
            (Attempt::new(walk), narrator.as_ref().map(|_| walk.clone()));
        let mut end = self.run(simulator, walk, watch, &mut attempt, None)?;
        let is_met = walk.is_decided() && walk.double(simulator.machine.watchers[0].value) != 0.0;
        let mut promise = attempt.promise(if is_met { 0.0 } else { walk.double(SCORE) });
        if (is_met || !walk.is_decided()) && attempt.prefers(attempt.weight * promise) {
            attempt.kept = None;
        }
        // A survivor of little merit would take the place of a clone of a better one.
        let is_at_risk = attempt.had_a_chance && attempt.merit < 1.0;
        if end == End::Cancelled
            || attempt.merit == 0.0
            || is_at_risk && attempt.uniform() >= attempt.merit
        {
            return Ok((end, 0.0));
        }

        let mut narrator = narrator.zip(story.as_mut());
        if let Some((narrator, story)) = &mut narrator {
            narrator.stop_at(attempt.kept.as_ref().map(|kept| kept.before.steps()));
            let mut again = Attempt::new(story);
            self.run(simulator, story, watch, &mut again, Some(narrator))?;
            narrator.stop_at(None);
        }
        if let Some(kept) = attempt.kept {
            let machine = &simulator.machine;
            (*walk, promise, end) = (kept.before, kept.promise, End::AboveLevel);
            machine.leave(walk, kept.dwell)?;
            if !walk.is_decided() {
                machine.fire(&kept.chosen, walk)?;
            }
            narrator
                .into_iter()
                .for_each(|(narrator, _)| narrator.tell(machine, walk, Some(&kept.chosen)));
        }
        Ok((end, if is_at_risk { 1.0 } else { attempt.merit } / promise))
    }

    /// Takes the path to its own end, gathering candidates.
    fn run(
        &mut self,
        simulator: &mut Simulator,
        walk: &mut Walk,
        watch: &dyn Watch,
        attempt: &mut Attempt,
        mut narrator: Option<&mut Narrator<'_>>,
    ) -> Checked<End> {
        // The margin is for costs, which are rounded to two digits in the score.
        let near = attempt.level - 1.06 * self.stride;
        loop {
            let machine = &simulator.machine;
            match () {
                () if walk.is_decided() || attempt.weight == 0.0 => return Ok(End::Decided),
                () if walk.is_above_level() => return Ok(End::AboveLevel),
                () if walk.steps() >= machine.max_steps => return Ok(End::OutOfSteps),
                () => {}
            }
            let is_near = machine.eval(&self.score, machine.score_span, &walk.state)? > near;
            let ways = if is_near { self.ways(machine, walk)? } else { Rc::from([]) };
            if ways.iter().any(|way| way.chosen.action < machine.moving) {
                let chosen = self.step(machine, walk, &ways, attempt)?;
                narrator.iter_mut().for_each(|narrator| narrator.tell(machine, walk, chosen));
                if !simulator.look_around(walk, watch) {
                    return Ok(End::Cancelled);
                }
                continue;
            }
            // The simulator pauses on the highest score, so that is set aside until the path is near.
            let highest = walk.double(SCORE);
            (walk.state[SCORE], walk.state[LEVEL]) = (f64::MIN.to_bits(), near.min(0.0).to_bits());
            let end = simulator.follow(walk, watch, narrator.as_deref_mut())?;
            walk.state[SCORE] = highest.max(walk.double(SCORE)).to_bits();
            walk.state[LEVEL] = attempt.level.to_bits();
            if end == End::Cancelled {
                return Ok(end);
            }
        }
    }

    fn step<'w>(
        &self,
        machine: &Machine,
        walk: &mut Walk,
        ways: &'w [Way],
        attempt: &mut Attempt,
    ) -> Checked<Option<&'w Move>> {
        let horizon = match &machine.watchers[0].kind {
            Watching::Formula { formula, .. } => formula.horizon(&walk.state),
            _ => f64::INFINITY,
        };
        let left = (horizon - walk.double(TIME)).max(0.0);
        let total: f64 = ways.iter().map(|way| way.weight).sum();
        let (level, bar) = (attempt.level, RARE * (total + 1.0 / left));
        let is_forced = |way: &&Way| way.score > level && way.weight < bar;
        let (forced, free) =
            (ways.iter().filter(is_forced), ways.iter().filter(|way| !is_forced(way)));
        let rare: f64 = forced.clone().map(|way| way.weight).sum();
        let common: f64 = free.clone().map(|way| way.weight).sum();
        attempt.had_a_chance |= free.clone().any(|way| way.score > level);

        // The chances that a forced transition comes first, and that none does.
        let (dwell, first, none) = if machine.timed {
            let dwell = attempt.wait(common);
            let exposure = if rare > 0.0 { rare * dwell.min(left) } else { 0.0 };
            (dwell, -libm::expm1(-exposure), libm::exp(-exposure))
        } else {
            (
                if machine.continuous { attempt.wait(total) } else { 1.0 },
                rare / total,
                common / total,
            )
        };
        if first > 0.0 {
            let merits: Vec<_> =
                forced.map(|way| (way, way.weight / rare * attempt.promise(way.score))).collect();
            let merit: f64 = merits.iter().map(|(_, merit)| merit).sum();
            if attempt.prefers(attempt.weight * first * merit)
                && let Some(way) = pick(merits.into_iter(), attempt.uniform() * merit)
            {
                let dwell = if machine.timed {
                    -libm::log1p(-attempt.uniform() * first) / rare
                } else {
                    dwell
                };
                let (chosen, promise) = (way.chosen.clone(), attempt.promise(way.score));
                attempt.kept = Some(Candidate { before: walk.clone(), dwell, chosen, promise });
            }
        }
        attempt.weight *= none;
        let Some(way) = pick(free.map(|way| (way, way.weight)), attempt.uniform() * common) else {
            // Only forced transitions are left, so the state stays as it is until the horizon.
            let verdict = machine.final_value(0, walk)?;
            machine.decide(0, verdict, &mut walk.state);
            return Ok(None);
        };
        machine.leave(walk, dwell)?;
        if !walk.is_decided() {
            machine.fire(&way.chosen, walk)?;
        }
        Ok(Some(&way.chosen))
    }
}
