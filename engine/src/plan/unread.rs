//! Finds the columns that were meant for a model and do not reach it.
//!
//! A model ignores a column that it has no parameter for, and a parameter with a default needs no
//! column. So a misspelt name breaks nothing, and gives the answer to another question.

use std::collections::BTreeSet;

use oddsmill_base::diagnostic::{nearest, slip_for};
use oddsmill_base::inputs::Inputs;
use oddsmill_base::model::Parameters;
use oddsmill_base::node::{Content, Node};
use oddsmill_base::{Name, Schema};

/// The most parameters that a warning lists.
const LISTED: usize = 8;

/// A stage's use of a model.
pub(super) struct Use {
    pub stage: usize,
    pub model: Name,
    pub columns: Schema,
    /// `None` if the model does not say.
    pub parameters: Option<Parameters>,
}

/// The warnings, each with its stage. `written` is the whole pipeline.
pub(super) fn warnings(uses: &[Use], inputs: &Inputs, written: &Node) -> Vec<(usize, String)> {
    let known = || uses.iter().filter_map(|used| used.parameters.as_ref());
    let taken = known().flat_map(|all| all.required.iter().chain(&all.optional));
    let mut taken: BTreeSet<&str> = taken.map(|name| &**name).collect();
    let mut mentioned = BTreeSet::new();
    for entry in written.entries().unwrap_or_default() {
        match &*entry.key {
            "models" => words(&entry.value, &mut taken),
            "inputs" | "stages" => words(&entry.value, &mut mentioned),
            _ => {}
        }
    }
    let all_known = known().filter(|parameters| !parameters.open).count() == uses.len();
    let is_idle = |name: &str| {
        all_known && inputs.get(name).is_some() && parts(name).any(|it| !mentioned.contains(it))
    };
    let mut found = Vec::new();
    for used in uses {
        let unread = used.columns.names().filter(|name| !taken.contains(name));
        let warnings = unread.filter_map(|name| used.warning(name, is_idle(name)));
        found.extend(warnings.map(|warning| (used.stage, warning)));
    }
    found
}

impl Use {
    /// For a column that no model names. It is idle if nothing else in the pipeline can use it.
    fn warning(&self, column: &str, is_idle: bool) -> Option<String> {
        let (model, parameters) = (&self.model, self.parameters.as_ref()?);
        if let Some((_, help)) = parameters.out_of_reach.iter().find(|it| &*it.0 == column) {
            return Some(format!("`{column}` does not set the `{column}` of `{model}`: {help}."));
        }
        let unset = parameters.optional.iter().filter(|name| !self.columns.contains(name));
        let unset: Vec<&str> = unset.map(|name| &**name).collect();
        // `x1` and `x2` are two of a kind, and not a slip.
        let stem = |name: &str| name.trim_end_matches(char::is_numeric).to_owned();
        let is_sibling = |name: &&str| stem(name) == stem(column) && stem(name) != *name;
        let others = || unset.iter().copied().filter(|name| !is_sibling(name));
        let slip = slip_for(column, others())
            .or_else(|| others().find(|&name| slip_for(name, [column]).is_some()));
        let opening = format!("The model `{model}` has no parameter `{column}`");
        let unless = if self.columns.open { ", unless a model above gives it" } else { "" };
        if let Some(meant) = slip.or_else(|| nearest(column, unset.clone()).filter(|_| is_idle)) {
            return Some(format!(
                "{opening}, and its `{meant}` keeps its default{unless}. Did you mean `{meant}`?"
            ));
        }
        (is_idle && !unset.is_empty()).then(|| {
            let shown = unset[..unset.len().min(LISTED)].join("`, `");
            let rest = if unset.len() > LISTED { " and more" } else { "" };
            format!(
                "{opening}, and nothing else uses that input. If it is meant to set one of those \
                 that keep their defaults, rename it: `{shown}`{rest}."
            )
        })
    }
}

fn parts(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|it| !it.is_empty())
}

/// Gathers the words of all the values within `node`, other than those of files' names.
fn words<'a>(node: &'a Node, into: &mut BTreeSet<&'a str>) {
    match &node.content {
        Content::Empty => {}
        Content::Scalar { text, .. } => into.extend(parts(text)),
        Content::List(items) => items.iter().for_each(|item| words(item, into)),
        Content::Map(entries) => {
            let is_file = |key: &str| matches!(key, "python" | "sig" | "network" | "files");
            entries.iter().filter(|it| !is_file(&it.key)).for_each(|it| words(&it.value, into));
        }
    }
}
