//! A model maps a trial's inputs and seed to named outputs.
//!
//! It has two lives. A [`ModelKind`] first reads its settings into a [`ModelSpec`], where the
//! pipeline is planned. Each slot, on whatever machine, then opens that spec as a [`Model`].

use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::column::packed;
use crate::files::Files;
use crate::inference::Inference;
use crate::paths::{Goal, Paths};
use crate::seed::Seeds;
use crate::settings::{Key, Settings};
use crate::{Block, Column, Diagnostic, Name, Record, Schema};

/// A family of models, such as `python` or `formula`.
#[derive(Clone, Copy)]
pub struct ModelKind {
    /// The key that chooses it in a pipeline.
    pub name: &'static str,
    /// Its keys, the choosing one first. The engine reads the common keys itself. A kind without
    /// keys cannot be written in a pipeline: only an operator supplies it.
    pub keys: &'static [Key],
    /// It starts a user's program or calls a user's URL, which a cluster's coordinator never does.
    pub external: bool,
    /// Returns `None` only after noting a problem.
    pub plan: fn(&Settings<'_>, &ModelContext<'_>) -> Option<ModelPlan>,
    pub open: fn(&ModelSpec, &Host<'_>) -> Opened,
}

pub type Opened = Result<Box<dyn Model>, Halt>;

/// What a model may look at while it is planned.
pub struct ModelContext<'a> {
    /// The columns that its trials will get.
    pub inputs: &'a Schema,
    pub files: &'a dyn Files,
}

#[derive(Clone, Debug)]
pub struct ModelPlan {
    pub spec: ModelSpec,
    /// [`Schema::unknown`], if only running it can tell.
    pub outputs: Schema,
}

impl ModelPlan {
    /// Says which columns the model reads, so that one that was meant for it and is not read gets a
    /// warning.
    #[must_use]
    pub fn taking(mut self, parameters: Parameters) -> Self {
        self.outputs.parameters = Some(Box::new(parameters));
        self
    }

    /// `None` if the model may read any column.
    pub fn parameters(&self) -> Option<&Parameters> {
        self.outputs.parameters.as_deref()
    }
}

/// The names by which columns reach a model.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    pub required: Vec<Name>,
    /// Each keeps a default if no column has its name.
    pub optional: Vec<Name>,
    /// Names within the model that look as if a column could set them, each with what to do instead.
    pub out_of_reach: Vec<(Name, &'static str)>,
    /// It may read other columns too.
    pub open: bool,
}

/// All that a runner needs to open a model, besides its files. A change to it starts a new set of
/// trials, so it holds no absolute path and nothing that leaves the outputs unchanged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelSpec {
    pub kind: String,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
    /// The model that this one wraps.
    pub inner: Option<Box<ModelSpec>>,
}

impl ModelSpec {
    /// `body` must serialise to the same bytes every time, so it holds no `HashMap`.
    pub fn new(kind: &str, body: &impl Serialize) -> Self {
        let body = rmp_serde::to_vec_named(body).expect("plain data serialises to memory");
        Self { kind: kind.to_owned(), body, inner: None }
    }

    pub fn body<T: DeserializeOwned>(&self) -> Result<T, Halt> {
        rmp_serde::from_slice(&self.body).map_err(|error| {
            Halt::cannot_run(format!("cannot read a `{}` model: {error}", self.kind))
        })
    }
}

/// The common keys that bear on how a trial is run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    pub timeout: Option<Duration>,
    pub env: Vec<(String, String)>,
    /// The `files` key, as written.
    pub files: Vec<String>,
    /// Each trial must have a loopback network of its own.
    pub isolate_network: bool,
}

/// Where a model is being opened.
pub struct Host<'a> {
    /// The absolute path of the folder to which the pipeline's paths are relative.
    pub folder: PathBuf,
    pub conditions: &'a Conditions,
    /// Opens a wrapped model in the same place.
    pub open: &'a dyn Fn(&ModelSpec) -> Opened,
}

/// An open model. Each slot has its own, and dropping it ends whatever it started.
pub trait Model {
    /// Runs each trial once, in order; the engine does the retries. Once [`Watch::should_pause`]
    /// it may return the outputs of only the first few, though of at least one unless
    /// [`Watch::is_cancelled`]. A trial's outputs must not depend on the rest of the batch.
    fn run(&mut self, batch: &Batch, watch: &dyn Watch) -> Result<Outputs, Halt>;

    /// Runs a batch of one trial for a person to look at, writing to `log` whatever shows how it
    /// went: a program's own output, or the steps of a path.
    fn replay(
        &mut self,
        batch: &Batch,
        watch: &dyn Watch,
        log: &mut dyn Write,
    ) -> Result<Outputs, Halt> {
        let _ = log;
        self.run(batch, watch)
    }

    /// Its paths towards `goal`, if it can save and resume them. Asking again for the same goal is
    /// cheap. A goal that makes no sense for this model is [`Halt::BadInput`].
    fn paths(&mut self, goal: &Goal) -> Result<Option<&mut dyn Paths>, Halt> {
        let _ = goal;
        Ok(None)
    }

    /// Its exact answers, if it has them.
    fn inference(&self) -> Option<Arc<dyn Inference>> {
        None
    }
}

/// Tells a running model when to stop. Each call may read a clock, so ask about once a millisecond.
pub trait Watch {
    /// Start no more trials, and return those that are done.
    fn should_pause(&self) -> bool;
    /// Abandon the trial under way too, without counting it as failed.
    fn is_cancelled(&self) -> bool;
}

/// A watch that never asks a model to stop.
pub struct Unwatched;

impl Watch for Unwatched {
    fn should_pause(&self) -> bool {
        false
    }

    fn is_cancelled(&self) -> bool {
        false
    }
}

/// Trials to run: their numbers and inputs, and a seed for each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub inputs: Block,
    #[serde(with = "packed")]
    pub seeds: Vec<u32>,
}

impl Batch {
    /// Gives each trial the seed of its number.
    pub fn seeded(inputs: Block, seeds: Seeds) -> Self {
        Self { seeds: seeds.of_each(inputs.trials()), inputs }
    }

    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    pub fn is_empty(&self) -> bool {
        self.inputs.is_empty()
    }

    /// The given rows, which must be rising.
    pub fn take(&self, rows: impl ExactSizeIterator<Item = usize> + Clone) -> Self {
        let seeds = rows.clone().map(|row| self.seeds[row]).collect();
        Self { inputs: self.inputs.take(rows), seeds }
    }
}

/// What the first few trials of a batch gave. The engine makes a failure of each trial that has a
/// NaN, lacks an output or changes an output's type.
#[derive(Debug)]
pub enum Outputs {
    /// For a model that runs one trial at a time.
    Rows(Vec<Result<Record, Failure>>),
    /// For a model that works on whole columns, and whose plan declared them.
    Columns {
        trials: usize,
        columns: Vec<(Name, Column)>,
        /// By row. What the columns hold in these rows is ignored.
        failures: Vec<(usize, Failure)>,
    },
}

/// Why one trial gave no outputs. The run goes on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    /// A short phrase that trials with the same cause share, such as "timed out after 30 s". It
    /// reaches `results.json`, so it holds no path, host or measured time.
    pub reason: String,
    /// The end of the trial's stderr, or whatever else explains it.
    pub detail: String,
}

impl Failure {
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), detail: String::new() }
    }
}

/// Why no trial of a model can be trusted to run. The run ends, and nothing is stored as failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Halt {
    /// The model as written is wrong. The text is a rendered [`Diagnostic`].
    BadInput(String),
    /// The simulator could not start, or the machine ran out of something. The text is a rendered
    /// [`Diagnostic`].
    CannotRun(String),
}

impl Halt {
    pub fn cannot_run(message: impl Into<String>) -> Self {
        Self::CannotRun(Diagnostic::new(message).to_string())
    }
}

impl From<Diagnostic> for Halt {
    fn from(problem: Diagnostic) -> Self {
        Self::BadInput(problem.to_string())
    }
}

impl fmt::Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::BadInput(text) | Self::CannotRun(text)) = self;
        f.write_str(text)
    }
}

impl std::error::Error for Halt {}
