//! An operator is an analysis: it takes blocks, keeps state, says what it wants next, and reports.
//!
//! Given the same blocks it must give the same report, so it never looks at a file or a clock,
//! and nothing that it reports depends on the number of threads or on [`Operator::glance`].

use std::sync::Arc;

use crate::design::Design;
use crate::files::Files;
use crate::inputs::Inputs;
use crate::model::{Batch, ModelPlan, ModelSpec, Opened, Watch};
use crate::report::Report;
use crate::seed::Stream;
use crate::settings::{Key, Settings};
use crate::summary::{Group, Summariser, Tally};
use crate::{Block, Diagnostic, Name, Schema};

/// A kind of analysis, such as `estimate`.
#[derive(Clone, Copy)]
pub struct StageKind {
    pub name: &'static str,
    /// One sentence on what it answers.
    pub help: &'static str,
    /// Its keys, other than `name`. List [`FROM`] and [`MODEL`] here if it takes them.
    pub keys: &'static [Key],
    /// Returns `None` only after noting a problem, or where its table or model had one.
    pub plan: fn(&Settings<'_>, &dyn StageContext) -> Option<Box<dyn Operator>>,
}

pub const FROM: Key = Key::new(
    "from",
    crate::settings::Shape::Text,
    "The stage whose table it reads. By default, the nearest one above.",
);

pub const MODEL: Key = Key::new(
    "model",
    crate::settings::Shape::Text,
    "A model, or a `metamodel` stage above. By default, the only model.",
);

/// What a stage may look at while it is planned.
pub trait StageContext {
    fn stage_name(&self) -> &str;

    /// The stream of the pipeline's seed. Take a [`Stream::named`] one for each purpose.
    fn stream(&self) -> Stream;

    fn inputs(&self) -> &Inputs;

    /// The table that `key` names, or if it is absent the nearest above. Notes a problem if none.
    fn table(&self, settings: &Settings<'_>, key: &str) -> Option<Table>;

    /// The model that the key `model` names, or the only one. Notes a problem if none.
    fn model(&self, settings: &Settings<'_>) -> Option<ModelRef>;

    /// Opens a model in this process, for its capabilities. An external model is refused.
    fn open(&self, spec: &ModelSpec) -> Opened;

    fn files(&self) -> &dyn Files;

    /// How many threads the operator's own computing may use.
    fn threads(&self) -> usize;
}

/// What is known of a table before any trial runs.
#[derive(Clone, Debug)]
pub struct Table {
    /// The position of the stage that makes it.
    pub stage: usize,
    pub name: Name,
    pub schema: Schema,
    /// The design of the `sample` that its rows come from, or `None` if they were loaded.
    pub design: Option<Design>,
    /// The number of trials at its source, unless that is open-ended.
    pub trials: Option<u64>,
    /// The random inputs, or for a loaded table the file's columns.
    pub inputs: Vec<Name>,
    /// Each derived column, with the columns from which it was worked out.
    pub derived: Vec<(Name, Vec<Name>)>,
    /// A `filter` lies between it and its source.
    pub filtered: bool,
}

/// A model of the pipeline, or one that a stage above will supply.
#[derive(Clone, Debug)]
pub struct ModelRef {
    pub name: Name,
    /// `None` if a stage has yet to make it.
    pub spec: Option<ModelSpec>,
    pub outputs: Schema,
}

/// One stream of blocks into an operator.
#[derive(Clone)]
pub struct Feed {
    pub origin: Origin,
    /// Makes [`Step::totals`].
    pub summariser: Option<Arc<dyn Summariser>>,
    /// Whether [`Step::rows`] is wanted. An operator that does without keeps memory flat, and
    /// resumes under `keep: false`.
    pub rows: bool,
}

#[derive(Clone)]
pub enum Origin {
    /// The table that this stage makes. See [`Table::stage`].
    Table(usize),
    /// A set of the operator's own, filled by [`Operator::propose`]. Its blocks hold the proposed
    /// inputs and the model's outputs.
    Own {
        model: Name,
        /// Runs in the model's place, with the model as its [`ModelSpec::inner`].
        wrapper: Option<ModelPlan>,
        /// Tells this set from the model's others. A stored trial is reused only if its inputs and
        /// seed are the proposed ones, so leave out whatever only lengthens the set.
        label: String,
    },
}

/// One block, arriving in trial order once every block before it has.
pub struct Step<'a> {
    /// How many trials of the source have now been admitted, whatever a filter made of them.
    pub trials: u64,
    /// The source has no more. It is never set for an own set.
    pub last: bool,
    /// The new totals of the groups that this block changed, in order.
    pub totals: &'a [(Group, Tally)],
    /// `None` if they are not wanted, or if a filter left none.
    pub rows: Option<&'a Block>,
}

/// How much more of a feed an operator wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// It has no target: it takes all of a fixed table, or else as much as other stages ask for.
    Any,
    /// It keeps an open-ended source going. `forecast` is a guess at the trials in all, and it
    /// is sure to have had enough at `limit`. For a table, the limit that it gives at the start
    /// stands: it is given no trial past that, even if its last block must be cut.
    More { forecast: Option<u64>, limit: u64 },
    /// It has reached its stopping point, and gets no more blocks.
    Enough,
}

/// Why the blocks have stopped coming.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Each feed ran out, or the operator had enough of it.
    Complete,
    /// A time limit or an interrupt came first, perhaps before any block. Report quickly.
    CutShort,
}

/// A look at an answer that is still forming.
#[expect(clippy::large_enum_variant, reason = "one is made a few times a second")]
pub enum Glance {
    Nothing,
    Ready(Report),
    /// Slow work, which the engine does on another thread, one at a time, while trials go on.
    Later(Box<dyn FnOnce() -> Option<Report> + Send>),
}

/// Keeps the results of slow work with the run, so that resuming does not repeat it.
pub trait Memo {
    /// `key` must cover all that the result depends on. It may be long: only its hash is kept.
    fn get(&self, key: &[u8]) -> Option<Vec<u8>>;
    fn put(&self, key: &[u8], bytes: Vec<u8>);
}

/// A memo that keeps nothing.
pub struct Forgetful;

impl Memo for Forgetful {
    fn get(&self, _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    fn put(&self, _: &[u8], _: Vec<u8>) {}
}

/// A running analysis. Methods name a feed by its position in [`Self::feeds`].
pub trait Operator: Send {
    /// Each feed ends before the next begins, except that tables from one source arrive together,
    /// block by block.
    fn feeds(&self) -> Vec<Feed>;

    /// The next block of an own set, numbered on from the last, starting at 0. The engine asks
    /// ahead of [`Self::admit`] to keep runners busy, so what is proposed may depend only on
    /// rounds that the operator has waited for. `None` means "not until more is admitted", and
    /// ends the set if all has been.
    fn propose(&mut self, feed: usize) -> Result<Option<Batch>, Diagnostic> {
        let _ = feed;
        Ok(None)
    }

    fn admit(&mut self, feed: usize, step: &Step<'_>, memo: &dyn Memo) -> Result<(), Diagnostic>;

    /// Asked at the start, and after every block.
    fn demand(&self, feed: usize) -> Demand {
        let _ = feed;
        Demand::Any
    }

    /// What `validate` can say of the trials that it will need, in a sentence.
    fn outlook(&self) -> Option<String> {
        None
    }

    /// Asked a few times a second.
    fn glance(&mut self) -> Glance {
        Glance::Nothing
    }

    /// The answer. Asked once.
    fn report(&mut self, ending: Ending, memo: &dyn Memo) -> Result<Report, Diagnostic>;

    /// What the engine calls for [`Self::report`]. An operator whose report may take
    /// long gives this too, and reports what it has once [`Watch::is_cancelled`].
    fn report_watched(
        &mut self,
        ending: Ending,
        memo: &dyn Memo,
        watch: &dyn Watch,
    ) -> Result<Report, Diagnostic> {
        let _ = watch;
        self.report(ending, memo)
    }

    /// The outputs of the model that it will put in [`Report::model`], if it supplies one.
    fn supplies(&self) -> Option<Schema> {
        None
    }

    /// Shown the report of the stage that supplied a model, before that model's first trial.
    fn meet_supplier(&mut self, report: &Report) {
        let _ = report;
    }
}
