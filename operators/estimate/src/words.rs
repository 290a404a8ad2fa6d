//! What an `estimate` or `compare` stage says: its headline, sentences, warnings and forecast.

use oddsmill_base::format::{count, counted, percent, significant, with_interval};
use oddsmill_base::summary::Tally;
use oddsmill_base::target::Target;
use oddsmill_base::{Value, interval};

use crate::entry::{Findings, Line};
use crate::method::{FEWEST_VALUES, Quantity, Rule, Sampling};
use crate::progress::{Progress, most_trials_needed};
use crate::question::Question;
use crate::tally::{self, FAILED, HITS, INFINITE, ROWS, UNDECIDED, UNKNOWN};

/// `tables` names the two sides of a comparison, if they are different tables.
pub fn subject(question: &Question, tables: Option<[&str; 2]>) -> String {
    let noun = if question.reading.is_event { "chance" } else { "mean" };
    let first = format!("the {noun} of `{}`", question.reading.expr);
    let Some(baseline) = question.baseline.as_ref().map(|baseline| &baseline.expr) else {
        return first;
    };
    match tables {
        None => format!("{first} less that of `{baseline}`"),
        Some([table, other]) if baseline.to_string() == question.reading.expr.to_string() => {
            format!("{first} in `{table}` less that in `{other}`")
        }
        Some([table, other]) => {
            format!("{first} in `{table}` less that of `{baseline}` in `{other}`")
        }
    }
}

pub fn group_name(question: &Question, key: &[Value]) -> String {
    let parts =
        question.by.iter().zip(key).map(|((name, _), value)| format!("{name} = {}", cell(value)));
    parts.collect::<Vec<_>>().join(", ")
}

pub fn cell(value: &Value) -> String {
    match value {
        Value::Missing => "missing".to_owned(),
        Value::Number(number) if value.to_string().len() > 12 => significant(*number, 6),
        _ => value.to_string(),
    }
}

pub fn headline(findings: &Findings, overall: &Line<'_>) -> String {
    let confidence = findings.progress.goal.confidence;
    match (overall.answer.estimate, overall.answer.interval) {
        (Some(0.0), Some([_, high])) if findings.progress.method.quantity == Quantity::Chance => {
            format!("never seen ({}: below {})", percent(confidence), significant(high, 3))
        }
        (Some(estimate), Some(ends)) => interval::show(estimate, ends, confidence),
        (Some(estimate), None) => format!("{} (no interval)", significant(estimate, 4)),
        (None, _) if overall.tally.count(INFINITE) > 0 => "infinite".to_owned(),
        (None, _) => "no estimate".to_owned(),
    }
}

pub fn sentences(findings: &Findings, overall: &Line<'_>, groups: &[Line<'_>]) -> Vec<String> {
    let Findings { progress, subject, question, .. } = findings;
    let (trials, confidence) =
        (counted(overall.tally.count(ROWS), "trial"), progress.goal.confidence);
    let mut said = vec![match (overall.answer.estimate, overall.answer.interval) {
        (Some(0.0), Some([_, high])) if progress.method.quantity == Quantity::Chance => format!(
            "With no success in {trials}, {subject} is below {}, at {} confidence.",
            significant(high, 3),
            percent(confidence),
        ),
        (Some(_), _) => format!("Over {trials}, {subject} is {}.", headline(findings, overall)),
        (None, _) => format!("After {trials} there is no estimate of {subject}."),
    }];
    if let Some([value, baseline]) = overall.sides().filter(|_| question.baseline.is_some()) {
        let verdict = match overall.answer.interval {
            Some([low, _]) if low > 0.0 => ": the first is higher",
            Some([_, high]) if high < 0.0 => ": the first is lower",
            Some(_) => ": the difference may be chance",
            None => "",
        };
        // Each side has the digits of the difference, and at least two.
        let digits = |side| match overall.answer.interval {
            Some(ends) => with_interval(side, ends)[0].clone(),
            None => significant(side, 4),
        };
        let [value, baseline] = [value, baseline].map(digits);
        said.push(format!("That is {value} against {baseline}{verdict}."));
    }
    if overall.answer.interval.is_some() {
        said.push(format!("Method: {}.", overall.answer.method));
    }
    if !findings.is_finished {
        said.push("The interval is wide enough to hold whenever the run is stopped.".to_owned());
    } else if findings.rule == Rule::Anytime {
        said.push(
            "Other stages decided when to stop, so the interval is wide enough for any rule. A \
             target of its own, or a fixed number of `trials`, would narrow it."
                .to_owned(),
        );
    }
    if !groups.is_empty() {
        let groups = counted(groups.len() as u64, "group");
        said.push(format!(
            "There are {groups}. The confidence is that of each interval by itself."
        ));
    }
    if let Some(target) = progress.goal.target.filter(|_| progress.is_met()) {
        let scope = if groups.is_empty() { "" } else { " in every group" };
        said.push(format!("The target, {target}, was met{scope}."));
    }
    said
}

pub fn warnings(findings: &Findings, overall: &Line<'_>, groups: &[Line<'_>]) -> Vec<String> {
    let Findings { progress, question, .. } = findings;
    let (tally, expr) = (overall.tally, &question.reading.expr);
    let mut warned = gaps(tally, progress.method.range().is_some());
    if progress.unplaced.count(ROWS) > 0 {
        let trials = counted(progress.unplaced.count(ROWS), "failed trial");
        warned.push(format!("`by` has no value in {trials}, which may belong to any group."));
    }
    if tally.count(INFINITE) > 0 {
        let trials = counted(tally.count(INFINITE), "trial");
        warned.push(format!(
            "`{expr}` is infinite in {trials}, so it has no finite mean. Ask for `quantiles`, or \
             for the chance that it exceeds a limit."
        ));
    }
    if findings.is_live {
        return warned;
    }
    if tally.count(ROWS) == 0 && progress.trials > 0 {
        warned.push("No trial passed the filter. Loosen it, or run more trials.".to_owned());
    }
    warned.extend(missed_target(findings));
    let is_unseen = tally.count(HITS) == 0 && tally::known(tally) > 0;
    if progress.method.quantity == Quantity::Chance && is_unseen {
        let advice = match tally.count(UNKNOWN) {
            0 => "If it is rare rather than impossible, the `split` stage can estimate it.",
            _ => "It may lie in the trials that gave no value.",
        };
        warned.push(format!("`{expr}` never happened, so there is only an upper bound. {advice}"));
    }
    let lines = if groups.is_empty() { std::slice::from_ref(overall) } else { groups };
    for doubt in [of_design, of_variance, of_size, of_quantiles] {
        let mut doubts = lines.iter().filter_map(|line| Some((line, doubt(findings, line)?)));
        let Some((line, text)) = doubts.next() else { continue };
        warned.push(match (group_name(question, line.key), doubts.count() as u64) {
            (name, _) if name.is_empty() => text,
            (name, 0) => format!("{text} This is so where {name}."),
            (name, more) => {
                format!("{text} This is so where {name}, and in {}.", counted(more, "other group"))
            }
        });
    }
    warned
}

/// Warnings of trials that failed or gave no value. `is_widened` if the answer allows for them.
pub fn gaps(tally: &Tally, is_widened: bool) -> Vec<String> {
    let of_all = |part: u64| format!("{} of {}", count(part), counted(tally.count(ROWS), "trial"));
    let effect = if is_widened {
        "The estimate leaves them out, and the interval is widened to cover any outcome for them."
    } else {
        "The mean and its interval lack them, and are biased if they differ from the rest."
    };
    let (failed, undecided) = (tally.count(FAILED), tally.count(UNDECIDED));
    let lost = tally.count(UNKNOWN) - undecided;
    let mut warned = Vec::new();
    if lost > 0 {
        warned.push(format!(
            "{} failed. {effect} Mend the cause and use `--retry-failed`, or say what to assume \
             in `on_failure`.",
            of_all(lost),
        ));
    }
    if failed > lost {
        warned.push(format!(
            "{} failed, and are counted by their inputs and what `on_failure` assumes.",
            of_all(failed - lost),
        ));
    }
    if undecided > 0 {
        warned.push(format!("{} left the value undecided or missing. {effect}", of_all(undecided)));
    }
    warned
}

fn missed_target(findings: &Findings) -> Option<String> {
    let Findings { progress, question, .. } = findings;
    let target = progress.goal.target.filter(|_| !progress.is_met())?;
    let trials = counted(progress.trials, "trial");
    let (end, key) = match () {
        () if findings.is_exhausted => {
            (format!("in the table's {trials}"), "the number of `trials`")
        }
        () if progress.is_at_limit() => {
            (format!("at `max_trials`, after {trials}"), "`max_trials`")
        }
        () if progress.has_given_up() => (format!("after {trials}"), "`max_trials`"),
        () => (format!("when the run stopped, after {trials}"), "the time allowed"),
    };
    let place = match &progress.laggard {
        Some(key) if !key.is_empty() => format!(" where {}", group_name(question, key)),
        _ => String::new(),
    };
    let is_relative = !matches!(target, Target::HalfWidth(_));
    let lagging = progress.laggard.as_ref().map(|key| &progress.groups[key]);
    let estimate = lagging.and_then(|tally| progress.method.answer(tally, Rule::Target).estimate);
    let advice = match progress.forecast() {
        _ if progress.distance.is_blocked => {
            " It is out of reach while so many trials fail or stay undecided.".to_owned()
        }
        _ if is_relative && estimate == Some(0.0) => {
            " It is out of reach while the estimate is 0: use `half_width`.".to_owned()
        }
        Some(needed) => format!(
            " It needs about {} trials: raise {key}, or loosen the target.",
            rough(needed as f64)
        ),
        None => String::new(),
    };
    Some(format!("The target, {target}, was not met{place} {end}.{advice}"))
}

fn of_design(findings: &Findings, line: &Line<'_>) -> Option<String> {
    let text = match findings.progress.method.sampling {
        Sampling::Grid(_) if !tally::is_one_point(line.tally) => {
            "This is an average over the points of a grid. It counts each equally, whatever the \
             inputs' distributions say, and has no interval. List the grid's inputs in `by`, or \
             use another design."
        }
        Sampling::Replicated(1) => {
            "One randomisation cannot show its own error, so the interval is the one for \
             independent trials. Raise `replicates`."
        }
        _ => return None,
    };
    Some(text.to_owned())
}

fn of_variance(findings: &Findings, line: &Line<'_>) -> Option<String> {
    let moments = line.answer.moments.filter(|moments| moments.count > 1.0)?;
    let is_fixed_grid = line.answer.standard_error.is_none();
    if findings.progress.method.range().is_some() || is_fixed_grid {
        return None;
    }
    if moments.deviation == 0.0 {
        let text = "Every trial gave the same value, which says nothing of rarer ones. Declare a \
                    `range` for an interval that allows for them.";
        return Some(text.to_owned());
    }
    Some(format!(
        "A few trials (about {:.0}) carry most of the variance, so the tail is heavy and the \
         interval may be too narrow. Run more trials, declare a `range`, or ask for `quantiles`.",
        moments.few_carriers()?,
    ))
}

fn of_size(findings: &Findings, line: &Line<'_>) -> Option<String> {
    let is_grid = matches!(findings.progress.method.sampling, Sampling::Grid(_));
    let is_few = (1..FEWEST_VALUES).contains(&tally::known(line.tally));
    (is_few && !line.answer.guaranteed && (!is_grid || tally::is_one_point(line.tally))).then(|| {
        format!(
            "Fewer than {FEWEST_VALUES} trials are too few to trust an asymptotic interval, unless \
             the values are near normal. Run more, or declare a `range`."
        )
    })
}

fn of_quantiles(_: &Findings, line: &Line<'_>) -> Option<String> {
    let is_open = |ends: [Option<f64>; 2]| ends.contains(&None);
    let mut estimated = line.quantiles.iter().filter(|quantile| quantile.estimate.is_some());
    let open = estimated.find(|quantile| quantile.interval.is_some_and(is_open))?;
    if tally::known(line.tally) < line.tally.count(ROWS) {
        let p = open.p;
        return Some(format!(
            "Trials without a value leave the {p} quantile unbounded on one side."
        ));
    }
    Some(format!(
        "The trials are too few to bound the {} quantile on both sides. Run more.",
        open.p
    ))
}

/// A count to two digits.
pub fn rough(trials: f64) -> String {
    let rounded = format!("{trials:.1e}").parse().unwrap_or(trials);
    if rounded < 1e15 { count(rounded.ceil() as u64) } else { significant(rounded, 2) }
}

pub fn outlook(progress: &Progress, is_grouped: bool) -> Option<String> {
    let (target, limit, method) = (progress.goal.target?, progress.limit?, &progress.method);
    let scope = if is_grouped { " in each group" } else { "" };
    let needs = if let Some(most) = most_trials_needed(method, target) {
        format!("at most {} trials{scope}, and fewer if the chance is near 0 or 1", count(most))
    } else {
        let (spans, share) = match target {
            Target::RelativeError(share) => (1.0, share),
            Target::HalfWidth(width) | Target::RelativeHalfWidth(width) => (method.span(), width),
        };
        let is_sequence = matches!(method.quantity, Quantity::Bounded(_)) && spans > 1.0;
        let trials = ((spans + if is_sequence { 1.4 } else { 0.0 }) / share).powi(2);
        match (method.quantity, target) {
            (Quantity::Chance, _) => format!(
                "about {} trials{scope} if the chance is 0.5, and {} if it is 0.01",
                rough(trials),
                rough(99.0 * trials),
            ),
            (_, Target::HalfWidth(_)) => {
                format!("about {} trials{scope} times the variance of one trial", rough(trials))
            }
            _ => format!(
                "about {} trials{scope} times the square of one trial's deviation over the mean",
                rough(trials),
            ),
        }
    };
    Some(format!("To reach {target} takes {needs}. It gives up at {}.", counted(limit, "trial")))
}
