//! The grammar of properties: PRISM's `P` and `R`, and PLASMA Lab's bare BLTL.

use super::tokens::{Kind, Parser};
use super::{Accrual, File, Property, Query, Term, Word};
use crate::expr::{Op, Type};
use crate::sources::{Checked, Mistake};

/// The most properties that one `declare` header may make.
const MAX_DECLARED: usize = 1000;

impl Parser<'_> {
    pub fn properties(mut self) -> Checked<File> {
        let mut file = File::default();
        while !self.at_end() {
            if !self.declaration(&mut file)? {
                self.in_property = true;
                file.properties.push(self.property()?);
                self.in_property = false;
                while self.eat(";") {}
            }
        }
        Ok(file)
    }

    /// Whether a `P`, an `R` or another of PRISM's operators starts here, and not a name like it.
    pub(super) fn sees_operator(&self) -> bool {
        let next = self.ahead(1).text;
        match self.peek().text {
            "filter" | "multi" => next == "(",
            "E" | "A" => next == "[" && !self.ahead(2).text.starts_with(char::is_numeric),
            "P" | "Pmin" | "Pmax" | "R" | "Rmin" | "Rmax" | "S" | "LRA" => match next {
                "{" => true,
                "=" => self.ahead(2).text == "?",
                // A threshold is short: numbers and names that alternate with arithmetic.
                "<" | "<=" | ">" | ">=" => (2..40)
                    .map(|count| (self.ahead(count), self.ahead(count + 1)))
                    .take_while(|(token, next)| {
                        let adjacent = token.kind != Kind::Symbol && next.kind != Kind::Symbol;
                        let is_temporal = matches!(token.text, "#" | "F" | "G" | "U" | "W" | "R");
                        let ends = matches!(token.text, "&" | "|" | "=" | ";" | "]" | "<" | ">");
                        !(adjacent || is_temporal || ends)
                    })
                    .any(|(_, next)| next.text == "["),
                _ => false,
            },
            _ => false,
        }
    }

    pub(super) fn refuse_operator(&self) -> Mistake {
        let token = self.peek();
        let (what, help) = match token.text {
            "S" | "LRA" => (
                "a steady-state query (`S`)".to_owned(),
                "ask about a late time instead, such as `P=? [ F[1000,1000] ... ]`",
            ),
            "filter" => ("a `filter`".to_owned(), "paths always start in the one initial state"),
            "multi" => ("a multi-objective query".to_owned(), "ask for each objective by itself"),
            "E" | "A" => (
                format!("the path quantifier `{}`", token.text),
                "sampling cannot speak of every path: ask for a probability with `P=?`",
            ),
            name => (
                format!("a nested `{name}`"),
                "use one `P` or `R`, outermost; temporal operators may nest inside it",
            ),
        };
        token.span.refusal(&what).help(help)
    }

    fn property(&mut self) -> Checked<Property> {
        let declared = self.header()?;
        let name = (self.ahead(1).text == ":").then(|| self.quoted()).flatten();
        if name.is_some() {
            self.expect(":")?;
        }
        let (start, position) = (self.peek().span, self.position);
        let (query, threshold) = match self.query() {
            // The rest of a file can still be checked, by name.
            Err(mistake) if mistake.is_refusal => {
                self.position = position;
                self.skip_property();
                (Query::Refused(mistake), None)
            }
            query => query?,
        };
        Ok(Property { name, declared, query, threshold, span: self.since(start) })
    }

    /// Goes to a `;`, or past the last bracket of a property that has none.
    fn skip_property(&mut self) {
        let mut depth = 0;
        while !(self.at_end() || depth == 0 && self.sees(&[";"])) {
            let token = self.take().text;
            depth += i32::from(matches!(token, "[" | "(")) - i32::from(matches!(token, "]" | ")"));
            if depth == 0 && matches!(token, "]" | ")") && self.peek().kind != Kind::Symbol {
                break;
            }
        }
    }

    fn query(&mut self) -> Checked<(Query, Option<(Op, Term)>)> {
        let start = self.peek();
        self.in_bare_formula = !self.sees_operator();
        let (query, threshold) = match start.text.chars().next() {
            Some('P') if self.sees_operator() => {
                self.take();
                let threshold = self.threshold()?;
                (Query::Probability(self.bracketed(Self::expression)?), threshold)
            }
            Some('R') if self.sees_operator() => {
                self.take();
                let structure = self.eat("{").then(|| self.expression()).transpose()?;
                if structure.is_some() {
                    self.expect("}")?;
                }
                // A chain has no choices, so its minimum and maximum are its value.
                let _ = self.eat("min") || self.eat("max");
                let threshold = self.threshold()?;
                (Query::Reward(structure, self.bracketed(Self::accrual)?), threshold)
            }
            _ => (Query::Probability(self.expression()?), None),
        };
        match self.peek().text {
            "&" | "|" | "=>" | "<=>" | "+" | "-" | "*" | "/" => {
                let joined = self.peek().span.refusal("an expression over `P` or `R`");
                Err(joined.help("ask for each by itself"))
            }
            ";" | "(" | "!" => Ok((query, threshold)),
            _ if self.peek().kind == Kind::Symbol => Err(self.expected("the end of the property")),
            _ => Ok((query, threshold)),
        }
    }

    fn threshold(&mut self) -> Checked<Option<(Op, Term)>> {
        let op = match self.peek().text {
            _ if self.eat_all(&["=", "?"]) => return Ok(None),
            "<" => Op::Less,
            "<=" => Op::AtMost,
            ">" => Op::Greater,
            ">=" => Op::AtLeast,
            _ => return Err(self.expected("`=?` or a threshold such as `>=0.9`")),
        };
        self.take();
        Ok(Some((op, self.arithmetic()?)))
    }

    fn bracketed<T>(&mut self, inside: fn(&mut Self) -> Checked<T>) -> Checked<T> {
        self.expect("[")?;
        let inside = inside(self)?;
        if self.sees(&["{"]) {
            let filter = self.peek().span.refusal("a filter");
            return Err(filter.help("paths always start in the one initial state"));
        }
        self.expect("]")?;
        Ok(inside)
    }

    fn accrual(&mut self) -> Checked<Accrual> {
        if self.sees(&["S"]) {
            let steady = self.peek().span.refusal("a steady-state reward (`S`)");
            return Err(steady.help("divide a long `C<=T` by T instead"));
        }
        if self.eat("C") {
            return Ok(Accrual::Cumulative(self.eat("<=").then(|| self.arithmetic()).transpose()?));
        }
        if self.eat_all(&["I", "="]) {
            return self.arithmetic().map(Accrual::Instant);
        }
        let (start, expected) =
            (self.peek().span, self.expected("`F target`, `C<=time`, `C` or `I=time`"));
        match (self.eat("F"), self.expression()) {
            (_, Ok(term)) if term.temporal => {
                let refusal = self.since(start).refusal("a reward until a path formula holds");
                Err(refusal
                    .help("give `F` a condition on one state, such as an observer's variable"))
            }
            (true, target) => target.map(Accrual::Reaching),
            (false, _) => Err(expected),
        }
    }

    /// `declare K:=[min;max;step]; L:=3 end`
    fn header(&mut self) -> Checked<Vec<(Word, Type, Vec<f64>)>> {
        let (mut declared, mut count) = (Vec::new(), 1.0);
        let is_header = self.ahead(2).text == ":=" && self.eat("declare");
        loop {
            if self.sees(&["optimize"]) && self.ahead(2).text == ":=" {
                let optimize = self.peek().span.mistake("`optimize` is not supported");
                let sweep = "leave a constant undefined, and sweep it with `--const K=0:1:5`";
                return Err(optimize.help(sweep));
            }
            if !is_header || self.eat("end") {
                return Ok(declared);
            }
            let name = self.word()?;
            self.expect(":=")?;
            let (is_bool, [first, last, step]) = self.declared_range()?;
            let values = ((last - first) / step + 1e-9).floor() + 1.0;
            count *= values;
            if !(step > 0.0 && values >= 1.0 && count <= MAX_DECLARED as f64) {
                let message = format!("`declare` must make from 1 to {MAX_DECLARED} properties");
                return Err(self.since(name.span).mistake(message).help("write `[min;max;step]`"));
            }
            let whole = first.fract() == 0.0 && step.fract() == 0.0;
            let fits = first.abs().max(last.abs()) <= i32::MAX.into();
            let values = (0..values as usize).map(|n| crate::sweep::nth(first, step, n)).collect();
            let number = if whole && fits { Type::Int } else { Type::Double };
            declared.push((name, if is_bool { Type::Bool } else { number }, values));
            self.eat(";");
        }
    }

    /// Whether the values are bools; and the first, the last and the step. Only the first is required.
    fn declared_range(&mut self) -> Checked<(bool, [f64; 3])> {
        let is_range = self.eat("[");
        let is_bool = matches!(self.peek().text, "true" | "false");
        let value = if is_bool { Self::truth } else { Self::signed };
        let first = value(self)?;
        let last = if is_range && self.eat(";") { value(self)? } else { first };
        let step = if is_range && !is_bool && self.eat(";") { self.signed()? } else { 1.0 };
        if is_range {
            self.expect("]")?;
        }
        Ok((is_bool, [first, last, step]))
    }

    fn truth(&mut self) -> Checked<f64> {
        let truth = ["false", "true"].iter().position(|word| self.eat(word));
        truth.map(|truth| truth as f64).ok_or_else(|| self.expected("`true` or `false`"))
    }

    fn signed(&mut self) -> Checked<f64> {
        let sign = if self.eat("-") { -1.0 } else { 1.0 };
        let number = (self.peek().kind == Kind::Number).then(|| self.take().text.parse().ok());
        number.flatten().map(|size: f64| sign * size).ok_or_else(|| self.expected("a number"))
    }
}
