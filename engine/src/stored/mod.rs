//! Reads what a run has left in its folder, even while it runs.

mod export;
pub(crate) mod facts;
mod replay;
mod rows;

use std::path::{Path, PathBuf};

use oddsmill_base::Diagnostic;
use oddsmill_base::model::Halt;
use oddsmill_base::overview::{Overview, Status};
use oddsmill_base::report::Report;
use serde::de::DeserializeOwned;

use self::facts::Layout;
pub use self::replay::Replayed;
use crate::Plan;
use crate::graph::{Recipe, TableId, TableNode};
use crate::key::Key;
use crate::run::board::Extents;
use crate::store::{self, Store};

pub struct Stored {
    store: Store,
    /// `None` for a plan that has not run.
    folder: Option<PathBuf>,
    layout: Layout,
    extents: Extents,
}

impl Stored {
    /// The file of a run's folder that holds its store.
    pub const FILE: &str = store::FILE;
    /// The folder in it that holds the pipeline's files, if it ran on a cluster.
    pub const SUBMITTED: &str = "submitted";

    /// Opens a run folder for reading.
    pub fn open(folder: &Path) -> Result<Self, Halt> {
        Self::new(Store::read(folder)?, Some(folder.to_owned()))
    }

    /// A plan without any stored trial, from which one can still be replayed.
    pub fn unrun(plan: &Plan) -> Result<Self, Halt> {
        let store = Store::temporary()?;
        facts::put_plan(&store, plan)?;
        Self::new(store, None)
    }

    fn new(store: Store, folder: Option<PathBuf>) -> Result<Self, Halt> {
        let (mut layout, extents): (Layout, _) =
            (require(&store, facts::layout())?, store.get(facts::extents())?);
        let fetched = folder.as_ref().and_then(|it| it.join(Self::SUBMITTED).canonicalize().ok());
        if let Some(fetched) = fetched.filter(|_| !layout.folder().is_dir()) {
            layout.folder = fetched.to_string_lossy().into_owned();
        }
        Ok(Self { layout, extents: extents.unwrap_or_default(), store, folder })
    }

    /// Replaces the overview of the ended run in `folder`, for a program that has added to it.
    pub fn revise(folder: &Path, overview: &Overview) -> Result<(), Halt> {
        Store::create(folder)?.put(facts::overview(), overview)
    }

    /// Whether `folder` holds a run.
    pub fn exists(folder: &Path) -> bool {
        folder.join(store::FILE).is_file()
    }

    /// The run as it was at most a second ago. One whose process died counts as interrupted.
    pub fn overview(&self) -> Result<Overview, Halt> {
        let is_live = self.folder.as_deref().is_some_and(store::is_held);
        let mut overview: Overview = require(&self.store, facts::overview())?;
        if overview.status == Status::Running && !is_live {
            overview.status = Status::Interrupted;
            overview.progress.seconds_left = None;
        }
        Ok(overview)
    }

    /// The name and whole report of each analysis that has ended.
    pub fn reports(&self) -> Result<Vec<(String, Report)>, Halt> {
        let ended = self.overview()?.stages.into_iter().filter(|stage| stage.done && !stage.table);
        ended
            .map(|stage| {
                Ok((stage.name.clone(), require(&self.store, facts::report(&stage.name))?))
            })
            .collect()
    }

    /// The table called `name` among those that are `fit`, or else the last such.
    fn table(
        &self,
        name: Option<&str>,
        what: &str,
        fit: impl Fn(&Recipe) -> bool,
    ) -> Result<TableId, Halt> {
        let tables = || self.layout.graph.tables.iter().filter(|(_, node)| fit(&node.recipe));
        let is_own = |node: &TableNode| matches!(node.recipe, Recipe::Own { .. });
        let found = match name {
            Some(name) => tables().find(|(_, node)| &*node.name == name),
            None => tables().max_by_key(|(table, node)| (!is_own(node), **table)),
        };
        let absent = || match name {
            Some(name) => Diagnostic::new(format!("no stage called `{name}` {what}"))
                .suggest(name, tables().map(|(_, node)| &node.name)),
            None => Diagnostic::new(format!("no stage of this run {what}"))
                .help("`status` shows its stages"),
        };
        Ok(*found.ok_or_else(absent)?.0)
    }
}

fn require<T: DeserializeOwned>(store: &Store, key: Key) -> Result<T, Halt> {
    let damaged = || {
        Diagnostic::new("a record of the store is missing or damaged")
            .help("run the pipeline again, which mends it")
    };
    store.get(key)?.ok_or_else(|| Halt::CannotRun(damaged().to_string()))
}
