//! The `test` stage: Wald's sequential test of whether a chance is below or above a threshold.

use std::sync::Arc;

use libm::{log, log1p};
use oddsmill_base::format::{counted, percent, significant};
use oddsmill_base::operator::{
    Demand, Ending, FROM, Feed, Glance, Memo, Operator, Origin, StageContext, Step,
};
use oddsmill_base::report::{Axis, Figure, Mark, Plot, Report};
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::summary::Tally;
use oddsmill_base::{Diagnostic, Expr, interval, schedule, target};
use serde::Serialize;
use serde_json::json;

use crate::distance::is_blank;
use crate::method::{Method, Quantity, Rule, Sampling};
use crate::progress::DEFAULT_MAX_TRIALS;
use crate::question::{self, EVENT, MAX_TRIALS, Question, Reading};
use crate::tally::{FAILED, HITS, ROWS, UNDECIDED, UNKNOWN};
use crate::words::{gaps, rough};

pub const KEYS: &[Key] = &[
    FROM,
    EVENT,
    Key::new("below", Shape::Number, "The claim is that the event's chance is below this."),
    Key::new("above", Shape::Number, "The claim is that the event's chance is above this."),
    Key::new(
        "margin",
        Shape::Number,
        "Within this distance of the threshold, either verdict will do. By default, a tenth of \
         the threshold's distance from 0 or 1.",
    ),
    Key::new("alpha", Shape::Number, "The risk that a false claim `holds`. By default, 0.05."),
    Key::new("beta", Shape::Number, "The risk that a true claim `fails`. By default, 0.05."),
    MAX_TRIALS,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Holds,
    Fails,
    Undecided,
}

#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub is_below: bool,
    pub threshold: f64,
    pub margin: f64,
    pub alpha: f64,
    pub beta: f64,
}

impl Claim {
    fn read(settings: &Settings<'_>) -> Option<Self> {
        let below = |key, most: f64| {
            let what = format!("more than 0 and less than {most}");
            settings.get_if(key, &what, |&value: &f64| value > 0.0 && value < most)
        };
        let [alpha, beta] = ["alpha", "beta"].map(|key| below(key, 0.5).unwrap_or(0.05));
        let is_below = settings.has("below");
        if is_below == settings.has("above") {
            let help = "give exactly one of them, like `below: 0.001`";
            settings.refuse("above", "a test needs either `below` or `above`", help);
            return None;
        }
        let threshold = below(if is_below { "below" } else { "above" }, 1.0)?;
        let room = threshold.min(1.0 - threshold);
        // Rounding keeps the default as a person would write it, and `1 - 0.999` as 0.001.
        let room = format!("{room:.9e}").parse().unwrap_or(room);
        let margin = below("margin", room).unwrap_or(room / 10.0);
        Some(Self { is_below, threshold, margin, alpha, beta })
    }

    fn word(&self) -> &'static str {
        if self.is_below { "below" } else { "above" }
    }

    /// The edges of the margin: where the claim is true, and where it is false.
    pub fn edges(&self) -> [f64; 2] {
        let margin = if self.is_below { -self.margin } else { self.margin };
        [self.threshold + margin, self.threshold - margin]
    }

    /// What a hit and a miss add to the log likelihood ratio in favour of the claim.
    fn steps(&self) -> [f64; 2] {
        let [if_true, if_false] = self.edges();
        [log(if_true / if_false), log1p(-if_true) - log1p(-if_false)]
    }

    /// The ratios at which it fails and holds. These are wider than Wald's approximate ones: by
    /// Ville's inequality they keep both risks, however the blocks fall.
    fn boundaries(&self) -> [f64; 2] {
        [log(self.beta), -log(self.alpha)]
    }

    /// The least and greatest log likelihood ratio that the unknown outcomes allow.
    fn evidence(&self, tally: &Tally) -> [f64; 2] {
        let [hit, miss] = self.steps();
        let ratio = |hits: u64| hits as f64 * hit + (tally.count(ROWS) - hits) as f64 * miss;
        let [a, b] = [tally.count(HITS), tally.count(HITS) + tally.count(UNKNOWN)].map(ratio);
        [a.min(b), a.max(b)]
    }

    pub fn verdict(&self, tally: &Tally) -> Verdict {
        let ([least, most], [fails, holds]) = (self.evidence(tally), self.boundaries());
        match () {
            () if least >= holds => Verdict::Holds,
            () if most <= fails => Verdict::Fails,
            () => Verdict::Undecided,
        }
    }

    /// The unknown outcomes could be read for either verdict, and more trials bring more of them.
    fn is_hopeless(&self, tally: &Tally) -> bool {
        let ([least, most], [fails, holds]) = (self.evidence(tally), self.boundaries());
        is_blank(tally) || (least <= 2.0 * fails && most >= 2.0 * holds)
    }

    /// Wald's approximation to the mean number of trials, if the chance is `chance`.
    fn expected_trials(&self, chance: f64) -> f64 {
        let ([hit, miss], [fails, holds]) = (self.steps(), self.boundaries());
        let drift = chance * hit + (1.0 - chance) * miss;
        let without_drift = fails * holds / (hit * miss);
        without_drift.min(if drift > 0.0 { holds } else { -fails } / drift.abs())
    }
}

pub fn plan(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Box<dyn Operator>> {
    let mistakes = settings.problems.count();
    let (claim, max_trials) = (Claim::read(settings), target::max_trials(settings));
    let event: Option<Expr> = settings.require("event", "load > 10");
    let (table, expr) = (context.table(settings, "from")?, event?);
    expr.check_event(&table.schema, settings.problems);
    let sampling = question::sampling(table.design.as_ref());
    if sampling != Sampling::Independent {
        let message =
            format!("a test needs independent trials, which `{}` does not have", table.name);
        settings.refuse("from", message, "sample with `design: random`");
    }
    let claim = claim?;
    let ample = (20.0 * claim.expected_trials(claim.threshold)) as u64;
    let limit = max_trials.or(table.trials).unwrap_or(DEFAULT_MAX_TRIALS.max(ample));
    let reading = Reading { expr, is_event: true };
    let test = Test {
        question: Arc::new(Question { reading, baseline: None, range: None, by: vec![], sampling }),
        claim,
        table: table.stage,
        limit: limit.min(table.trials.unwrap_or(schedule::MAX_TRIALS)),
        trials: 0,
        tally: Tally::default(),
        path: vec![[0.0; 3]],
        reads_all: table.design.is_none(),
        early: None,
    };
    (settings.problems.count() == mistakes).then(|| Box::new(test) as _)
}

struct Test {
    question: Arc<Question>,
    claim: Claim,
    table: usize,
    limit: u64,
    /// The trials of the source so far, whatever a filter made of them.
    trials: u64,
    tally: Tally,
    /// Rows so far, with the least and greatest evidence, at each hundredth more of them.
    path: Vec<[f64; 3]>,
    /// The rows were loaded, perhaps sorted, so a verdict must also stand on all of them.
    reads_all: bool,
    /// The tally at the first verdict, and the length of the path then.
    early: Option<(Tally, usize)>,
}

impl Test {
    fn point(&self) -> [f64; 3] {
        let [least, most] = self.claim.evidence(&self.tally);
        [self.tally.count(ROWS) as f64, least, most]
    }

    fn describe(&self, is_live: bool) -> Report {
        let Self { claim, tally, .. } = self;
        let (verdict, alpha) = (claim.verdict(tally), claim.alpha.min(claim.beta));
        let method = Method { quantity: Quantity::Chance, sampling: Sampling::Independent, alpha };
        let answer = method.answer(tally, Rule::Anytime);
        let entry = json!({
            "verdict": verdict,
            "trials": tally.count(ROWS),
            "successes": tally.count(HITS),
            "failed": tally.count(FAILED),
            "undecided": tally.count(UNDECIDED),
            claim.word(): claim.threshold,
            "margin": claim.margin,
            "alpha": claim.alpha,
            "beta": claim.beta,
            "method": "Wald's sequential probability ratio test",
            "estimate": answer.estimate,
            "interval": answer.interval,
            "confidence": 1.0 - alpha,
        });

        let (expr, trials) = (&self.question.reading.expr, counted(tally.count(ROWS), "trial"));
        let claimed = format!("the chance of `{expr}` is {} {}", claim.word(), claim.threshold);
        // Without the rounding error of the sum, an edge has the digits that the user wrote.
        let written = |edge: f64| format!("{edge:.11e}").parse().unwrap_or(edge);
        let [if_true, if_false] = claim.edges().map(written);
        let [truer, falser] = if claim.is_below { ["less", "more"] } else { ["more", "less"] };
        let risk = |edge, beyond, risk| {
            let risk = percent(risk);
            format!("Were it {edge} or {beyond}, at most {risk} of runs would give this verdict.")
        };
        let (word, risk) = match verdict {
            Verdict::Holds => ("holds", Some(risk(if_false, falser, claim.alpha))),
            Verdict::Fails => ("fails", Some(risk(if_true, truer, claim.beta))),
            Verdict::Undecided => ("is undecided", None),
        };
        let headline = format!("{} {} {word}", claim.word(), claim.threshold);
        let mut report = Report::new(&entry, headline);
        report.sentences.push(format!("The claim that {claimed} {word} after {trials}."));
        report.sentences.extend(risk);
        report.sentences.extend(answer.estimate.zip(answer.interval).map(|found| match found {
            (0.0, [_, high]) => {
                let (high, confidence) = (significant(high, 3), percent(1.0 - alpha));
                format!("The event was never seen ({confidence}: below {high}).")
            }
            (chance, ends) => {
                format!("The chance is {}.", interval::show(chance, ends, 1.0 - alpha))
            }
        }));
        report.warnings = gaps(tally, true);
        if verdict == Verdict::Undecided && !is_live {
            let [_, least, most] = self.point();
            let [fails, holds] = claim.boundaries();
            let advice = if least <= fails || most >= holds || is_blank(tally) {
                "The verdict turns on the trials that failed or stayed undecided."
            } else {
                "Allow more trials, or widen `margin`."
            };
            report.warnings.push(format!("The test reached no verdict in {trials}. {advice}"));
        }
        report.unmet = verdict != Verdict::Holds;
        report.figures.extend((tally.count(ROWS) > 0).then(|| self.figure()));
        report
    }

    fn figure(&self) -> Figure {
        let path: Vec<[f64; 3]> = self.path.iter().copied().chain([self.point()]).collect();
        let [fails, holds] = self.claim.boundaries();
        let guide = |label: &str, level| Mark::Guide {
            label: label.to_owned(),
            points: vec![[0.0, level], [self.tally.count(ROWS) as f64, level]],
        };
        let label = || "evidence".to_owned();
        let points = path.iter().map(|[rows, least, most]| [*rows, (least + most) / 2.0]).collect();
        let mut marks = vec![
            Mark::Line { label: label(), points },
            guide("the claim holds", holds),
            guide("it fails", fails),
        ];
        if self.tally.count(UNKNOWN) > 0 {
            marks.insert(0, Mark::Band { label: label(), points: path });
        }
        Figure {
            title: "The test's path between its boundaries".to_owned(),
            caption: "Each trial moves the evidence up or down. The test ends at a boundary."
                .to_owned(),
            plot: Plot::Xy {
                x: Axis::linear("trials"),
                y: Axis::linear("log likelihood ratio"),
                marks,
            },
        }
    }
}

impl Operator for Test {
    fn feeds(&self) -> Vec<Feed> {
        let origin = Origin::Table(self.table);
        vec![Feed { origin, summariser: Some(self.question.clone()), rows: false }]
    }

    fn admit(&mut self, _: usize, step: &Step<'_>, _: &dyn Memo) -> Result<(), Diagnostic> {
        self.trials = step.trials;
        if let [(_, tally)] = step.totals {
            self.tally = tally.clone();
            if self.path.last().is_none_or(|last| self.point()[0] >= 1.01 * last[0]) {
                self.path.push(self.point());
            }
            if self.early.is_none() && self.claim.verdict(tally) != Verdict::Undecided {
                self.early = Some((tally.clone(), self.path.len()));
            }
        }
        Ok(())
    }

    fn demand(&self, _: usize) -> Demand {
        let is_settled = self.early.is_some() || self.claim.is_hopeless(&self.tally);
        if self.trials >= self.limit || (is_settled && !self.reads_all) {
            return Demand::Enough;
        }
        // Half a hit at the threshold's rate starts the guess at the slowest case.
        let (hits, rows) = (self.tally.count(HITS) as f64, self.tally.count(ROWS) as f64);
        let chance = (hits + 0.5) / (rows + 0.5 / self.claim.threshold);
        let trials = self.claim.expected_trials(chance) * (self.trials as f64 + 1.0) / (rows + 1.0);
        let forecast = (trials as u64).max(self.trials + self.trials / 10).min(self.limit);
        Demand::More { forecast: Some(forecast), limit: self.limit }
    }

    fn outlook(&self) -> Option<String> {
        let best = if self.claim.is_below { 0.0 } else { 1.0 };
        Some(format!(
            "The test takes about {} trials if the event {} happens, and about {} if its chance \
             is {}. It gives up at {}.",
            rough(self.claim.expected_trials(best)),
            if self.claim.is_below { "never" } else { "always" },
            rough(self.claim.expected_trials(self.claim.threshold)),
            self.claim.threshold,
            counted(self.limit, "trial"),
        ))
    }

    fn glance(&mut self) -> Glance {
        if self.trials == 0 { Glance::Nothing } else { Glance::Ready(self.describe(true)) }
    }

    fn report(&mut self, _: Ending, _: &dyn Memo) -> Result<Report, Diagnostic> {
        let mut overturned = None;
        match self.early.take() {
            Some((early, steps))
                if self.claim.verdict(&early) == self.claim.verdict(&self.tally) =>
            {
                self.tally = early;
                self.path.truncate(steps);
            }
            early => overturned = early.map(|(early, _)| counted(early.count(ROWS), "row")),
        }
        let mut report = self.describe(false);
        report.warnings.extend(overturned.map(|rows| {
            format!(
                "The first {rows} gave a verdict that the whole table does not bear out, so the \
                 whole table's stands. The rows may be sorted, or may change over time."
            )
        }));
        Ok(report)
    }
}
