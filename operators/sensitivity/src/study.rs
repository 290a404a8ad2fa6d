//! What both stages ask about: one output of one model, over the pipeline's inputs.

use std::ops::Range;

use oddsmill_base::format::{count, counted, percent};
use oddsmill_base::inputs::Inputs;
use oddsmill_base::operator::{Feed, Origin, StageContext};
use oddsmill_base::report::Report;
use oddsmill_base::schedule::MAX_BLOCK;
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Block, Diagnostic, Expr, Name};
use serde_json::{Value as Json, json};

pub const OUTPUT: Key = Key::new(
    "output",
    Shape::Expression,
    "The output to study, or an expression of outputs. By default, a metamodel's prediction.",
);

pub const CONFIDENCE: Key =
    Key::new("confidence", Shape::Number, "The confidence of the intervals. By default, 0.95.");

/// Fewer samples than this give no usable error bar.
pub const MIN_SAMPLES: u64 = 16;

/// A stage keeps a number for each trial.
const MAX_TRIALS: u64 = 100_000_000;

/// A metamodel that explains less of the variance than this is too poor to stand in for its model.
const POOR_R2: f64 = 0.9;

pub struct Study {
    pub model: Name,
    pub output: Expr,
    pub inputs: Inputs,
    pub confidence: f64,
    /// The model is a metamodel.
    pub supplied: bool,
    /// The column in which a metamodel flags the trials outside its trained ranges.
    flag: Option<String>,
    r2: Option<f64>,
    pub trials: u64,
    failed: u64,
    /// Failed trials that have the output all the same, from `on_failure`.
    assumed: u64,
    extrapolated: u64,
}

impl Study {
    pub fn read(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Self> {
        let confidence =
            settings.get_if("confidence", "between 0 and 1", |&x: &f64| x > 0.0 && x < 1.0);
        let written: Option<Expr> = settings.get("output");
        let model = context.model(settings)?;
        let supplied = model.spec.is_none();
        let has_one = !model.outputs.open && model.outputs.columns.len() == 1;
        let first = model.outputs.names().next();
        let output = match first.filter(|_| (supplied || has_one) && !settings.has("output")) {
            Some(name) => settings.note("output", Expr::parse(&format!("`{name}`")))?,
            None if settings.has("output") => written?,
            None => settings.require("output", first.unwrap_or("damage"))?,
        };
        let mut columns = context.inputs().schema();
        columns.open = model.outputs.open;
        model.outputs.names().for_each(|name| columns.set_from(name.into(), &model.outputs, name));
        output.check_number(&columns, settings.problems);
        Some(Self {
            flag: first.filter(|_| supplied).map(|name| format!("{name}_extrapolated")),
            model: model.name,
            output,
            inputs: context.inputs().clone(),
            confidence: confidence.unwrap_or(0.95),
            supplied,
            r2: None,
            trials: 0,
            failed: 0,
            assumed: 0,
            extrapolated: 0,
        })
    }

    pub fn feed(&self, label: String) -> Feed {
        let origin = Origin::Own { model: self.model.clone(), wrapper: None, label };
        Feed { origin, summariser: None, rows: true }
    }

    /// Adds the output of each row to `values`, or NaN where there is no finite one.
    pub fn admit(&mut self, block: &Block, values: &mut Vec<f64>) -> Result<(), Diagnostic> {
        let start = values.len();
        match self.output.numeric(block) {
            Ok(column) => {
                let finite = |&y: &f64| if y.is_finite() { y } else { f64::NAN };
                values.extend(column.numbers().iter().map(finite));
            }
            // Until a trial has succeeded, a program's outputs are not even named.
            Err(_) if block.failed().len() == block.len() => {
                values.resize(start + block.len(), f64::NAN);
            }
            Err(problem) => return Err(problem),
        }
        self.trials += block.len() as u64;
        self.failed += block.failed().len() as u64;
        let assumed = block.failed().iter().filter(|&row| !values[start + row].is_nan());
        self.assumed += assumed.count() as u64;
        if let Some(flags) = self.flag.as_ref().and_then(|flag| block.column(flag)) {
            self.extrapolated += flags.numbers().iter().filter(|&&flag| flag == 1.0).count() as u64;
        }
        Ok(())
    }

    pub fn meet_supplier(&mut self, report: &Report) {
        self.r2 = report.entry["r2"].as_f64();
    }

    /// The fields with which both stages' entries begin.
    pub fn entry(&self) -> Json {
        let mut entry = json!({
            "model": *self.model,
            "output": self.output.to_string(),
            "trials": self.trials,
            "failed": self.failed,
            "confidence": self.confidence,
        });
        if self.supplied {
            entry["metamodel_r2"] = json!(self.r2);
        }
        entry
    }

    /// Says why a trial has no output, to follow "because".
    pub fn cause_of_gaps(&self) -> String {
        let output = &self.output;
        match self.failed - self.assumed {
            0 => format!("`{output}` was missing, undecided or infinite"),
            failed => {
                format!("`{output}` had no finite value ({} failed)", counted(failed, "trial"))
            }
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let (model, mut warnings) = (&self.model, Vec::new());
        if let Some(r2) = self.r2.filter(|&r2| r2 < POOR_R2) {
            warnings.push(format!(
                "The metamodel `{model}` is too poor to carry these results: it explains {} of the \
                 variance of unseen trials, and the intervals leave out its error. Train it on \
                 more trials, or use the simulator itself, which also measures its noise.",
                percent((r2.max(0.0) * 100.0).floor() / 100.0)
            ));
        }
        // The edges of the inputs' ranges always lie a little beyond the training rows.
        if self.extrapolated * 4 > self.trials {
            warnings.push(format!(
                "{} of {} lie outside the ranges on which `{model}` was trained. Train it on the \
                 ranges that this stage asks about.",
                count(self.extrapolated),
                counted(self.trials, "trial")
            ));
        }
        if self.assumed > 0 {
            warnings.push(format!(
                "The results include {}, with the outputs that `on_failure` assumes.",
                counted(self.assumed, "failed trial")
            ));
        }
        warnings
    }
}

/// Reads `samples`, each of which costs `cost` trials.
pub fn read_samples(settings: &Settings<'_>, cost: u64, default: u64) -> u64 {
    let most = (MAX_TRIALS / cost.max(1)).max(MIN_SAMPLES);
    let range = format!("at least {MIN_SAMPLES}, and at most {}", count(most));
    settings.get_if("samples", &range, |n| (MIN_SAMPLES..=most).contains(n)).unwrap_or(default)
}

/// The samples of the next block of a set in which each takes `width` trials. Blocks start small,
/// so that a slow simulator shows progress.
pub fn next_samples(proposed: &mut u64, samples: u64, width: usize) -> Option<Range<u64>> {
    let start = *proposed;
    let most = (MAX_BLOCK / width as u64).max(1);
    *proposed = (start + (start / 8).clamp(1, most)).min(samples);
    (start < samples).then_some(start..*proposed)
}

/// A number with its interval.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    pub half_width: f64,
}

impl Estimate {
    /// Its value and interval, moved into the range that the true value lies in.
    pub fn within(self, low: f64, high: f64) -> (f64, [f64; 2]) {
        let ends = [self.value - self.half_width, self.value + self.half_width];
        // Adding zero takes the sign off a negative one.
        (self.value.clamp(low, high) + 0.0, ends.map(|end| end.clamp(low, high) + 0.0))
    }
}

/// The mean of some values, and the largest distance of one from it. Neither overflows, and the
/// distance is 0 where the values differ only by rounding.
pub fn centre_and_reach(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let origin = values.clone().next().unwrap_or(0.0);
    let share = 1.0 / values.clone().count() as f64;
    let centre = origin + values.clone().map(|y| (y - origin) * share).sum::<f64>();
    let reach = values.fold(0.0, |reach, y| (y - centre).abs().max(reach));
    (centre, if reach > 4.0 * f64::EPSILON * centre.abs() { reach } else { 0.0 })
}
