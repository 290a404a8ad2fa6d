//! What the stage says of a metamodel: its entry, sentences and warnings.

use oddsmill_base::format::{count, counted, listed, percent, significant, with_interval};
use oddsmill_base::report::{Grid, Report};
use serde_json::json;

use crate::assess::{CurvePoint, Learnt, MAX_ROWS, Score};
use crate::figures;
use crate::layer::Loss;
use crate::settings::Plan;
use crate::stage::Round;
use crate::table::{Gathered, Usable};

/// Below this share of the variance, a metamodel is called poor.
const POOR: f64 = 0.7;

/// `learnt` is the stack that will be used, which may have had more rows than the scored one.
pub fn describe(plan: &Plan, round: &Round, learnt: &Learnt, rounds: &[CurvePoint]) -> Report {
    let score = &round.assessment.score;
    let (curve_of, curve) = match rounds.len() {
        0 | 1 => ("best_single", &round.assessment.curve[..]),
        _ => ("stack", rounds),
    };
    let dropped = learnt.standings.iter().filter(|member| member.error.is_none());
    let dropped: Vec<_> =
        dropped.map(|one| format!("{} in layer {}", one.name, one.layer)).collect();
    let mut entry = json!({
        "output": plan.output,
        "inputs": round.encoding.names().collect::<Vec<_>>(),
        "trials": round.trials,
        "failed": round.rows.failed,
        "left_out": round.rows.left_out,
        "rows": learnt.rows,
        "scored_on": if round.test.is_some() { "test" } else { "held_out" },
        "scored_rows": score.scored,
        "error": score.error,
        "error_interval": score.interval,
        "rmse": score.rmse,
        "r2": score.r2,
        "bias": score.bias[0],
        "confidence": plan.confidence,
        "coverage": score.coverage,
        "mean_width": score.mean_width,
        "loss": round.options.loss,
        "best_single": round.assessment.learnt.standings.first().map(|best| &best.name),
        "members": learnt.standings,
        "dropped": dropped,
        "learning_curve": curve,
        "learning_curve_of": curve_of,
    });
    if let Some(target) = plan.target {
        entry["target_error"] = json!(target);
        entry["target_met"] = json!(round.meets(target));
    }

    let [error, low, high] = with_interval(score.error.stack, score.interval);
    let r2 = score.r2.map(|r2| format!(", R² {}", near_one(r2))).unwrap_or_default();
    let headline = format!("mean absolute error {error} (95%: {low} to {high}){r2}");
    Report {
        sentences: sentences(plan, round, learnt),
        warnings: warnings(plan, round, learnt, &dropped),
        grids: vec![comparison(round)],
        figures: figures::all(plan, round, learnt, curve, curve_of == "stack"),
        ..Report::new(&entry, headline)
    }
}

/// For a run that was cut short before any training.
pub fn untrained(rows: &Gathered) -> Report {
    let entry = json!({"trials": rows.trials, "error": null, "r2": null, "coverage": null});
    Report {
        warnings: vec![
            "The run ended before the metamodel was trained. Run it again to resume.".into(),
        ],
        ..Report::new(&entry, "not trained")
    }
}

pub fn missed_target(round: &Round, target: f64) -> String {
    let (trials, score) = (counted(round.trials, "trial"), &round.assessment.score);
    if score.r2.is_none() {
        return format!(
            "After {trials} the scored output has not varied, so the target is not shown to be met."
        );
    }
    format!(
        "The target error of {target} was not met: after {trials} the error may be as high as {}. \
         Allow more trials if the learning curve is still falling; if it is flat, the simulator's \
         own noise may exceed the target.",
        significant(score.interval[1], 3)
    )
}

/// Rounded down, so that only a perfect fit shows as 1.
fn near_one(r2: f64) -> String {
    format!("{:.4}", (r2 * 1e4).floor() / 1e4)
}

fn share(share: f64) -> String {
    percent((share * 1e3).round() / 1e3)
}

fn rows(rows: usize) -> String {
    counted(rows as u64, "row")
}

fn sentences(plan: &Plan, round: &Round, learnt: &Learnt) -> Vec<String> {
    let score = &round.assessment.score;
    let inputs = counted(round.encoding.names().count() as u64, "input");
    let mut all = vec![format!(
        "It learnt `{}` from {} and {inputs}.",
        plan.question.output,
        rows(learnt.rows)
    )];
    all.push(match &plan.test {
        Some(test) => format!("It was scored on {} of `{}`.", rows(score.scored), test.name),
        None if score.trained == learnt.rows => {
            format!("It was scored on {} that it never saw.", rows(score.scored))
        }
        None => format!(
            "The errors are those of a stack trained on {} and scored on the other {}.",
            rows(score.trained),
            count(score.scored as u64)
        ),
    });
    all.push(format!(
        "Its {} prediction intervals covered {} of the scored rows, and were {} wide on average.",
        percent(plan.confidence),
        share(score.coverage),
        significant(score.mean_width, 3)
    ));
    if let Some(target) = plan.target.filter(|target| round.meets(*target)) {
        let trials = counted(round.trials, "trial");
        all.push(format!("It met the target error of {target} with {trials}."));
    }
    let used = |name: &&_| round.encoding.names().any(|other| other == *name);
    let unused = plan.question.inputs.iter().filter(|name| !used(name)).map(|n| format!("`{n}`"));
    let fixed: Vec<_> =
        unused.filter(|n| !round.objections.iter().any(|o| o.starts_with(n))).collect();
    if !fixed.is_empty() {
        all.push(format!("It ignores what never varied: {}.", listed(&fixed)));
    }
    if round.rows.examples.len() > MAX_ROWS {
        all.push(format!("A metamodel learns from at most {}, chosen at random.", rows(MAX_ROWS)));
    }
    all
}

fn warnings(plan: &Plan, round: &Round, learnt: &Learnt, dropped: &[String]) -> Vec<String> {
    let score = &round.assessment.score;
    let mut all = losses(&round.rows, "");
    all.extend(round.test.iter().flat_map(|test| losses(test, " of `test`")));
    if round.shared > 0 {
        all.push(format!(
            "`test` shares {} with the training table, and only the others were scored. Draw it \
             from a separate sample.",
            rows(round.shared)
        ));
    }
    for objection in &round.objections {
        all.push(format!(
            "The column {objection}, so it is not an input. List `inputs` to choose."
        ));
    }
    if learnt.standings.is_empty() {
        all.push(format!(
            "`{}` is {} in every training row, so the metamodel is that constant. Widen the inputs' \
             ranges, or run more trials.",
            plan.question.output,
            significant(round.rows.examples.y[0], 6)
        ));
    } else {
        all.extend(doubts(score, round.options.loss, plan.confidence));
    }
    if let Some(test) = &round.test {
        // A new row is the highest or lowest of one input with probability 2 / (n + 1).
        let expected = 2.0 * round.encoding.width() as f64 / score.trained as f64;
        let outside = test.outside as f64 / test.examples.len() as f64;
        if outside > 0.1 + 2.0 * expected {
            all.push(format!(
                "{} of the test rows lie outside the trained ranges. Train on wider ranges.",
                share(outside)
            ));
        }
    }
    if !dropped.is_empty() {
        all.push(format!("These members diverged, and were dropped: {}.", dropped.join(", ")));
    }
    all
}

fn losses(table: &Usable, which: &str) -> Vec<String> {
    let mut all = Vec::new();
    let failed = counted(table.failed as u64, "failed trial");
    if table.left_out > 0 {
        all.push(format!(
            "Left out {} of {}{which} for a missing or infinite value ({failed}). The metamodel \
             knows nothing of where that happens: look at their inputs.",
            count(table.left_out as u64),
            rows(table.left_out + table.examples.len()),
        ));
    }
    if table.failed > table.left_out {
        all.push(format!("The rows{which} include {failed}, with outputs from `on_failure`."));
    }
    all
}

/// What the scored rows hold against the metamodel.
fn doubts(score: &Score, loss: Loss, confidence: f64) -> Vec<String> {
    let mut all = Vec::new();
    match score.r2 {
        None => all.push(
            "The output is the same in every scored row, so the errors say little. Score on more \
             rows."
                .to_owned(),
        ),
        Some(r2) if r2 < POOR => all.push(format!(
            "The fit is poor: it explains {} of the output's variance. The rest is the simulator's \
             own noise, an input that is not listed, or detail that needs more trials.",
            share(r2.max(0.0))
        )),
        Some(_) => {}
    }
    // Coverage varies with the scored rows, and with the rows that calibrated it.
    let spread = 1.0 / score.scored as f64 + 1.0 / score.trained as f64;
    if score.coverage < confidence - 3.0 * (confidence * (1.0 - confidence) * spread).sqrt() {
        all.push(format!(
            "The intervals cover only {} of the scored rows, not {}. Check that those rows are like \
             the training rows, or run more trials.",
            share(score.coverage),
            percent(confidence)
        ));
    }
    let [bias, standard_error] = score.bias;
    let matters = bias.abs() > 3.0 * standard_error && bias.abs() > 0.05 * score.error.naive;
    if matters && loss == Loss::Absolute {
        all.push(format!(
            "Predictions are too {} by {} on average, because they aim at the median. If means \
             matter, set `loss: squared`.",
            if bias > 0.0 { "high" } else { "low" },
            significant(bias.abs(), 2)
        ));
    }
    all
}

fn comparison(round: &Round) -> Grid {
    let errors = round.assessment.score.error;
    let best = round.assessment.learnt.standings.first().map_or("none", |best| &best.name);
    let row = |name: &str, error| vec![name.to_owned(), significant(error, 3)];
    Grid {
        header: vec!["predictor".to_owned(), "mean absolute error".to_owned()],
        rows: vec![
            row("stack", errors.stack),
            row(&format!("best single: {best}"), errors.best_single),
            row("naive: the mean", errors.naive),
        ],
    }
}
