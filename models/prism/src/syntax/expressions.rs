//! The grammar of expressions and path formulas, which share their operators.

use super::tokens::{Doubt, Kind, Parser};
use super::{Bound, End, Form, MAX_DEPTH, Temporal, Term};
use crate::expr::{FUNCTIONS, Op, Type};
use crate::sources::{Checked, Span};

const POWERS: Doubt = Doubt {
    advice: "Put parentheses in",
    reading: "`a^b^c` is read as `a^(b^c)`, as PRISM does, though its manual says otherwise",
};
const BARE_UNTIL: Doubt = Doubt {
    reading: "without `P`, `G a U b` is read as `G (a U b)`, as PLASMA Lab does",
    ..POWERS
};

/// How tightly operators bind, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Until,
    Conditional,
    Implies,
    Iff,
    Or,
    And,
    Not,
    Equality,
    Order,
    Sum,
    Product,
    Power,
    Minus,
}

impl Term {
    fn new(form: Form, span: Span) -> Checked<Self> {
        let operands = match &form {
            Form::Apply(_, operands) | Form::Temporal(_, _, operands) => &operands[..],
            _ => &[],
        };
        let depth = 1 + operands.iter().map(|operand| operand.depth).max().unwrap_or(0);
        if depth > MAX_DEPTH {
            return Err(span.mistake(format!("this expression is more than {MAX_DEPTH} deep")));
        }
        let temporal = matches!(form, Form::Temporal(..)) || operands.iter().any(|o| o.temporal);
        Ok(Self { form, span, depth, temporal })
    }

    fn wrapped(self, op: Op) -> Checked<Self> {
        let span = self.span;
        Self::new(Form::Apply(op, vec![self]), span)
    }

    /// Long sums, conjunctions and disjunctions stay flat, since generated models have them.
    fn joined(mut self, op: Op, right: Self) -> Checked<Self> {
        let span = self.span.to(right.span);
        match &mut self.form {
            Form::Apply(same, operands) if *same == op && op.is_flat() => {
                self.depth = self.depth.max(right.depth + 1);
                self.temporal |= right.temporal;
                operands.push(right);
                Ok(Self { span, ..self })
            }
            _ => Self::new(Form::Apply(op, vec![self, right]), span),
        }
    }
}

impl Parser<'_> {
    /// A whole text that is one expression.
    pub fn lone_expression(mut self) -> Checked<Term> {
        let term = self.expression()?;
        if self.at_end() { Ok(term) } else { Err(self.expected("an operator")) }
    }

    pub(super) fn expression(&mut self) -> Checked<Term> {
        self.from(Level::Until)
    }

    pub(super) fn arithmetic(&mut self) -> Checked<Term> {
        self.from(Level::Sum)
    }

    /// An operator's own level, and the loosest that its right operand may have.
    fn infix(&self) -> Option<(Level, Level)> {
        Some(match self.peek().text {
            "U" | "W" | "R" if self.in_property && !self.sees_operator() => {
                (Level::Until, Level::Until)
            }
            "?" => (Level::Conditional, Level::Conditional),
            "=>" => (Level::Implies, Level::Implies),
            "<=>" => (Level::Iff, Level::Or),
            "|" => (Level::Or, Level::And),
            "&" => (Level::And, Level::Not),
            "=" | "!=" => (Level::Equality, Level::Order),
            "<" | "<=" | ">" | ">=" => (Level::Order, Level::Sum),
            "+" | "-" => (Level::Sum, Level::Product),
            "*" | "/" => (Level::Product, Level::Power),
            "^" => (Level::Power, Level::Minus),
            _ => return None,
        })
    }

    fn from(&mut self, loosest: Level) -> Checked<Term> {
        self.nested(|parser| {
            let mut left = parser.operand()?;
            while let Some((_, right)) = parser.infix().filter(|(level, _)| *level >= loosest) {
                left = parser.operation(left, right)?;
            }
            Ok(left)
        })
    }

    fn operation(&mut self, left: Term, right: Level) -> Checked<Term> {
        let start = left.span;
        let op = match self.take().text {
            letter @ ("U" | "W" | "R") => {
                let op = match letter {
                    "U" => Temporal::Until,
                    "W" => Temporal::WeakUntil,
                    _ => Temporal::Release,
                };
                let bound = self.bound()?;
                let operands = vec![left, self.from(right)?];
                return Term::new(Form::Temporal(op, bound, operands), self.since(start));
            }
            "?" => {
                let then = self.from(right)?;
                self.expect(":")?;
                let operands = vec![left, then, self.from(right)?];
                return Term::new(Form::Apply(Op::If, operands), self.since(start));
            }
            "=>" => return left.wrapped(Op::Not)?.joined(Op::Or, self.from(right)?),
            "-" => return left.joined(Op::Sum, self.from(right)?.wrapped(Op::Negate)?),
            "<=>" => Op::Iff,
            "|" => Op::Or,
            "&" => Op::And,
            "=" => Op::Equal,
            "!=" => Op::Unequal,
            "<" => Op::Less,
            "<=" => Op::AtMost,
            ">" => Op::Greater,
            ">=" => Op::AtLeast,
            "+" => Op::Sum,
            "*" => Op::Times,
            "/" => Op::Divide,
            _ => return left.joined(Op::Pow, self.exponent(start)?),
        };
        left.joined(op, self.from(right)?)
    }

    /// What follows the `^` of the power that begins at `start`.
    fn exponent(&mut self, start: Span) -> Checked<Term> {
        let first = self.from(Level::Minus)?;
        if !self.sees(&["^"]) {
            return Ok(first);
        }
        let tower = self.nested(|parser| parser.operation(first, Level::Minus))?;
        self.doubts.borrow_mut().push((self.since(start), POWERS));
        Ok(tower)
    }

    fn operand(&mut self) -> Checked<Term> {
        let token = self.peek();
        if self.in_property && self.sees_operator() {
            return Err(self.refuse_operator());
        }
        let form = match (token.kind, token.text) {
            (Kind::Number, _) => self.number()?,
            (Kind::Quoted, _) => Form::Label(self.quoted().map(|w| w.text).unwrap_or_default()),
            (Kind::Word, "F" | "G" | "X") if self.in_property => self.temporal()?,
            (Kind::Word, _) => self.name_or_call()?,
            _ if self.eat("!") => Form::Apply(Op::Not, vec![self.from(Level::Not)?]),
            _ if self.eat("-") => Form::Apply(Op::Negate, vec![self.from(Level::Minus)?]),
            _ if self.eat("(") => {
                let inner = self.expression()?;
                self.expect(")")?;
                return Ok(Term { span: self.since(token.span), ..inner });
            }
            _ => return Err(self.expected("an expression")),
        };
        Term::new(form, self.since(token.span))
    }

    fn number(&mut self) -> Checked<Form> {
        let token = self.take();
        let ty = if token.text.contains(['.', 'e', 'E']) { Type::Double } else { Type::Int };
        let largest = if ty == Type::Int { i32::MAX.into() } else { f64::MAX };
        match token.text.parse() {
            Ok(value) if value <= largest => Ok(Form::Literal(ty, value)),
            _ => Err((token.span.mistake(format!("this number is too large for {ty}")))
                .help("an int has 32 bits; write a larger number like `3e9`")),
        }
    }

    fn temporal(&mut self) -> Checked<Form> {
        let letter = self.take();
        let op = match letter.text {
            "F" => Temporal::Finally,
            "G" => Temporal::Globally,
            _ => Temporal::Next,
        };
        let (bound, mut operand) = (self.bound()?, self.from(Level::Conditional)?);
        // Inside `P`, `G a U b` is `(G a) U b`.
        if self.in_bare_formula && matches!(self.infix(), Some((Level::Until, _))) {
            operand = self.operation(operand, Level::Until)?;
            self.doubts.borrow_mut().push((self.since(letter.span), BARE_UNTIL));
        }
        Ok(Form::Temporal(op, bound, vec![operand]))
    }

    fn name_or_call(&mut self) -> Checked<Form> {
        let mut name = self.word()?;
        let old_style = name.text == "func" && self.eat("(");
        if old_style {
            name = self.word()?;
            self.expect(",")?;
        }
        let function = FUNCTIONS.iter().find(|(known, _)| *known == name.text);
        match function {
            Some(&(_, op)) if old_style || self.eat("(") => {
                Ok(Form::Apply(op, self.list(")", Self::expression)?))
            }
            // In `F<=T (x=1)`, a bound is followed by a parenthesis.
            None if old_style || (self.sees(&["("]) && !self.in_property) => {
                let unknown = name.span.mistake(format!("unknown function `{}`", name.text));
                Err(unknown.suggest(&name.text, FUNCTIONS.map(|(known, _)| known)))
            }
            _ => Ok(match &*name.text {
                "true" => Form::Literal(Type::Bool, 1.0),
                "false" => Form::Literal(Type::Bool, 0.0),
                _ => Form::Name(name.text),
            }),
        }
    }

    fn bound(&mut self) -> Checked<Box<Bound>> {
        let mut bound = Box::<Bound>::default();
        let relation = self.peek().text;
        if !matches!(relation, "<" | "<=" | ">" | ">=" | "=" | "[") {
            return Ok(bound);
        }
        self.take();
        bound.in_steps = self.eat("#");
        let end = Some(End { at: self.arithmetic()?, strict: matches!(relation, "<" | ">") });
        (bound.low, bound.high) = match relation {
            "<" | "<=" => (None, end),
            ">" | ">=" => (end, None),
            "=" => (end.clone(), end),
            _ => {
                self.expect(",")?;
                if bound.in_steps {
                    self.eat("#");
                }
                let high = End { at: self.arithmetic()?, strict: false };
                self.expect("]")?;
                (end, Some(high))
            }
        };
        Ok(bound)
    }
}
