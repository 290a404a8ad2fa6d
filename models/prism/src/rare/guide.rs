//! Importance sampling on a chart: each transition is favoured by the chance of the event after it.
//!
//! With exact chances every path would reach the event with the same weight (L'Ecuyer and Tuffin,
//! 2011). Rough ones cost only variance: the weight is always the true likelihood ratio.

use oddsmill_base::format::counted;
use oddsmill_base::model::Watch;
use oddsmill_base::seed::Stream;

use super::Leg;
use super::chart::{Chart, Edge, Survey};
use super::solve::{Chances, Horizon, solve};
use crate::interpret::{Move, Walk};
use crate::machine::{KEY, Machine, Monitor, STEPS, TIME, Watching};
use crate::narrate::Narrator;
use crate::random::exponential;
use crate::simulator::{End, Simulator};
use crate::sources::Checked;

/// The edges of each chart that is tried, and the stages of time that are tried on each.
const SIZES: [usize; 4] = [4_000, 32_000, 250_000, 1_500_000];
const STAGES: [usize; 3] = [16, 128, 1024];

const PILOT_PATHS: u64 = 400;
const PILOT_STEPS: u64 = 5_000_000;
/// The effective share of the pilot's paths that ends the search, and the least that will do.
const GOOD: f64 = 0.3;
const USABLE: f64 = 0.02;
/// The most that errors in the chances may add to the logarithm of a typical path's weight.
const MAX_DRIFT: f64 = 1.0;

/// This share of the paths is dropped, and the rest weigh more. Otherwise a very good guide gives
/// equal weights, and an interval from their spread would be blind to the rare path that differs.
const DROPPED: f64 = 0.125;

pub(super) struct Guide {
    chart: Chart,
    horizon: Horizon,
    chances: Chances,
    /// Whether the event has happened when the time is up.
    at_last: bool,
    max_steps: u64,
}

/// A path on the chart.
struct Trip {
    /// A row or an end.
    at: usize,
    /// The last edge taken, and the row that it left.
    last: Option<(usize, Edge)>,
    steps: u64,
    time: f64,
    stage: usize,
    weight: f64,
    /// The logarithm of a factor that `weight` still lacks.
    owed: f64,
    stream: Stream,
    draws: u64,
}

impl Trip {
    fn bits(&mut self) -> u64 {
        self.draws += 1;
        self.stream.bits(self.draws)
    }

    fn uniform(&mut self) -> f64 {
        self.draws += 1;
        self.stream.uniform(self.draws)
    }

    fn weight(&self) -> f64 {
        self.weight * libm::exp(self.owed)
    }
}

impl Guide {
    /// There is none unless the event is one `U` or its negation, and a pilot finds that it works.
    pub fn new(machine: &Machine, first: &Walk) -> Option<Self> {
        let Watching::Formula { monitor: Monitor::Flat(flat), .. } = &machine.watchers[0].kind
        else {
            return None;
        };
        let [low, high] = flat.window.ends(&first.state);
        if low > 0.0 || high <= 0.0 || first.is_decided() || !machine.ticks.is_empty() {
            return None;
        }
        let horizon = match flat.window.in_steps {
            _ if flat.window.is_endless() => Horizon::Endless,
            true => Horizon::Steps(high),
            false => Horizon::Time(high),
        };
        let (at_last, max_steps) = (!flat.wanted, machine.max_steps);
        let mut survey = Survey::new(machine, flat, first);
        let mut best: (f64, Option<Self>) = (USABLE, None);
        for size in SIZES {
            survey.extend(size);
            let chart = survey.chart();
            let can_win = chart.rows() > 0 && (at_last || chart.leads_to(chart.won()));
            for stages in STAGES.into_iter().filter(|_| can_win) {
                let chances = solve(&chart, horizon, stages, at_last);
                let is_finest = chances.tables.len() != stages + 1;
                let guide = Self { chart: chart.clone(), horizon, chances, at_last, max_steps };
                let (efficiency, strayed) = guide.pilot();
                if efficiency >= GOOD {
                    return Some(guide);
                }
                if efficiency > best.0 {
                    best = (efficiency, Some(guide));
                }
                if is_finest || strayed > 0.9 {
                    break;
                }
            }
            if survey.is_complete() {
                break;
            }
        }
        best.1
    }

    /// The effective share of some paths that reach the event on the chart, and the share that leave it.
    fn pilot(&self) -> (f64, f64) {
        let (mut weights, mut paths, mut strayed, mut steps) = (Vec::new(), 0, 0.0, 0);
        while paths < PILOT_PATHS && steps < PILOT_STEPS {
            let mut trip = self.trip(Stream::new(paths).named("pilot"));
            while trip.steps < self.max_steps.min(PILOT_STEPS) && self.step(&mut trip) {}
            weights.extend((trip.at == self.chart.won()).then(|| trip.weight()));
            strayed += f64::from(trip.at == self.chart.off());
            (paths, steps) = (paths + 1, steps + trip.steps);
        }
        let largest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let power = |n| weights.iter().map(|weight| (weight / largest).powi(n)).sum::<f64>();
        let effective = power(1).powi(2) / power(2);
        // Weights that drift have a tail that a pilot is too short to see.
        let is_steady = self.chances.residual * steps as f64 / paths as f64 <= MAX_DRIFT;
        (
            if effective >= 5.0 && is_steady { effective / paths as f64 } else { 0.0 },
            strayed / paths as f64,
        )
    }

    pub fn describe(&self) -> Vec<String> {
        let states = counted(self.chart.rows() as u64, "state");
        let states = match self.chart.leads_to(self.chart.off()) {
            true => format!("the likeliest {states}; beyond those, paths run as the model says"),
            false => format!("the {states} that can come before it"),
        };
        vec![
            format!(
                "The derived score is the chance of the event, worked out roughly for {states}."
            ),
            "Importance sampling favours each transition by that score, so no levels are needed."
                .to_owned(),
        ]
    }

    fn trip(&self, stream: Stream) -> Trip {
        let stage = self.chances.tables.len() - 1;
        Trip {
            at: 0,
            last: None,
            steps: 0,
            time: 0.0,
            stage,
            weight: 1.0,
            owed: 0.0,
            stream,
            draws: 0,
        }
    }

    fn time_is_up(&self) -> usize {
        if self.at_last { self.chart.won() } else { self.chart.lost() }
    }

    /// Takes a step, or lets the time run out. Returns whether the trip can go on.
    fn step(&self, trip: &mut Trip) -> bool {
        let (edges, Chances { tables, stride, .. }) = (self.chart.row(trip.at), &self.chances);
        let favoured =
            |table: &[f64]| edges.iter().map(|e| e.weight * table[e.to as usize]).sum::<f64>();
        // `scale` times an edge's weight, over what it is favoured to, is its likelihood ratio.
        let (total, scale) = match self.horizon {
            Horizon::Time(span) => loop {
                let (table, rate) =
                    (&tables[trip.stage], edges.iter().map(|e| e.weight).sum::<f64>());
                let (total, own) = (favoured(table), table[trip.at]);
                let left = span - (trip.stage - 1) as f64 * stride - trip.time;
                let wait = exponential(trip.bits()) * own / total;
                trip.time += wait.min(left);
                trip.owed += (total / own - rate) * wait.min(left);
                if wait < left {
                    break (total, own);
                }
                (trip.weight, trip.owed, trip.stage) = (trip.weight(), 0.0, trip.stage - 1);
                if trip.stage == 0 {
                    trip.at = self.time_is_up();
                    return false;
                }
            },
            horizon => {
                if let Horizon::Steps(steps) = horizon {
                    let left = steps - (trip.steps + 1) as f64;
                    trip.stage = ((left / stride).ceil() as usize).min(tables.len() - 1);
                }
                let total = favoured(&tables[trip.stage]);
                (total, total)
            }
        };
        let (table, mut point) = (&tables[trip.stage], trip.uniform() * total);
        let mut picked = None;
        for edge in edges.iter().filter(|edge| table[edge.to as usize] > 0.0) {
            (picked, point) = (Some(*edge), point - edge.weight * table[edge.to as usize]);
            if point < 0.0 {
                break;
            }
        }
        let Some(edge) = picked else {
            trip.at = if edges.is_empty() { self.time_is_up() } else { self.chart.lost() };
            return false;
        };
        trip.weight *= scale / table[edge.to as usize];
        (trip.last, trip.at, trip.steps) =
            (Some((trip.at, edge)), edge.to as usize, trip.steps + 1);
        let is_open = trip.at < self.chart.rows() || trip.at == self.chart.off();
        if is_open && self.horizon == Horizon::Steps(trip.steps as f64) {
            trip.at = self.time_is_up();
        }
        trip.at < self.chart.rows()
    }

    /// Puts the walk where the trip's last edge led, and returns the move.
    fn follow(&self, machine: &Machine, trip: &Trip, walk: &mut Walk) -> Checked<Option<Move>> {
        let Some((row, edge)) = trip.last.filter(|_| trip.steps > walk.steps()) else {
            return Ok(None);
        };
        let words = self.chart.packing.words;
        self.chart.packing.unpack(&self.chart.keys[row * words..][..words], &mut walk.state);
        let mut moves = machine.moves(machine.actions.len(), &walk.state)?.unwrap_or_default();
        let (chosen, _) = moves.swap_remove(edge.number as usize);
        machine.assign(&chosen, walk)?;
        (walk.state[STEPS], walk.state[TIME]) = (trip.steps, trip.time.to_bits());
        Ok(Some(chosen))
    }

    /// Takes a path from its initial state to its end.
    pub fn leg(
        &self,
        simulator: &mut Simulator,
        walk: &mut Walk,
        watch: &dyn Watch,
        mut narrator: Option<&mut Narrator<'_>>,
    ) -> Leg {
        let (machine, mut trip) = (&simulator.machine, self.trip(Stream::new(walk.state[KEY])));
        if trip.uniform() < DROPPED {
            return Ok((End::Decided, 0.0));
        }
        let mut goes_on = true;
        while goes_on && trip.steps < self.max_steps {
            goes_on = self.step(&mut trip);
            if let Some(narrator) = &mut narrator {
                narrator.hide_time(!matches!(self.horizon, Horizon::Time(_)));
                let chosen = self.follow(machine, &trip, walk)?;
                narrator.tell(machine, walk, chosen.as_ref());
            }
            if trip.steps % (1 << 16) == 0 && watch.is_cancelled() {
                return Ok((End::Cancelled, 0.0));
            }
        }
        let end = if trip.at == self.chart.off() {
            self.follow(machine, &trip, walk)?;
            simulator.follow(walk, watch, narrator)?
        } else {
            walk.state[STEPS] = trip.steps;
            if !goes_on {
                machine.decide(0, (trip.at == self.chart.won()).into(), &mut walk.state);
            }
            narrator.into_iter().for_each(|narrator| narrator.tell(machine, walk, None));
            if goes_on { End::OutOfSteps } else { End::Decided }
        };
        Ok((end, trip.weight() / (1.0 - DROPPED)))
    }
}
