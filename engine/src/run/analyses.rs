//! The operators of a run: feeding them, glancing at them, and taking their reports.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use oddsmill_base::model::{Batch, Halt, Watch};
use oddsmill_base::operator::{Demand, Ending, Feed, Glance, Memo, Operator, Step};
use oddsmill_base::report::Report;
use serde_bytes::{ByteBuf, Bytes};

use super::board::{Board, Event};
use super::{Services, write_whole};
use crate::key::Key;
use crate::plan::{Stage, Units};
use crate::store::Store;
use crate::stored::facts;

/// After a glance, its stage rests for this many times as long, so that trials keep the cores.
const REST: u32 = 9;

pub(crate) struct Analyses {
    stages: Vec<Stage>,
    states: Vec<State>,
    units: Units,
    services: Services,
    /// When the one slow glance under way began.
    glancing: Option<Instant>,
}

struct State {
    /// The feeds that have not ended.
    open_feeds: usize,
    /// It has had a block since the last glance.
    stale: bool,
    /// Its last glance needed another thread.
    slow: bool,
    rested: Instant,
    reported: bool,
}

impl Analyses {
    pub fn new(stages: Vec<Stage>, units: Units, services: Services) -> Self {
        let state = |stage: &Stage| State {
            open_feeds: stage.feeds.len(),
            stale: false,
            slow: false,
            rested: Instant::now(),
            reported: stage.operator.is_none(),
        };
        Self { states: stages.iter().map(state).collect(), stages, units, services, glancing: None }
    }

    pub fn stage(&self, stage: usize) -> &Stage {
        &self.stages[stage]
    }

    pub fn feed(&self, stage: usize, feed: usize) -> &Feed {
        &self.stages[stage].feeds[feed].1
    }

    fn operator(&mut self, stage: usize) -> &mut dyn Operator {
        self.stages[stage].operator.as_deref_mut().expect("only an analysis has feeds or reports")
    }

    pub fn demand(&self, stage: usize, feed: usize) -> Demand {
        self.stages[stage].operator.as_ref().map_or(Demand::Any, |operator| operator.demand(feed))
    }

    pub fn propose(&mut self, stage: usize, feed: usize) -> Result<Option<Batch>, Halt> {
        let proposal = self.operator(stage).propose(feed);
        Ok(proposal.map_err(|problem| problem.or_at(&self.stages[stage].place))?)
    }

    pub fn admit(&mut self, stage: usize, feed: usize, step: &Step<'_>) -> Result<(), Halt> {
        self.states[stage].stale = true;
        let memo = self.memo(stage);
        let admitted = self.operator(stage).admit(feed, step, &memo);
        Ok(admitted.map_err(|problem| problem.or_at(&self.stages[stage].place))?)
    }

    pub fn end_feed(&mut self, stage: usize) {
        self.states[stage].open_feeds -= 1;
    }

    pub fn meet_supplier(&mut self, stage: usize, report: &Report) {
        if let Some(operator) = &mut self.stages[stage].operator {
            operator.meet_supplier(report);
        }
    }

    fn memo(&self, stage: usize) -> Kept {
        let Services { store, board, .. } = &self.services;
        Kept { store: store.clone(), board: board.clone(), kind: self.stages[stage].kind }
    }

    /// Looks at each answer that has changed, starting with the one that has waited longest.
    pub fn glance(&mut self) {
        let mut stages: Vec<usize> = (0..self.stages.len()).collect();
        stages.sort_by_key(|&stage| self.states[stage].rested);
        for stage in stages {
            let (state, began) = (&mut self.states[stage], Instant::now());
            if !state.stale
                || state.reported
                || began < state.rested
                || (state.slow && self.glancing.is_some())
            {
                continue;
            }
            state.stale = false;
            match self.operator(stage).glance() {
                Glance::Nothing => {}
                Glance::Ready(report) => self.show(stage, self.warned(stage, report), false),
                Glance::Later(work) => self.glance_later(stage, work),
            }
            self.states[stage].rested = Instant::now() + began.elapsed() * REST;
        }
    }

    fn glance_later(&mut self, stage: usize, work: Box<dyn FnOnce() -> Option<Report> + Send>) {
        self.states[stage].slow = true;
        self.states[stage].stale = self.glancing.is_some();
        if self.glancing.is_none() {
            let board = self.services.board.clone();
            let work = move || board.send(Event::Glanced { stage, report: work().map(Box::new) });
            let started =
                thread::Builder::new().name("glance".into()).stack_size(super::STACK).spawn(work);
            self.glancing = started.ok().map(|_| Instant::now());
        }
    }

    pub fn on_glanced(&mut self, stage: usize, report: Option<Report>) {
        let took = self.glancing.take().map_or(Duration::ZERO, |began| began.elapsed());
        self.states[stage].rested = Instant::now() + took * REST;
        if let Some(report) = report.filter(|_| !self.states[stage].reported) {
            self.show(stage, self.warned(stage, report), false);
        }
    }

    /// A report on `stage`, with the warnings from its planning.
    pub fn warned(&self, stage: usize, report: Report) -> Report {
        Report {
            warnings: [self.stages[stage].warnings.clone(), report.warnings].concat(),
            ..report
        }
    }

    fn show(&self, stage: usize, mut report: Report, done: bool) {
        self.units.label(&mut report);
        let view = &mut self.services.board.shown().overview.stages[stage];
        view.report = Some(Report { model: None, attachments: Vec::new(), ..report });
        view.done = done;
    }

    /// Takes the stage's final report, and keeps it.
    pub fn report(&mut self, stage: usize, watch: &dyn Watch) -> Result<Report, Halt> {
        let is_whole = self.states[stage].open_feeds == 0;
        let ending = if is_whole { Ending::Complete } else { Ending::CutShort };
        let memo = self.memo(stage);
        let report = match self.operator(stage).report_watched(ending, &memo, watch) {
            Ok(report) => report,
            Err(problem) if is_whole => {
                return Err(problem.or_at(&self.stages[stage].place).into());
            }
            Err(problem) => Report {
                warnings: vec![format!("The run stopped too soon: {}.", problem.message)],
                unmet: true,
                ..Report::new(&serde_json::json!({}), "no answer yet")
            },
        };
        let (name, report) = (&self.stages[stage].name, self.warned(stage, report));
        self.services.store.put(facts::report(name), &report)?;
        for (extension, text) in &report.attachments {
            if let Some(out) = &self.services.options.out {
                write_whole(&out.join(format!("{name}.{extension}")), text.as_bytes())?;
            }
        }
        self.states[stage].reported = true;
        self.show(stage, report.clone(), true);
        Ok(report)
    }

    pub fn unreported(&self) -> Vec<usize> {
        (0..self.stages.len()).filter(|&stage| !self.states[stage].reported).collect()
    }
}

/// A memo in the store. A fault of the disk ends the run, and the operator goes on without.
struct Kept {
    store: Arc<Store>,
    board: Arc<Board>,
    kind: &'static str,
}

impl Kept {
    fn key(&self, key: &[u8]) -> Key {
        Key::of("memo", &(self.kind, Bytes::new(key)))
    }

    fn checked<T>(&self, result: Result<T, Halt>) -> Option<T> {
        result.map_err(|halt| self.board.send(Event::Halt(halt))).ok()
    }
}

impl Memo for Kept {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.checked(self.store.get(self.key(key)))?.map(ByteBuf::into_vec)
    }

    fn put(&self, key: &[u8], bytes: Vec<u8>) {
        self.checked(self.store.put(self.key(key), &ByteBuf::from(bytes)));
    }
}
