//! Says beside each answer what was asked, and judges what the stages alone cannot.

use oddsmill_base::format::{count, counted, significant};
use oddsmill_base::overview::{Overview, Status};
use oddsmill_base::report::Report;
use oddsmill_base::value::record_to_json;
use oddsmill_prism::{Question, Threshold};
use serde_json::Value as Json;

use super::advice;
use super::pipeline::Asked;

pub fn annotate(overview: &mut Overview, asked: &[Asked], is_kept: bool) {
    for stage in &mut overview.stages {
        let asked = asked.iter().find(|asked| asked.stage == stage.name);
        let Some((asked, report)) = asked.zip(stage.report.as_mut()) else { continue };
        let question = &asked.question;
        advice::reword(report, is_kept);
        if tally(report, "infinite") > 0 {
            settle_infinite(report, question);
        } else if !question.is_event && tally(report, "undecided") > 0 {
            withdraw_interval(report);
        }
        match (question.threshold, asked.blur) {
            (Some(threshold), Some(blur)) => restate_certainty(report, threshold, blur),
            (Some(threshold), None) if stage.kind != "test" => judge(report, question, threshold),
            _ => {}
        }
        report.entry["property"] = question.title.clone().into();
        report.entry["constants"] = record_to_json(&asked.constants);
        report.sentences.insert(0, question.title.clone());
    }
    if matches!(overview.status, Status::Complete | Status::Unmet) {
        overview.status = if overview.is_unmet() { Status::Unmet } else { Status::Complete };
    }
}

fn tally(report: &Report, field: &str) -> u64 {
    report.entry[field].as_u64().unwrap_or(0)
}

/// One path with an infinite reward is a proof, so no target is missed.
fn settle_infinite(report: &mut Report, question: &Question) {
    let sign = if question.may_sink { ", with one sign or the other" } else { "" };
    report.sentences = vec![format!(
        "A path never reaches its goal, or earns for ever, so the expected reward is infinite{sign}."
    )];
    (report.warnings, report.unmet) = (Vec::new(), false);
    if let Some(is_met) = report.entry.get_mut("target_met") {
        *is_met = true.into();
    }
}

/// A path that was cut short might have earned any amount, so the others bound nothing.
fn withdraw_interval(report: &mut Report) {
    let (trials, undecided) = (tally(report, "trials"), tally(report, "undecided"));
    if let Some(mean) = report.entry["estimate"].as_f64() {
        let (mean, ended) = (significant(mean, 3), counted(trials - undecided, "path"));
        report.headline = format!("no interval ({mean} on the paths that ended)");
        report.sentences = vec![format!("The mean over the {ended} that ended is {mean}.")];
    }
    report.warnings = vec![format!(
        "{} of {} were still undecided at `--max-steps`. They might earn any amount, so there is \
         no interval, and the mean of the rest is biased. Raise `--max-steps`, or bound the time.",
        count(undecided),
        counted(trials, "path"),
    )];
    (report.entry["interval"], report.entry["standard_error"]) = (Json::Null, Json::Null);
    if let Some(is_met) = report.entry.get_mut("target_met") {
        *is_met = false.into();
    }
    (report.figures, report.unmet) = (Vec::new(), true);
}

/// The test of a threshold of 0 or 1 is run a little way in, but it is the user's claim that it judges.
fn restate_certainty(report: &mut Report, Threshold { above, value, .. }: Threshold, blur: f64) {
    let verdict = report.entry["verdict"].as_str().unwrap_or_default();
    let word = if verdict == "undecided" { "is undecided" } else { verdict };
    let claim = match (above, value == 0.0) {
        (true, true) => "above 0",
        (false, true) => "exactly 0",
        (true, false) => "exactly 1",
        (false, false) => "below 1",
    };
    let (trials, hits) = (tally(report, "trials"), tally(report, "successes"));
    let misses = trials - hits - tally(report, "undecided") - tally(report, "failed");
    let (witnesses, act) = if value == 0.0 { (hits, "satisfied") } else { (misses, "broke") };
    let paths = counted(trials, "path");
    report.headline = format!("{claim} {word}");
    report.sentences = vec![match witnesses {
        0 => format!(
            "None of {paths} {act} the formula. Sampling cannot tell {value} from a chance within \
             {blur} of it."
        ),
        _ => format!(
            "{} of {paths} {act} the formula, so its chance is not {value}.",
            count(witnesses)
        ),
    }];
}

/// A claim about a reward or a rare event holds if it holds all over the interval.
fn judge(report: &mut Report, question: &Question, Threshold { above, strict, value }: Threshold) {
    let holds = |x: f64| if x == value { !strict } else { (x > value) == above };
    let is_infinite = tally(report, "infinite") > 0 && !question.may_sink;
    let end = |end: usize| {
        report.entry["interval"][end].as_f64().or(is_infinite.then_some(f64::INFINITY))
    };
    let (verdict, reason) = match [0, 1].map(|index| end(index).map(holds)) {
        [Some(true), Some(true)] => ("holds", None),
        [Some(false), Some(false)] => ("fails", None),
        [Some(_), Some(_)] => {
            ("undecided", Some("The interval does not settle it: ask for a tighter target."))
        }
        _ => ("undecided", Some("There is no interval to settle it.")),
    };
    report.entry["verdict"] = verdict.into();
    report.headline = format!("{verdict}: {}", report.headline);
    report.unmet |= verdict != "holds";
    report.sentences.extend(reason.map(str::to_owned));
}
