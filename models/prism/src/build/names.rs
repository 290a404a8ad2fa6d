//! Looks up names, expands formulas and labels, and checks the types of expressions.

use std::collections::HashMap;

use oddsmill_base::Value;

use super::{Builder, declared_twice};
use crate::expr::{Expr, Node, Op, Type, fitted};
use crate::machine::{Owner, Parameter};
use crate::sources::{Checked, Mistake, Span, Text};
use crate::syntax::{self, File, Form, MAX_DEPTH, Term, Word};

/// The most nodes that all the expressions may have, once formulas are expanded.
const MAX_NODES: usize = 3_000_000;

/// Which file a name is declared in. An observer may reuse a name of the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layer {
    Model,
    Observer,
    Properties,
}

#[derive(Clone)]
pub(super) enum Meaning {
    Constant(usize),
    Formula(Term),
    /// By its place among the machine's variables.
    Variable(usize),
}

pub(super) struct Constant {
    written: syntax::Constant,
    layer: Layer,
    value: Option<Expr>,
}

#[derive(Clone)]
pub(super) struct Scope {
    pub layer: Layer,
    /// Those of a renamed module. They reach into its formulas, which are expanded first.
    pub renames: HashMap<String, String>,
    /// The values that a `declare` header gives.
    pub declared: Vec<(String, Expr)>,
}

impl Scope {
    pub fn of(layer: Layer) -> Self {
        Self { layer, renames: HashMap::new(), declared: Vec::new() }
    }

    pub fn renamed<'a>(&'a self, name: &'a str) -> &'a str {
        self.renames.get(name).map_or(name, |new| new)
    }

    fn visible(&self) -> &'static [Layer] {
        match self.layer {
            Layer::Model => &[Layer::Model],
            Layer::Observer => &[Layer::Observer, Layer::Model],
            Layer::Properties => &[Layer::Properties, Layer::Model, Layer::Observer],
        }
    }
}

/// The number that a setting gives to a constant of type `ty`, if it suits.
pub(crate) fn suited(ty: Type, value: &Value) -> Option<f64> {
    let number = value.as_number()?;
    match (ty, value) {
        (Type::Bool, _) => (number == 0.0 || number == 1.0).then_some(number.abs()),
        (Type::Int, _) => fitted(ty, number).ok().filter(|number| number.fract() == 0.0),
        (Type::Double, _) => (!number.is_nan()).then_some(number),
    }
}

fn mismatch(term: &Term, wanted: Type, found: Type) -> Mistake {
    let what = if wanted == Type::Double { "a number".to_owned() } else { wanted.to_string() };
    let mistake = term.span.mistake(format!("expected {what}, but this is {found}"));
    match (wanted, found) {
        (Type::Int, Type::Double) => mistake.help("`/` always gives a double: use `floor(...)`"),
        (Type::Bool, _) => mistake.help("compare it, as in `x>0`"),
        _ => mistake.help("turn it into a number with `(... ? 1 : 0)`"),
    }
}

impl Builder<'_> {
    pub(super) fn declare(&mut self, file: &File, layer: Layer) -> Checked<()> {
        for constant in &file.constants {
            self.declare_constant(constant.clone(), layer)?;
        }
        for (name, term) in &file.formulas {
            self.declare_name(name, Meaning::Formula(term.clone()), layer)?;
        }
        for (name, term) in &file.labels {
            if self.labels.insert(name.text.clone(), (layer, term.clone())).is_some() {
                return declared_twice("the label", name);
            }
        }
        Ok(())
    }

    pub(super) fn declare_constant(
        &mut self,
        written: syntax::Constant,
        layer: Layer,
    ) -> Checked<()> {
        self.declare_name(&written.name, Meaning::Constant(self.constants.len()), layer)?;
        self.constants.push(Constant { written, layer, value: None });
        Ok(())
    }

    pub(super) fn declare_name(
        &mut self,
        name: &Word,
        meaning: Meaning,
        layer: Layer,
    ) -> Checked<()> {
        let in_model = self.names[Layer::Model as usize].contains_key(&name.text);
        let old = self.names[layer as usize].insert(name.text.clone(), meaning);
        if old.is_some() || (in_model && layer == Layer::Properties) {
            return declared_twice("the name", name);
        }
        Ok(())
    }

    pub(super) fn meaning(&self, name: &str, scope: &Scope) -> Option<(Layer, &Meaning)> {
        let in_layer = |&layer: &Layer| Some((layer, self.names[layer as usize].get(name)?));
        scope.visible().iter().find_map(in_layer)
    }

    pub(super) fn unknown(&self, name: &str, span: Span, scope: &Scope) -> Mistake {
        let mistake = span.mistake(format!("unknown name `{name}`"));
        if self.labels.contains_key(name) {
            return mistake.help(format!("a label is written in double quotes: `\"{name}\"`"));
        }
        let layers = scope.visible().iter().map(|&layer| &self.names[layer as usize]);
        let mut known: Vec<&String> = layers.flat_map(HashMap::keys).collect();
        known.sort();
        mistake.suggest(name, known)
    }

    fn is_set(&self, name: &str) -> bool {
        self.spec.constants.iter().any(|(set, _)| set == name)
            || self.spec.inputs.iter().any(|input| input == name)
    }

    /// Refuses a value from outside that would have no effect.
    pub(super) fn check_settings(&mut self) -> Checked<()> {
        let written = || self.constants.iter().map(|constant| &constant.written);
        let open = || written().filter(|constant| constant.value.is_none()).map(|c| &c.name.text);
        let is_open = |name: &String| open().any(|other| other == name);
        if let Some(syntax::Constant { name, .. }) =
            written().find(|c| self.is_set(&c.name.text) && !is_open(&c.name.text))
        {
            let message = format!("`{}` is set from outside, but has a value here", name.text);
            return Err(name.span.mistake(message).help("delete `= ...` to leave it undefined"));
        }
        if let Some((name, _)) = self.spec.constants.iter().find(|(name, _)| !is_open(name)) {
            let open: Vec<String> = open().cloned().collect();
            let span = self.whole(&Text::new("constants", name));
            return Err(span.mistake(format!("there is no constant `{name}`")).suggest(name, open));
        }
        Ok(())
    }

    /// Works out the constants in order, so that a long chain of them needs no deep recursion.
    pub(super) fn check_constants(&mut self) -> Checked<()> {
        for index in 0..self.constants.len() {
            let written = &self.constants[index].written;
            if written.value.is_some() || self.is_set(&written.name.text) {
                self.if_defined(|this| this.constant(index))?;
            }
        }
        Ok(())
    }

    fn constant(&mut self, index: usize) -> Checked<Expr> {
        let Constant { written, layer, value } = &self.constants[index];
        if let Some(value) = value {
            return Ok(value.clone());
        }
        let (syntax::Constant { name, ty, value }, scope) = (written.clone(), Scope::of(*layer));
        let setting = self.spec.constants.iter().find(|(set, _)| *set == name.text);
        let value = if let Some(term) = value {
            let value = self.expand(name.span, |this| this.typed(&term, ty, &scope))?;
            self.fix(value, ty, term.span)?
        } else if let Some((_, value)) = setting {
            let unsuited = || format!("`{}` is {ty}, so it cannot be `{value}`", name.text);
            Expr::constant(ty, suited(ty, value).ok_or_else(|| name.span.mistake(unsuited()))?)
        } else if self.is_set(&name.text) || self.spec.inputs_are_open {
            let slot = self.machine.new_slot(ty);
            self.machine.parameters.push(Parameter {
                name: name.text.into(),
                slot,
                span: name.span,
            });
            Expr::slot(ty, slot)
        } else {
            return Err(self.undefined(&name));
        };
        self.constants[index].value = Some(value.clone());
        Ok(value)
    }

    fn undefined(&mut self, name: &Word) -> Mistake {
        self.lacked_a_constant = true;
        let lacking = self.constants.iter().filter(|Constant { written, layer, .. }| {
            let needed = *layer == Layer::Model || written.name.text == name.text;
            needed && written.value.is_none() && !self.is_set(&written.name.text)
        });
        let flags: Vec<_> = lacking.map(|c| format!("{}=...", c.written.name.text)).collect();
        name.span.mistake(format!("the constant `{}` has no value", name.text)).help(format!(
            "set it with `--const {}`, or in a pipeline with an input of that name",
            flags.join(",")
        ))
    }

    /// Makes a constant or a slot of an expression that must not change along a path.
    pub(super) fn fix(&mut self, value: Expr, ty: Type, span: Span) -> Checked<Expr> {
        let variable = self.machine.variables.iter().find(|v| value.reads(|slot| slot == v.slot));
        if let Some(variable) = variable {
            let message = format!("this must be constant, but `{}` is a variable", variable.name);
            return Err(span.mistake(message));
        }
        if !value.reads(|_| true) {
            let value = value.eval(&[]).map_err(|fault| span.mistake(fault.to_string()))?;
            return Ok(Expr::constant(ty, value));
        }
        if matches!(value.node, Node::Slot(_)) && value.ty == ty {
            return Ok(value);
        }
        let slot = self.machine.new_slot(ty);
        self.machine.derived.push((slot, value, span));
        Ok(Expr::slot(ty, slot))
    }

    pub(super) fn fixed(&mut self, term: &Term, ty: Type, scope: &Scope) -> Checked<Expr> {
        let value = self.typed(term, ty, scope)?;
        self.fix(value, ty, term.span)
    }

    fn expand(&mut self, what: Span, of: impl FnOnce(&mut Self) -> Checked<Expr>) -> Checked<Expr> {
        if self.expanding.contains(&what) {
            return Err(what.mistake("this is defined in terms of itself"));
        }
        self.expanding.push(what);
        let expansion = of(self);
        self.expanding.pop();
        expansion
    }

    /// An int will do for a double.
    pub(super) fn typed(&mut self, term: &Term, wanted: Type, scope: &Scope) -> Checked<Expr> {
        let expr = self.resolve(term, scope)?;
        if expr.ty == wanted || (expr.ty, wanted) == (Type::Int, Type::Double) {
            return Ok(expr);
        }
        Err(mismatch(term, wanted, expr.ty))
    }

    pub(super) fn resolve(&mut self, term: &Term, scope: &Scope) -> Checked<Expr> {
        self.count(1, term.span)?;
        if self.depth == MAX_DEPTH {
            let message = format!("with its formulas, this is more than {MAX_DEPTH} deep");
            return Err(term.span.mistake(message));
        }
        self.depth += 1;
        let expr = match &term.form {
            Form::Literal(ty, value) => Ok(Expr::constant(*ty, *value)),
            Form::Name(name) => self.name(name, term.span, scope),
            Form::Label(name) => self.label(name, term.span),
            Form::Apply(op, operands) => self.application(*op, operands, term.span, scope),
            Form::Temporal(..) => Err(term.span.mistake("a temporal operator cannot stand here")),
        };
        self.depth -= 1;
        expr
    }

    pub(super) fn count(&mut self, nodes: usize, span: Span) -> Checked<()> {
        self.nodes += nodes;
        if self.nodes > MAX_NODES {
            let message = format!("once expanded, the model has more than {MAX_NODES} terms");
            return Err(span.mistake(message));
        }
        Ok(())
    }

    fn name(&mut self, name: &str, span: Span, scope: &Scope) -> Checked<Expr> {
        if let Some((_, value)) = scope.declared.iter().find(|(declared, _)| declared == name) {
            return Ok(value.clone());
        }
        let is_formula = matches!(self.meaning(name, scope), Some((_, Meaning::Formula(_))));
        let name = if is_formula { name } else { scope.renamed(name) };
        match self.meaning(name, scope).map(|(layer, meaning)| (layer, meaning.clone())) {
            Some((_, Meaning::Constant(index))) => self.constant(index),
            Some((_, Meaning::Variable(index))) => {
                let variable = &self.machine.variables[index];
                Ok(Expr::slot(variable.ty, variable.slot))
            }
            Some((layer, Meaning::Formula(term))) => {
                let own = Scope::of(layer);
                let scope = if layer == scope.layer && is_formula { scope } else { &own };
                self.expand(term.span, |this| this.resolve(&term, scope))
            }
            None if name == "deadlock" && scope.layer != Layer::Model => self.label(name, span),
            None => Err(self.unknown(name, span, scope)),
        }
    }

    fn label(&mut self, name: &str, span: Span) -> Checked<Expr> {
        let machine = &self.machine;
        let built_in = match (self.labels.get(name).cloned(), name) {
            (Some((layer, term)), _) => {
                let scope = Scope::of(layer);
                return self.expand(term.span, |this| this.typed(&term, Type::Bool, &scope));
            }
            (None, "deadlock") if !machine.actions.is_empty() || machine.commands.is_empty() => {
                let stuck = |weight: &Expr| weight.clone().with(Op::AtMost, Expr::int(0));
                Expr::apply(Op::And, machine.actions.iter().map(|action| stuck(&action.weight)))
            }
            (None, "init") => machine.initial.clone().map_or_else(
                || {
                    let own = machine.variables.iter().filter(|v| v.owner != Owner::Observer);
                    let same =
                        own.map(|v| Expr::slot(v.ty, v.slot).with(Op::Equal, v.init.clone()));
                    Expr::apply(Op::And, same)
                },
                |(condition, _)| condition,
            ),
            (None, _) => {
                let mut known: Vec<&str> = self.labels.keys().map(String::as_str).collect();
                known.sort_unstable();
                known.extend(["deadlock", "init"]);
                return Err(span.mistake(format!("unknown label \"{name}\"")).suggest(name, known));
            }
        };
        self.count(built_in.size(), span)?;
        Ok(built_in)
    }

    fn application(&mut self, op: Op, terms: &[Term], span: Span, scope: &Scope) -> Checked<Expr> {
        use Op::*;
        let (fewest, most, arguments) = match op {
            Floor | Ceil | Round => (1, 1, "one argument"),
            Pow | Mod | Log => (2, 2, "two arguments"),
            Min | Max => (1, usize::MAX, "one or more arguments"),
            _ => (1, usize::MAX, "operands"),
        };
        if !(fewest..=most).contains(&terms.len()) {
            return Err(span.mistake(format!("this function takes {arguments}")));
        }
        let mut operands: Vec<Expr> = Vec::with_capacity(terms.len());
        for term in terms {
            let like =
                |first: &Expr| if first.ty == Type::Bool { Type::Bool } else { Type::Double };
            let wanted = match (op, &operands[..]) {
                (Not | And | Or | Iff, _) | (If, []) => Some(Type::Bool),
                (Equal | Unequal, []) | (If, [_]) => None,
                (Equal | Unequal, [first]) | (If, [_, first]) => Some(like(first)),
                (Mod, _) => Some(Type::Int),
                _ => Some(Type::Double),
            };
            operands.push(match wanted {
                Some(ty) => self.typed(term, ty, scope)?,
                None => self.resolve(term, scope)?,
            });
        }
        if matches!(op, Min | Max) && operands.len() == 1 {
            return Ok(operands.remove(0));
        }
        Ok(Expr::apply(op, operands))
    }
}
