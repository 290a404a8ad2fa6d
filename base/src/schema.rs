//! The names and types of a table's columns.

use serde::{Deserialize, Serialize};

use crate::model::Parameters;
use crate::{Block, Kind, Name};

/// What is known of a table's columns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// A column's kind is `None` where it is not known.
    pub columns: Vec<(Name, Option<Kind>)>,
    /// There may be more columns: a program's outputs are known only once it has run.
    pub open: bool,
    /// Every text that a column can hold, where that is known. It serves only to find slips.
    #[serde(skip)]
    pub(crate) labels: Vec<(Name, Vec<Name>)>,
    /// For a model's outputs, see [`crate::model::ModelPlan::taking`].
    #[serde(skip)]
    pub(crate) parameters: Option<Box<Parameters>>,
}

impl Schema {
    /// These columns, and no others.
    pub fn closed(columns: Vec<(Name, Option<Kind>)>) -> Self {
        Self { columns, ..Self::default() }
    }

    /// The columns of a block, each with the kind of its first value that has one.
    pub fn of(block: &Block) -> Self {
        let columns = block.columns().iter();
        let kinds = columns.map(|(name, c)| (name.clone(), c.iter().find_map(|v| v.kind())));
        Self::closed(kinds.collect())
    }

    /// Nothing is known yet.
    pub fn unknown() -> Self {
        Self { open: true, ..Self::default() }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, _)| &**name)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.names().any(|other| other == name)
    }

    pub fn kind(&self, name: &str) -> Option<Kind> {
        self.columns.iter().find(|(other, _)| &**other == name).and_then(|(_, kind)| *kind)
    }

    /// Every text that a column can hold, if that is known.
    pub fn labels(&self, name: &str) -> Option<&[Name]> {
        self.labels.iter().find(|(other, _)| &**other == name).map(|(_, labels)| &labels[..])
    }

    /// Says that a column holds no text but these, so that a misspelt one is caught.
    pub fn set_labels(&mut self, name: Name, labels: Vec<Name>) {
        self.labels.retain(|(other, _)| *other != name);
        self.labels.push((name, labels));
    }

    /// As [`Self::set`], with all that `source` knows of its `column`.
    pub fn set_from(&mut self, name: Name, source: &Self, column: &str) {
        self.set(name.clone(), source.kind(column));
        self.labels.extend(source.labels(column).map(|labels| (name, labels.to_vec())));
    }

    /// Adds a column, or replaces the one of that name.
    pub fn set(&mut self, name: Name, kind: Option<Kind>) {
        self.labels.retain(|(other, _)| *other != name);
        match self.columns.iter_mut().find(|(other, _)| *other == name) {
            Some((_, old)) => *old = kind,
            None => self.columns.push((name, kind)),
        }
    }
}
