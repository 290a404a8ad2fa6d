//! The capability of a model to answer questions about itself exactly, without trials.

use std::sync::Arc;

use crate::model::Watch;
use crate::node::{Content, Entry, Node};
use crate::{Column, Diagnostic, Name, Problems, Record, Value};

/// A model made of variables with finitely many states, and of weights on them.
pub trait Inference: Send + Sync {
    /// The names by which inputs can set it up.
    fn parameters(&self) -> Vec<Name>;

    /// Its variables. An array has one name.
    fn variables(&self) -> Vec<Name>;

    /// Notes whatever is wrong with `query` that can be told without answering it.
    fn check(&self, query: &Query, problems: &Problems);

    /// Evidence that cannot happen is an error, which names a small part of it that conflicts.
    fn answer(&self, query: &Query) -> Result<Answer, Diagnostic>;

    /// As [`Self::answer`], but it may give up with `None` once [`Watch::is_cancelled`].
    fn answer_watched(
        &self,
        query: &Query,
        watch: &dyn Watch,
    ) -> Option<Result<Answer, Diagnostic>> {
        let _ = watch;
        Some(self.answer(query))
    }
}

/// Variables and events are scalar nodes, written in the model's own language.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub parameters: Record,
    pub evidence: Vec<Observation>,
    pub marginals: Wanted,
    pub events: Vec<Node>,
    /// Asks for [`Answer::best`].
    pub best: bool,
    /// Asks for [`Answer::log_total_weight`].
    pub total_weight: bool,
}

/// What was seen of one variable, or of each element of an array from its first.
#[derive(Clone, Debug)]
pub struct Observation {
    pub variable: Node,
    /// A missing value was not observed.
    pub states: Arc<Column>,
    /// Where the states were written: a scalar, or a list with an item for each.
    pub written: Node,
}

impl Observation {
    /// Reads `variable: state`, or `array: [state, ...]`. States stay text, as they were written.
    pub fn read(Entry { key, key_place, value }: &Entry) -> Result<Self, Diagnostic> {
        let state = |item: &Node| match &item.content {
            Content::Scalar { text, .. } => Ok(text.as_str().into()),
            Content::Empty if matches!(value.content, Content::List(_)) => Ok(Value::Missing),
            _ => Err(item.expected("a state")),
        };
        let states = value.items().iter().map(state).collect::<Result<_, _>>()?;
        let variable = Node { place: key_place.clone(), ..Node::scalar("", key) };
        Ok(Self { variable, states: Arc::new(Column::Values(states)), written: value.clone() })
    }
}

/// The variables whose marginal distributions are asked for.
#[derive(Clone, Debug, Default)]
pub enum Wanted {
    #[default]
    None,
    All,
    These(Vec<Node>),
}

/// Logarithms are natural.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The log of the weight of all that agrees with the evidence. It is not normalised.
    pub log_evidence: f64,
    /// The same without the evidence.
    pub log_total_weight: Option<f64>,
    /// How many variables the evidence fixes.
    pub observed: u64,
    pub marginals: Vec<Marginal>,
    /// The logs of the lower and upper probabilities of each event, given the evidence.
    pub events: Vec<[f64; 2]>,
    pub best: Option<Best>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Marginal {
    pub variable: String,
    /// Each state, with its lower and upper probability. They are equal unless the variable is free.
    pub states: Vec<(String, [f64; 2])>,
}

/// The heaviest way in which the evidence can come about.
#[derive(Clone, Debug)]
pub struct Best {
    pub log_weight: f64,
    /// A free variable that is left with several states is undecided. A very long array may be a
    /// text that holds its value as JSON.
    pub assignment: Record,
    /// The states that are left to each of those.
    pub free: Vec<(String, Vec<Value>)>,
}
