//! Runs the waves of a plan one after another, on the thread that is timely's worker.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use oddsmill_base::Diagnostic;
use oddsmill_base::model::Halt;
use oddsmill_base::overview::{Progress, Status};
use oddsmill_base::report::Report;
use timely::WorkerConfig;
use timely::communication::Allocator;
use timely::worker::Worker;

use super::board::Event;
use super::cutoff::Cutoff;
use super::{Analyses, Services, views};
use crate::Plan;
use crate::census::Census;
use crate::flow::{Flow, Setting};
use crate::graph::TableId;
use crate::plan::Secrets;
use crate::plan::waves::Wave;
use crate::stored::facts;

/// How often the overview is brought up to date.
const REFRESH: Duration = Duration::from_millis(200);
/// How long a user's program has to finish a trial that turned out not to be needed. It is stored
/// for a later run with a tighter target.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Conductor {
    setting: Setting,
    analyses: Analyses,
    waves: Vec<Wave>,
    secrets: Secrets,
    folder: PathBuf,
    deadline: Option<Instant>,
    cutoff: Cutoff,
    /// Of each table that an earlier wave made, with the trials that it took in.
    censuses: BTreeMap<TableId, (u64, Census)>,
    /// The time and the count of trials when this wave first had to run one.
    outset: Option<(Instant, u64)>,
}

impl Conductor {
    pub fn new(plan: Plan, services: Services) -> Self {
        let out = services.options.out.as_deref();
        let replay = |&table: &TableId| (table, views::replay_command(&plan.graph, table, out));
        let replays = plan.graph.tables.keys().map(replay).collect();
        let deadline = plan.time_limit.map(|limit| Instant::now() + limit);
        Self {
            cutoff: Cutoff::new(services.board.clone(), deadline),
            analyses: Analyses::new(plan.stages, plan.units, services.clone()),
            setting: Setting {
                services,
                graph: plan.graph,
                loaded: plan.loaded,
                replays,
                gathered: BTreeMap::new(),
                extents: BTreeMap::new(),
            },
            waves: plan.waves,
            secrets: plan.secrets,
            folder: plan.folder,
            deadline,
            censuses: BTreeMap::new(),
            outset: None,
        }
    }

    pub fn run(mut self) -> Result<Status, Halt> {
        let waves = std::mem::take(&mut self.waves);
        for (position, wave) in waves.iter().enumerate() {
            // What needs no trials goes first, since the trials may take all of a time limit.
            let (early, late): (Vec<usize>, _) = wave
                .reports
                .iter()
                .partition(|&&stage| self.analyses.stage(stage).feeds.is_empty());
            if let Some(status) = self.report_each(&early)? {
                return self.cut_short(status);
            }
            if let Some(status) = self.wave(wave)? {
                return self.cut_short(status);
            }
            let is_last = position + 1 == waves.len();
            if is_last {
                self.setting.services.desk.close(self.grace());
            }
            if let Some(status) = self.report_each(&late)? {
                return self.cut_short(status);
            }
        }
        self.finish_tables();
        self.setting.services.board.receive().into_iter().try_for_each(|event| match event {
            Event::Halt(halt) => Err(halt),
            _ => Ok(()),
        })?;
        Ok(Status::Complete)
    }

    /// Takes the answers so far.
    fn cut_short(&mut self, status: Status) -> Result<Status, Halt> {
        self.setting.services.desk.close(Duration::ZERO);
        for stage in self.analyses.unreported() {
            self.analyses.report(stage, &self.cutoff)?;
        }
        self.finish_tables();
        Ok(status)
    }

    /// Gives the status of the run if one of the stages was cut short.
    fn report_each(&mut self, stages: &[usize]) -> Result<Option<Status>, Halt> {
        for &stage in stages {
            let report = self.analyses.report(stage, &self.cutoff)?;
            if let Some(status) = self.cutoff.told() {
                return Ok(Some(status));
            }
            self.supply(stage, &report)?;
        }
        Ok(None)
    }

    fn grace(&self) -> Duration {
        let mut models =
            self.setting.graph.tables.values().filter_map(|node| node.recipe.simulation());
        if models.any(|model| model.job.external) { GRACE } else { Duration::ZERO }
    }

    /// Gives the status of the run if it was cut short.
    fn wave(&mut self, wave: &Wave) -> Result<Option<Status>, Halt> {
        let config = WorkerConfig::default().idle_spin(Duration::ZERO);
        let mut worker =
            Worker::new(config, Allocator::Thread(Default::default()), Some(Instant::now()));
        let mut flows = Vec::new();
        for (&source, taps) in &wave.flows {
            flows.push(Flow::new(
                &mut worker,
                source,
                taps,
                &mut self.setting,
                &mut self.analyses,
            )?);
        }
        self.outset = None;
        let ended = self.drive(&mut worker, &mut flows);
        self.publish(&flows);
        for flow in flows {
            for (table, newer) in flow.finish(&mut self.setting) {
                if self.censuses.get(&table).is_none_or(|older| older.0 <= newer.0) {
                    self.censuses.insert(table, newer);
                }
            }
        }
        ended
    }

    fn drive(&mut self, worker: &mut Worker, flows: &mut [Flow]) -> Result<Option<Status>, Halt> {
        let mut refreshed = Instant::now();
        loop {
            for flow in &mut *flows {
                flow.advance(&mut self.setting, &mut self.analyses)?;
            }
            if flows.iter().all(Flow::has_ended) {
                return Ok(None);
            }
            let now = Instant::now();
            if self.deadline.is_some_and(|deadline| now >= deadline) {
                return Ok(Some(Status::TimeLimit));
            }
            if now >= refreshed + REFRESH {
                self.analyses.glance();
                self.publish(flows);
                refreshed = Instant::now();
            }
            for event in self.setting.services.board.receive() {
                match event {
                    Event::Stored(job, chunk) => {
                        flows.iter().for_each(|flow| flow.deliver(job, &chunk))
                    }
                    Event::Glanced { stage, report } => {
                        self.analyses.on_glanced(stage, report.map(|r| *r))
                    }
                    Event::Mistake(job, trial, halt) => {
                        flows.iter().for_each(|flow| flow.deliver_mistake(job, trial, &halt));
                    }
                    Event::Halt(halt) => return Err(halt),
                    Event::Interrupt => return Ok(Some(Status::Interrupted)),
                }
            }
            let until = self.deadline.into_iter().fold(refreshed + REFRESH, Instant::min);
            worker.step_or_park(Some(until.saturating_duration_since(now)));
        }
    }

    /// Hands the model that a stage made to those who wait for it.
    fn supply(&mut self, stage: usize, report: &Report) -> Result<(), Halt> {
        let mut changed = false;
        for node in self.setting.graph.tables.values_mut() {
            let Some(user) =
                node.recipe.simulation_mut().filter(|model| model.awaits == Some(stage))
            else {
                continue;
            };
            let supplier = self.analyses.stage(stage);
            let absent = || -> Diagnostic {
                let message =
                    format!("`{}` made no model, so `{}` cannot run", supplier.name, node.name);
                supplier
                    .place
                    .error(message)
                    .help(report.warnings.first().unwrap_or(&report.headline))
            };
            let model = report.model.clone().ok_or_else(absent)?;
            match &mut user.job.spec.inner {
                Some(wrapped) => **wrapped = model,
                None => user.job.spec = model,
            }
            (user.awaits, changed) = (None, true);
            self.analyses.meet_supplier(node.stage, report);
        }
        if changed {
            facts::put_layout(&self.setting.services.store, &self.setting.graph, &self.folder)?;
        }
        Ok(())
    }

    fn publish(&mut self, flows: &[Flow]) {
        let progress = self.progress(flows);
        let earlier =
            self.censuses.iter().map(|(&table, (trials, census))| (table, *trials, census));
        let mut latest = BTreeMap::<TableId, (u64, &Census)>::new();
        for (table, trials, census) in earlier.chain(flows.iter().flat_map(Flow::censuses)) {
            if latest.get(&table).is_none_or(|(older, _)| *older <= trials) {
                latest.insert(table, (trials, census));
            }
        }
        let mut shown = self.setting.services.board.shown();
        shown.overview.progress = Progress { seconds: shown.overview.progress.seconds, ..progress };
        shown.overview.stages.iter_mut().for_each(|view| view.failures.clear());
        for (table, (trials, census)) in latest {
            shown.extents.insert(table, trials);
            let node = &self.setting.graph.tables[&table];
            let view = &mut shown.overview.stages[node.stage];
            view.failures.extend(views::causes(
                census,
                &self.setting.replays[&table],
                &self.secrets,
            ));
            if view.table {
                let report = census.report(&node.recipe, |text| self.secrets.hide_in_output(text));
                view.report = Some(self.analyses.warned(node.stage, report));
            }
        }
    }

    fn progress(&mut self, flows: &[Flow]) -> Progress {
        let is_flowing = |source: &TableId| flows.iter().any(|flow| flow.source() == *source);
        let finished = self.setting.extents.iter().filter(|(source, _)| !is_flowing(source));
        let finished: u64 = finished.map(|(_, trials)| trials).sum();
        let trials = finished + flows.iter().map(Flow::admitted).sum::<u64>();
        let forecasts = flows.iter().map(Flow::forecast);
        let expected = forecasts.sum::<Option<u64>>().map(|more| finished + more);
        if self.outset.is_none() && flows.iter().any(Flow::has_run_trials) {
            self.outset = Some((Instant::now(), trials));
        }
        let by_rate = self.outset.zip(expected).and_then(|((since, before), expected)| {
            let each = since.elapsed().as_secs_f64() / (trials - before) as f64;
            each.is_finite().then(|| each * expected.saturating_sub(trials) as f64)
        });
        let by_limit =
            self.deadline.map(|end| end.saturating_duration_since(Instant::now()).as_secs_f64());
        let seconds_left = by_rate.into_iter().chain(by_limit).reduce(f64::min);
        Progress { trials, expected, seconds: 0.0, seconds_left }
    }

    fn finish_tables(&self) {
        let mut shown = self.setting.services.board.shown();
        for (&table, node) in &self.setting.graph.tables {
            let view = &mut shown.overview.stages[node.stage];
            if view.table {
                let empty = || Census::default().report(&node.recipe, str::to_owned);
                let report =
                    view.report.get_or_insert_with(|| self.analyses.warned(node.stage, empty()));
                let done = self.censuses.get(&table).map_or(0, |(trials, _)| *trials);
                if let Some(all) = node.recipe.trials().filter(|&all| done < all) {
                    views::fall_short(report, done, all);
                }
                view.done = true;
            }
        }
    }
}
