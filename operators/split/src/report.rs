//! What a `split` stage says: its entry in `results.json`, its sentences, tables and pictures.

mod figures;
mod warnings;

use oddsmill_base::format::{count, counted, percent, significant};
use oddsmill_base::report::{Grid, Report};
use oddsmill_base::value::record_to_json;
use oddsmill_base::{Value, interval};
use serde_json::{Map, Value as Json, json};

use crate::pilot::Phase;
use crate::pool::{Answer, Pool};
use crate::replication::Method;
use crate::stage::Stage;

/// More levels than this are left to `results.json`.
const LEVELS_SHOWN: usize = 12;
const INPUTS_SHOWN: usize = 20;

struct Findings<'a> {
    stage: &'a Stage,
    /// The replications that count, or if the pilot gave up, its last round.
    pool: &'a Pool,
    answer: Option<Answer>,
    /// Rising scores, each with the chance of getting that far.
    curve: Vec<[f64; 2]>,
}

pub fn of(stage: &Stage, is_live: bool) -> Report {
    let mut last_round = Pool::default();
    let pool = if stage.pilot.phase == Phase::GivenUp {
        for outcome in &stage.pilot.round {
            last_round.add(0, stage.pilot.order.budget, outcome.clone());
        }
        &last_round
    } else {
        &stage.pool
    };
    let answer = pool.answer(stage.alpha(), stage.is_done());
    // Where weights do the work, the score says nothing.
    let curve = if pool.is_weighted { Vec::new() } else { pool.curve.means() };
    let findings = Findings { stage, pool, answer, curve };
    Report {
        sentences: findings.sentences(),
        grids: findings.level_grid().into_iter().chain(findings.input_grid()).collect(),
        warnings: if is_live { Vec::new() } else { findings.warnings() },
        unmet: !stage.is_met(),
        figures: findings.figures(),
        ..Report::new(&findings.entry(), findings.headline())
    }
}

/// A score as a person would write it.
fn shown(score: f64) -> String {
    let exact = Value::Number(score).to_string();
    if exact.len() <= 7 { exact } else { significant(score, 4) }
}

impl Findings<'_> {
    fn bound(&self) -> Option<f64> {
        self.pool
            .bound(self.stage.alpha())
            .filter(|_| self.answer.is_none() && self.stage.is_done())
    }

    /// What a replication is made of, and what its work is counted in.
    fn nouns(&self) -> [&'static str; 2] {
        match self.stage.question.spec.method {
            Method::Native(_) => ["path", "step"],
            Method::Resumed { .. } => ["path", "call"],
            Method::Subset { .. } => ["sample", "call"],
        }
    }

    fn method(&self) -> String {
        let question = &self.stage.question;
        let name = if question.is_subset() { "subset simulation" } else { "splitting" };
        let levels = if question.levels.is_empty() { "adaptive" } else { "fixed" };
        let interval = match self.answer {
            None => "Clopper-Pearson bound from the plain trials within it",
            Some(_) if self.stage.is_done() => "asymptotic: Student's t with a skewness correction",
            Some(_) => "asymptotic: normal-mixture confidence sequence",
        };
        if self.pool.is_weighted {
            return format!("importance sampling; {interval}");
        }
        format!("{name} with {levels} levels; {interval}")
    }

    /// Sentences on what the score is.
    fn score(&self) -> Vec<String> {
        let question = &self.stage.question;
        match &question.spec.method {
            Method::Native(_) => self.pool.notes.clone(),
            Method::Resumed { score, .. } | Method::Subset { score, .. } => {
                let origin =
                    if question.is_score_derived { ", derived from the event" } else { "" };
                vec![format!("The score is `{score}`{origin}.")]
            }
        }
    }

    /// Each of `points` and then the event, with its chance given the one before, and its chance.
    fn levels(
        &self,
        points: impl Iterator<Item = [f64; 2]>,
    ) -> Vec<(Option<f64>, Option<f64>, f64)> {
        let event = (self.pool.len() > 0).then(|| (None, self.answer.map_or(0.0, |a| a.estimate)));
        let mut before = 1.0;
        let with_conditional = |(score, chance): (Option<f64>, f64)| {
            let before = std::mem::replace(&mut before, chance);
            (score, (before > 0.0).then(|| chance / before), chance)
        };
        points
            .map(|[score, chance]| (Some(score), chance))
            .chain(event)
            .map(with_conditional)
            .collect()
    }

    fn entry(&self) -> Json {
        let Self { stage, pool, answer, .. } = self;
        let level = |(score, conditional, probability)| json!({"score": score, "conditional": conditional, "probability": probability});
        let levels: Vec<Json> =
            self.levels(self.curve.iter().copied()).into_iter().map(level).collect();
        let example = pool.example.as_ref().map(|example| {
            let inputs = record_to_json(&example.inputs);
            json!({"trial": example.trial, "inputs": inputs, "path": example.story})
        });
        let typical =
            pool.typical().into_iter().map(|(name, mean)| (name.to_string(), mean.into()));
        let work = format!("{}s", self.nouns()[1]);
        json!({
            "estimate": answer.map(|answer| answer.estimate),
            "interval": answer.and_then(|a| a.interval).or(self.bound().map(|high| [0.0, high])),
            "standard_error": answer.and_then(|answer| answer.standard_error),
            "trials": stage.trials(),
            "pilot_trials": stage.admitted - stage.trials(),
            "failed": stage.failed,
            "undecided_probability": answer.map(|answer| answer.undecided),
            "method": self.method(),
            "guaranteed": self.bound().is_some(),
            "confidence": stage.question.confidence,
            "target": stage.question.target,
            "target_met": stage.is_met(),
            "budget": stage.pilot.order.budget,
            work: stage.work,
            "score": self.score(),
            "levels": levels,
            "example": example,
            "mean_inputs_given_event": typical.collect::<Map<_, _>>(),
        })
    }

    fn headline(&self) -> String {
        let Stage { question, pilot, .. } = self.stage;
        match (self.answer, self.bound()) {
            (Some(Answer { estimate, interval: Some(ends), .. }), _) => {
                interval::show(estimate, ends, question.confidence)
            }
            (Some(answer), _) => format!("{} (no interval)", significant(answer.estimate, 2)),
            (None, Some(high)) => {
                format!(
                    "never reached ({}: below {})",
                    percent(question.confidence),
                    significant(high, 3)
                )
            }
            (None, None) if self.stage.is_done() => "no estimate".to_owned(),
            (None, None) if pilot.is_over() => "no estimate yet".to_owned(),
            (None, None) => format!(
                "no estimate yet (a pilot is trying a budget of {})",
                count(pilot.order.budget)
            ),
        }
    }

    fn sentences(&self) -> Vec<String> {
        let (Stage { question, pilot, work, .. }, [member, unit]) = (self.stage, self.nouns());
        let replications = counted(self.pool.len() as u64, "replication");
        let size = format!("{replications} of {}", counted(pilot.order.budget, member));
        let mut said = vec![match self.answer {
            Some(_) => {
                format!("Over {size}, the chance of `{}` is {}.", question.event(), self.headline())
            }
            None => format!(
                "After {size} there is no estimate of the chance of `{}`.",
                question.event()
            ),
        }];
        said.extend(self.score());
        if self.answer.is_some_and(|answer| answer.interval.is_some()) || self.bound().is_some() {
            said.push(format!("Method: {}.", self.method()));
        }
        if self.stage.is_met() {
            let cost =
                if *work > 0 { format!(" in {}", counted(*work, unit)) } else { String::new() };
            said.push(format!("The target, {}, was met{cost}.", question.target));
        }
        if let Some(example) = &self.pool.example {
            let (trial, stage) = (example.trial, &question.stage);
            said.push(format!(
                "`oddsmill replay --stage {stage} --trial {trial}` shows a {member} that reached it."
            ));
        }
        said
    }

    fn level_grid(&self) -> Option<Grid> {
        let most =
            if self.stage.question.levels.is_empty() { LEVELS_SHOWN } else { 3 * LEVELS_SHOWN };
        let step = self.curve.len().div_ceil(most).max(1);
        let points = || self.curve.iter().copied().skip(step - 1).step_by(step);
        let digits = figures::digits_that_differ(&points().map(|it| it[0]).collect::<Vec<_>>());
        let shown = |score| if digits > 4 { significant(score, digits) } else { shown(score) };
        let row = |(score, conditional, chance): (Option<f64>, Option<f64>, f64)| {
            let conditional = conditional.map_or(String::new(), |chance| significant(chance, 3));
            vec![score.map_or("the event".to_owned(), shown), conditional, significant(chance, 3)]
        };
        let levels = self.levels(points());
        let header = ["score", "chance from the row above", "chance"].map(String::from).into();
        (levels.len() > 1).then(|| Grid { header, rows: levels.into_iter().map(row).collect() })
    }

    fn input_grid(&self) -> Option<Grid> {
        let (example, typical) = (self.pool.example.as_ref()?, self.pool.typical());
        let inputs = &self.stage.question.spec.inputs;
        let random = example
            .inputs
            .iter()
            .filter(|(name, _)| inputs.get(name).is_some_and(|i| i.is_random()));
        let row = |(name, value): &(oddsmill_base::Name, Value)| {
            let mean = typical.iter().find(|(other, _)| other == name);
            let value =
                if let Value::Number(number) = value { shown(*number) } else { value.to_string() };
            vec![
                name.to_string(),
                mean.map_or(String::new(), |(_, mean)| significant(*mean, 3)),
                value,
            ]
        };
        let rows: Vec<_> = random.take(INPUTS_SHOWN).map(row).collect();
        let header = ["input", "mean given the event", "in one example"].map(String::from).into();
        (!rows.is_empty()).then_some(Grid { header, rows })
    }
}
