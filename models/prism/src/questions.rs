//! What a model's properties ask, so that `check` can give each its stage.

use oddsmill_base::Name;
use oddsmill_base::model::{Halt, ModelSpec};

use crate::build::build;
use crate::expr::Op;
use crate::machine::{Watcher, Watching};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// The name of its output.
    pub name: Name,
    /// The property as it was written.
    pub title: String,
    /// It asks for a probability, and not for a mean.
    pub is_event: bool,
    pub threshold: Option<Threshold>,
    /// It totals a reward that can be negative, so an infinite value may have either sign.
    pub may_sink: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    /// The claim is that the answer lies above `value`, and not below.
    pub above: bool,
    pub strict: bool,
    pub value: f64,
}

/// The questions of a planned `prism` model whose constants are all set, in the order of its outputs.
pub fn questions(spec: &ModelSpec) -> Result<Vec<Question>, Halt> {
    let machine = build(&spec.body()?, None)?;
    let ranges = machine.ranges([]);
    let question = |watcher: &Watcher| Question {
        name: watcher.name.clone(),
        title: watcher.title.clone(),
        is_event: matches!(watcher.kind, Watching::Formula { .. }),
        threshold: watcher.threshold.as_ref().and_then(|(op, value)| {
            let above = matches!(op, Op::Greater | Op::AtLeast);
            let strict = matches!(op, Op::Greater | Op::Less);
            Some(Threshold { above, strict, value: value.as_constant()? })
        }),
        may_sink: match &watcher.kind {
            Watching::Total { rate } => rate.reach(&ranges).range.low < 0.0,
            _ => false,
        },
    };
    Ok(machine.watchers.iter().map(question).collect())
}
