//! Finds the mistakes in an expression that show before any trial runs.

use super::draws::{misplaced, options};
use super::eval::Evaluator;
use super::functions::Body;
use super::logic::{comparable, incomparable};
use super::term::{Form, Level, Operator, Source, Term};
use super::{constant, mismatch, roots};
use crate::diagnostic::slip_for;
use crate::node::Node;
use crate::{Block, Diagnostic, Kind, Problems, Schema, Value};

#[derive(Clone, Copy)]
pub(super) struct Checker<'a> {
    pub node: &'a Node,
    pub schema: &'a Schema,
    pub problems: &'a Problems,
    /// Where distributions are allowed, one row with the values that never vary.
    pub constants: Option<&'a Block>,
}

impl Checker<'_> {
    fn note(&self, term: &Term, problem: Diagnostic) {
        self.problems.add(problem.or_at(&self.node.place_of(term.span.clone())));
    }

    /// Notes a problem if `term` is known to be none of `kinds`, the first of which names them.
    fn expect(&self, term: &Term, kinds: &[Kind]) {
        if let Some(kind) = self.kind(term).filter(|kind| !kinds.contains(kind)) {
            self.problems.add(mismatch(self.node, term, &kinds[0].to_string(), kind));
        }
    }

    pub fn number(&self, term: &Term) {
        self.expect(term, &[Kind::Number, Kind::Bool]);
    }

    pub fn truth(&self, term: &Term) {
        match &term.form {
            Form::Literal(Value::Number(number)) if ![0.0, 1.0].contains(number) => {
                self.problems.add(mismatch(self.node, term, "true or false", Kind::Number));
            }
            _ => self.expect(term, &[Kind::Bool, Kind::Number]),
        }
    }

    pub fn kind(&self, term: &Term) -> Option<Kind> {
        let parts = &term.parts;
        let all = |check: &dyn Fn(&Term), kind| {
            parts.iter().for_each(check);
            Some(kind)
        };
        let numbers = || all(&|part| self.number(part), Kind::Number);
        let truths = || all(&|part| self.truth(part), Kind::Bool);
        let anything = |kind| all(&|part| _ = self.kind(part), kind);
        match &term.form {
            Form::Literal(value) => value.kind(),
            Form::Name(name) => self.name(term, name),
            Form::Negate => numbers(),
            Form::Not => truths(),
            Form::Chain(operators) => match operators[0].level() {
                Level::Or | Level::And => truths(),
                Level::Comparison => self.comparison(operators, parts),
                _ => numbers(),
            },
            Form::List => anything(Kind::List),
            Form::Index => {
                self.expect(&parts[0], &[Kind::List, Kind::Record]);
                self.expect(&parts[1], &[Kind::Number, Kind::Text, Kind::Bool]);
                None
            }
            Form::Call(function) => match function.body {
                Body::One(_) | Body::Two(_) | Body::OneOrTwo(..) | Body::Clamp => numbers(),
                Body::Fold(_) => {
                    let kinds = [Kind::Number, Kind::Bool, Kind::List];
                    all(&|part| self.expect(part, &kinds), Kind::Number)
                }
                Body::Length => {
                    let kinds = [Kind::List, Kind::Text, Kind::Record, Kind::Bytes];
                    all(&|part| self.expect(part, &kinds), Kind::Number)
                }
                Body::If => {
                    self.truth(&parts[0]);
                    // The condition may be there to keep a constant away from a distribution.
                    let unknown = Block::new(0..1);
                    Checker { constants: self.constants.and(Some(&unknown)), ..*self }
                        .common_kind(&parts[1..])
                }
                Body::Coalesce => self.common_kind(parts),
                Body::IsMissing | Body::IsUndecided => anything(Kind::Bool),
            },
            Form::Draw { source, .. } => {
                self.parameters(term, *source);
                let Source::Choice { weighted } = *source else { return numbers() };
                let (values, weights) = options(term, weighted);
                weights.iter().for_each(|weight| self.number(weight));
                self.common_kind(values)
            }
        }
    }

    fn name(&self, term: &Term, name: &str) -> Option<Kind> {
        match roots(name).find(|root| self.schema.contains(root)) {
            Some(root) if root == name => return self.schema.kind(name),
            Some(root) => {
                if let Some(kind) = self.schema.kind(root).filter(|kind| *kind != Kind::Record) {
                    let problem = Diagnostic::new(format!("`{root}` is {kind}, and has no fields"));
                    self.note(term, problem.suggest(name, self.schema.names()));
                }
            }
            None if self.schema.open => {}
            None if name == "trial" || constant(name).is_some() => return Some(Kind::Number),
            None => {
                let problem = Diagnostic::new(format!("unknown name `{name}`"));
                let near = crate::diagnostic::nearest(name, self.schema.names());
                self.note(
                    term,
                    match (near, name) {
                        (_, "e") => problem.help("write `exp(1)` for Euler's number"),
                        (None, _) if self.constants.is_some() => problem
                            .help("define it above this line, or put it in quotes if it is text"),
                        _ => problem.suggest(name, self.schema.names()),
                    },
                );
            }
        }
        None
    }

    fn comparison(&self, operators: &[Operator], parts: &[Term]) -> Option<Kind> {
        let kinds: Vec<Option<Kind>> = parts.iter().map(|part| self.kind(part)).collect();
        for ((&operator, pair), right) in operators.iter().zip(kinds.windows(2)).zip(&parts[1..]) {
            match (operator, pair[0], pair[1]) {
                (Operator::In, _, Some(Kind::List)) => {}
                (Operator::In, None | Some(Kind::Text), Some(Kind::Text)) => {}
                (Operator::In, _, Some(kind)) => {
                    self.problems.add(mismatch(self.node, right, "a list", kind));
                }
                (_, Some(a), Some(b)) if !comparable(operator, a, b) => {
                    self.note(right, incomparable(a, b));
                }
                _ => {}
            }
        }
        let is_match = |operator: &Operator| {
            matches!(operator, Operator::Equal | Operator::Unequal | Operator::In)
        };
        for (pair, _) in parts.windows(2).zip(operators).filter(|(_, operator)| is_match(operator))
        {
            self.label(&pair[0], &pair[1]);
            self.label(&pair[1], &pair[0]);
        }
        Some(Kind::Bool)
    }

    /// Notes a text that is nearly a label of `column`. The event would never happen, and so would
    /// pass any test. A text that is far from all may be meant for other settings of the pipeline,
    /// so it gets only a warning.
    fn label(&self, column: &Term, other: &Term) {
        let Form::Name(name) = &column.form else { return };
        let Some(labels) = self.schema.labels(name) else { return };
        match &other.form {
            Form::List => other.parts.iter().for_each(|item| self.label(column, item)),
            Form::Literal(Value::Text(text)) if !labels.contains(text) => {
                let problem = Diagnostic::new(format!("`{name}` is never '{text}'"));
                match slip_for(text, labels.iter().map(|label| &**label)) {
                    Some(near) => self.note(other, problem.help(format!("did you mean '{near}'?"))),
                    None => {
                        const LISTED: usize = 12;
                        let shown = labels[..labels.len().min(LISTED)].join("', '");
                        let rest = if labels.len() > LISTED { " and others" } else { "" };
                        let message = problem.message;
                        self.problems.warn(format!("{message}. Its values are '{shown}'{rest}."));
                    }
                }
            }
            _ => {}
        }
    }

    /// The type of a value that may be any of `terms`.
    fn common_kind(&self, terms: &[Term]) -> Option<Kind> {
        let (mut common, mut all_known) = (None, true);
        for term in terms {
            match (common, self.kind(term)) {
                (_, None) => all_known = false,
                (Some(a), Some(b)) if !comparable(Operator::Equal, a, b) => {
                    self.problems.add(mismatch(self.node, term, &a.to_string(), b));
                }
                (_, kind) => common = common.max(kind),
            }
        }
        common.filter(|kind| all_known || *kind != Kind::Bool)
    }

    fn parameters(&self, term: &Term, source: Source) {
        let Some(block) = self.constants else { return self.note(term, misplaced()) };
        // `trial`, and a column that is named like a constant, would pass for constants here.
        let mut varies = false;
        term.walk(&mut |part| {
            if let Form::Name(name) = &part.form {
                let shadows = constant(name).is_some() && self.schema.contains(name);
                varies |= block.column(name).is_none() && (shadows || &**name == "trial");
            }
        });
        if !varies {
            let evaluator = Evaluator { node: self.node, block, coordinates: &[] };
            self.problems.extend(evaluator.fault(term, source));
        }
    }
}
