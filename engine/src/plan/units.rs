//! The pipeline's `units`, which label figures and answers and change no number.

use std::collections::BTreeMap;

use oddsmill_base::node::{Content, Entry, Node};
use oddsmill_base::report::{Axis, Plot, Report};
use oddsmill_base::{Block, Name, Problems};

use crate::graph::TableId;

#[derive(Default)]
pub(crate) struct Units(Vec<(Name, String)>);

impl Units {
    pub fn read(entries: &[Entry], problems: &Problems) -> Self {
        let unit = |entry: &Entry| Some((entry.key.clone(), problems.note(entry.value.read())?));
        Self(entries.iter().filter_map(unit).collect())
    }

    /// A note for each name that may be misspelt. It is no mistake, as a simulator's outputs are
    /// not known before it runs.
    pub fn doubts(&self, tree: &Node, loaded: &BTreeMap<TableId, Block>) -> Vec<String> {
        let rest = || tree.entries().into_iter().flatten().filter(|entry| &*entry.key != "units");
        let is_unused = |name: &&Name| {
            !rest().any(|entry| mentions(&entry.value, name))
                && loaded.values().all(|table| table.column(name).is_none())
        };
        let note = |name| format!("`units` names `{name}`, which the pipeline has nowhere else.");
        self.0.iter().map(|(name, _)| name).filter(is_unused).map(note).collect()
    }

    /// Puts its unit on each axis whose label ends with a name in backticks, and lists the units
    /// of the names that the report speaks of.
    pub fn label(&self, report: &mut Report) {
        let said = report.sentences.join(" ");
        let mut used: Vec<bool> =
            self.0.iter().map(|(name, _)| said.contains(&format!("`{name}`"))).collect();
        let labels = report.figures.iter_mut().flat_map(|figure| match &mut figure.plot {
            Plot::Xy { x, y, .. } => vec![&mut x.label, &mut y.label],
            Plot::Ranked { axis: Axis { label, .. }, .. } => vec![label],
            Plot::Heat { x, y, .. } => vec![&mut x.label, &mut y.label],
            Plot::Graph { .. } | Plot::Grid(_) => Vec::new(),
        });
        for label in labels.filter(|label| label.ends_with('`')) {
            let name = label.split_once('`').map(|(_, name)| name.trim_matches('`'));
            let found = self.0.iter().position(|(other, _)| Some(&**other) == name);
            label.retain(|letter| letter != '`');
            if let Some(at) = found {
                used[at] = true;
                *label = format!("{label} ({})", self.0[at].1);
            }
        }
        let used = self.0.iter().zip(used).filter(|(_, is_used)| *is_used);
        let parts: Vec<String> =
            used.map(|((name, unit), _)| format!("`{name}` in {unit}")).collect();
        if !parts.is_empty() {
            report.sentences.push(format!("Units: {}.", parts.join(", ")));
        }
    }
}

fn mentions(node: &Node, name: &str) -> bool {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    match &node.content {
        Content::Empty => false,
        Content::Scalar { text, .. } => text.match_indices(name).any(|(at, _)| {
            !text[..at].ends_with(is_in_word) && !text[at + name.len()..].starts_with(is_in_word)
        }),
        Content::List(items) => items.iter().any(|item| mentions(item, name)),
        Content::Map(entries) => {
            entries.iter().any(|entry| &*entry.key == name || mentions(&entry.value, name))
        }
    }
}
