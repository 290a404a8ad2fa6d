//! Models, properties and observers as they are written. Names are not yet looked up.

mod expressions;
mod models;
mod properties;
mod tokens;

use crate::expr::{Op, Type};
use crate::sources::{Mistake, Span};
pub(crate) use tokens::{Doubt, Doubts, Parser};

/// How deep an expression may be, as written and again once its formulas are expanded.
pub(crate) const MAX_DEPTH: usize = 200;

#[derive(Clone, Debug)]
pub(crate) struct Word {
    pub text: String,
    pub span: Span,
}

/// An expression or a path formula.
#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub form: Form,
    pub span: Span,
    depth: usize,
    /// It has a temporal operator somewhere.
    pub temporal: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Form {
    Literal(Type, f64),
    Name(String),
    Label(String),
    Apply(Op, Vec<Term>),
    Temporal(Temporal, Box<Bound>, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Temporal {
    Next,
    Finally,
    Globally,
    Until,
    WeakUntil,
    Release,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Bound {
    /// Written with `#`.
    pub in_steps: bool,
    pub low: Option<End>,
    pub high: Option<End>,
}

#[derive(Clone, Debug)]
pub(crate) struct End {
    pub at: Term,
    pub strict: bool,
}

/// Any of the three kinds of file. Each parser accepts only the parts that belong in its kind.
#[derive(Debug, Default)]
pub(crate) struct File {
    pub continuous: bool,
    pub constants: Vec<Constant>,
    pub formulas: Vec<(Word, Term)>,
    pub labels: Vec<(Word, Term)>,
    pub globals: Vec<Variable>,
    pub modules: Vec<Module>,
    pub observers: Vec<(Word, Body)>,
    pub initial: Option<Term>,
    pub system: Option<Process>,
    pub rewards: Vec<Rewards>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug)]
pub(crate) struct Constant {
    pub name: Word,
    pub ty: Type,
    pub value: Option<Term>,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: Word,
    pub ty: Type,
    pub range: Option<[Term; 2]>,
    pub is_clock: bool,
    pub init: Option<Term>,
}

#[derive(Debug)]
pub(crate) struct Module {
    pub name: Word,
    pub definition: Definition,
}

#[derive(Debug)]
pub(crate) enum Definition {
    Written(Body),
    /// Another module with some names changed, and if it has arguments, then instantiated.
    Copied {
        of: Word,
        renames: Vec<[Word; 2]>,
        arguments: Option<Vec<Term>>,
    },
}

#[derive(Debug, Default)]
pub(crate) struct Body {
    /// A module with a list of parameters is only a template.
    pub parameters: Option<Vec<Parameter>>,
    pub variables: Vec<Variable>,
    pub commands: Vec<Command>,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    /// It has no initial value, since that is the argument.
    pub variable: Variable,
    pub is_constant: bool,
}

#[derive(Debug)]
pub(crate) struct Command {
    pub action: Option<Word>,
    pub guard: Term,
    pub updates: Vec<Update>,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Update {
    /// A probability or a rate.
    pub weight: Option<Term>,
    pub assignments: Vec<(Word, Term)>,
}

/// The contents of `system ... endsystem`.
#[derive(Debug)]
pub(crate) enum Process {
    Module(Word),
    /// Synchronised on the listed actions, or without a list on all that they share.
    Parallel(Vec<Process>, Option<Vec<Word>>),
    /// Each action gets a new name, or is hidden.
    Relabelled(Box<Process>, Vec<(Word, Option<Word>)>),
}

#[derive(Debug)]
pub(crate) struct Rewards {
    pub name: Option<Word>,
    pub items: Vec<Reward>,
}

#[derive(Debug)]
pub(crate) struct Reward {
    /// The action of a transition reward, empty for `[]`.
    pub action: Option<Word>,
    pub guard: Term,
    pub value: Term,
}

#[derive(Clone, Debug)]
pub(crate) struct Property {
    pub name: Option<Word>,
    /// From a `declare` header: one property for each combination of these values.
    pub declared: Vec<(Word, Type, Vec<f64>)>,
    pub query: Query,
    pub threshold: Option<(Op, Term)>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Query {
    Probability(Term),
    /// The reward structure is chosen by a label or a number, or else is the first.
    Reward(Option<Term>, Accrual),
    Refused(Mistake),
}

#[derive(Clone, Debug)]
pub(crate) enum Accrual {
    Reaching(Term),
    Cumulative(Option<Term>),
    Instant(Term),
}
