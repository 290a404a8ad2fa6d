//! Mistakes in what the user wrote: what is wrong, where, and what to do about it.

use std::cell::RefCell;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::format::printable;

/// A text that the user wrote, and the name by which they know it.
#[derive(Debug, PartialEq, Eq)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), text: text.into() })
    }

    /// `span` is in bytes. It is cut back to whole characters within the text.
    pub fn place(self: &Arc<Self>, span: Range<usize>) -> Place {
        let start = self.text.floor_char_boundary(span.start);
        let end = self.text.floor_char_boundary(span.end).max(start);
        Place { source: self.clone(), span: start..end }
    }
}

/// A stretch of a source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    source: Arc<Source>,
    span: Range<usize>,
}

impl Place {
    pub fn text(&self) -> &str {
        &self.source.text[self.span.clone()]
    }

    /// In bytes of its source.
    pub fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    /// Counts from 1.
    pub fn line(&self) -> usize {
        1 + self.source.text[..self.span.start].matches('\n').count()
    }

    /// The place of `span` within `content`, which was read from this place. Where quoting or
    /// folding has changed the content, it is the whole place.
    pub fn within(&self, content: &str, span: Range<usize>) -> Self {
        match self.text().find(content) {
            Some(offset) => {
                let start = self.span.start + offset;
                self.source.place(start + span.start..start + span.end)
            }
            None => self.clone(),
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic { place: Some(self.clone()), ..Diagnostic::new(message) }
    }
}

/// One mistake. It displays with its line and a caret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub message: String,
    pub help: Option<String>,
    pub place: Option<Place>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, place: None }
    }

    /// Says what to do about it.
    #[must_use]
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Gives it a place, if it has none.
    #[must_use]
    pub fn or_at(self, place: &Place) -> Self {
        Self { place: self.place.or_else(|| Some(place.clone())), ..self }
    }

    /// Suggests the known word nearest to `word`, or else lists the known words.
    #[must_use]
    pub fn suggest<S: AsRef<str>>(self, word: &str, known: impl IntoIterator<Item = S>) -> Self {
        const LISTED: usize = 24;
        let known: Vec<S> = known.into_iter().collect();
        if let Some(near) = nearest(word, known.iter().map(S::as_ref)).filter(|_| !word.is_empty())
        {
            return self.help(format!("did you mean `{near}`?"));
        }
        let quoted = known.iter().take(LISTED).map(|word| format!("`{}`", word.as_ref()));
        let list = quoted.collect::<Vec<_>>().join(", ");
        match known.len() {
            0 => self,
            1..=LISTED => self.help(format!("choose from {list}")),
            all => self.help(format!("choose from {list} and {} more", all - LISTED)),
        }
    }
}

/// The known word that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(100).collect();
    let allowed = word.chars().count().max(2).div_ceil(3);
    let distance = |other: &str| strsim::osa_distance(&word, &other.to_lowercase());
    let scored = known.into_iter().map(|other| (distance(other), other));
    scored.filter(|(edits, _)| *edits <= allowed).min_by_key(|(edits, _)| *edits).map(|near| near.1)
}

/// As [`nearest`], for a word that need not be a slip at all. Short words are all near each other,
/// so one of up to three letters counts only if it has the same letters.
pub fn slip_for<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let letters = |word: &str| {
        let mut letters: Vec<char> = word.to_lowercase().chars().collect();
        letters.sort_unstable();
        letters
    };
    let is_likely = |other: &&str| match word.chars().count() {
        0..=2 => other.eq_ignore_ascii_case(word),
        3 => letters(other) == letters(word),
        _ => true,
    };
    nearest(word, known.into_iter().filter(is_likely))
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut group = Group::with_title(Level::ERROR.primary_title(printable(&self.message)));
        if let Some(Place { source, span }) = &self.place {
            // A place of many lines is shown by its first.
            let first_line = source.text[span.clone()].find(['\r', '\n']).unwrap_or(span.len());
            let caret = AnnotationKind::Primary.span(span.start..span.start + first_line);
            let snippet = Snippet::source(&source.text).path(&source.name);
            group = group.element(snippet.annotation(caret));
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(printable(help)));
        }
        f.write_str(&Renderer::plain().render(&[group]))
    }
}

impl std::error::Error for Diagnostic {}

/// Collects mistakes, so that all of a file's can be reported together.
#[derive(Debug, Default)]
pub struct Problems {
    mistakes: RefCell<Vec<Diagnostic>>,
    warnings: RefCell<Vec<String>>,
}

impl Problems {
    pub fn add(&self, problem: Diagnostic) {
        self.mistakes.borrow_mut().push(problem);
    }

    /// Notes, in a sentence, what may be a mistake but is no reason to stop.
    pub fn warn(&self, warning: String) {
        self.warnings.borrow_mut().push(warning);
    }

    /// The warnings since it was last asked.
    pub fn take_warnings(&self) -> Vec<String> {
        self.warnings.take()
    }

    pub fn extend(&self, problems: impl IntoIterator<Item = Diagnostic>) {
        self.mistakes.borrow_mut().extend(problems);
    }

    /// Keeps the mistake, if `result` is one.
    pub fn note<T>(&self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|problem| self.add(problem)).ok()
    }

    pub fn count(&self) -> usize {
        self.mistakes.borrow().len()
    }

    /// The mistakes in the order of the text, each once.
    pub fn into_sorted(self) -> Vec<Diagnostic> {
        let mut problems = self.mistakes.into_inner();
        problems.sort_by_key(|problem| {
            problem.place.as_ref().map(|place| (place.source.name.clone(), place.span.start))
        });
        problems.dedup();
        problems
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_diagnostic_shows_its_line_a_caret_and_a_suggestion() {
        let source = Source::new("p.yaml", "name: x\nsede: 1\n");
        let problem = source.place(8..12).error("unknown key").suggest("sede", ["name", "seed"]);
        let expected = [
            "error: unknown key",
            " --> p.yaml:2:1",
            "  |",
            "2 | sede: 1",
            "  | ^^^^",
            "  |",
            "  = help: did you mean `seed`?",
        ];
        assert_eq!(problem.to_string(), expected.join("\n"));
    }
}
