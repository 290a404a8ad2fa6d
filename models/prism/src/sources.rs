//! The texts that a machine is built from, so that any part of it can point at its line.

use oddsmill_base::Diagnostic;
use oddsmill_base::diagnostic::{Place, Source};
use serde::{Deserialize, Serialize};

/// A file, or a value in a pipeline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Text {
    pub name: String,
    pub text: String,
    /// Where a pipeline wrote it. Moving a line of the pipeline must not start a new set of trials,
    /// so this stays out of the model's spec.
    #[serde(skip)]
    pub place: Option<Place>,
}

impl Text {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), place: None }
    }
}

/// Some bytes of one of the [`Sources`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub source: usize,
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self { end: last.end.max(self.end), ..self }
    }

    pub fn mistake(self, message: impl Into<String>) -> Mistake {
        Mistake { span: self, problem: Box::new(Diagnostic::new(message)), is_refusal: false }
    }

    /// For a query that is sound, but that no sample of paths can answer.
    pub fn refusal(self, what: &str) -> Mistake {
        let message = format!("{what} cannot be checked by simulation");
        Mistake { is_refusal: true, ..self.mistake(message) }
    }
}

/// A diagnostic whose place has not been looked up yet.
#[derive(Clone, Debug)]
pub(crate) struct Mistake {
    pub span: Span,
    problem: Box<Diagnostic>,
    pub is_refusal: bool,
}

pub(crate) type Checked<T> = Result<T, Mistake>;

impl Mistake {
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { problem: Box::new(self.problem.help(help)), ..self }
    }

    pub fn suggest<S: AsRef<str>>(self, word: &str, known: impl IntoIterator<Item = S>) -> Self {
        Self { problem: Box::new(self.problem.suggest(word, known)), ..self }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Sources(Vec<Text>);

impl Sources {
    /// Returns its number.
    pub fn add(&mut self, text: &Text) -> usize {
        self.0.push(text.clone());
        self.0.len() - 1
    }

    /// The span's text on one line, without comments.
    pub fn quote(&self, span: Span) -> String {
        let lines = self.0[span.source].text[span.start..span.end].lines();
        let code = lines.map(|line| line.split("//").next().unwrap_or_default());
        code.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
    }

    /// Counts from 1.
    pub fn line(&self, span: Span) -> usize {
        1 + self.0[span.source].text[..span.start].matches('\n').count()
    }

    pub fn explain(&self, Mistake { span, problem, .. }: Mistake) -> Diagnostic {
        let Text { name, text, place } = &self.0[span.source];
        problem.or_at(&match place {
            Some(place) => place.within(text, span.start..span.end),
            None => Source::new(name, text).place(span.start..span.end),
        })
    }
}
