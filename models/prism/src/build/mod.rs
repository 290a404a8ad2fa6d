//! Turns texts into a [`Machine`]: looks up names, checks types, and composes the modules.

mod actions;
mod modules;
mod monitors;
mod names;
mod observers;
mod paths;
mod watchers;

use std::collections::HashMap;

use oddsmill_base::Diagnostic;

use crate::expr::{Expr, Op, Type};
use crate::machine::{FIXED_SLOTS, Machine, SCORE, Statement};
use crate::sources::{Checked, Mistake, Span, Text};
use crate::spec::Spec;
use crate::syntax::{Doubts, File, Form, Parser, Property, Query, Term, Word};
pub(crate) use names::suited;
use names::{Layer, Meaning, Scope};

/// A path that only a trap can decide is given up sooner than one that a bound will end.
const UNBOUNDED_STEPS: u64 = 1_000_000;
const BOUNDED_STEPS: u64 = 100_000_000;

/// Narrows a machine to one event, and gives it a score.
pub(crate) struct Aim<'a> {
    pub event: &'a str,
    /// Without one, the score is the observer's, or is added later.
    pub score: Option<&'a Text>,
    pub observer: Option<&'a Text>,
}

pub(crate) fn build(spec: &Spec, aim: Option<&Aim<'_>>) -> Result<Machine, Diagnostic> {
    let machine = Machine { slots: FIXED_SLOTS.to_vec(), ..Machine::default() };
    let mut builder = Builder {
        spec,
        machine,
        names: Default::default(),
        labels: HashMap::new(),
        constants: Vec::new(),
        expanding: Vec::new(),
        depth: 0,
        nodes: 0,
        lacked_a_constant: false,
        doubts: Doubts::default(),
    };
    match builder.run(aim) {
        Ok(()) => Ok(Machine { doubts: builder.doubts.take(), ..builder.machine }),
        Err(mistake) => Err(builder.machine.sources.explain(mistake)),
    }
}

struct Builder<'a> {
    spec: &'a Spec,
    machine: Machine,
    names: [HashMap<String, Meaning>; 3],
    labels: HashMap<String, (Layer, Term)>,
    constants: Vec<names::Constant>,
    /// The constants, formulas and labels that are being expanded, innermost last.
    expanding: Vec<Span>,
    depth: usize,
    nodes: usize,
    /// The last mistake was only that a constant has no value.
    lacked_a_constant: bool,
    doubts: Doubts,
}

type Named = (String, Property);

/// A file's properties. Those without a name are `p1`, `p2` and so on, by their place in it.
fn named(file: &File) -> Vec<Named> {
    let name = |(index, property): (usize, &Property)| {
        let name = property.name.as_ref().map(|name| name.text.clone());
        (name.unwrap_or_else(|| format!("p{}", index + 1)), property.clone())
    };
    file.properties.iter().enumerate().map(name).collect()
}

impl Builder<'_> {
    fn parser<'t>(&mut self, text: &'t Text) -> Checked<Parser<'t>> {
        let mut parser = Parser::new(self.machine.sources.add(text), &text.text)?;
        parser.doubts = self.doubts.clone();
        Ok(parser)
    }

    fn run(&mut self, aim: Option<&Aim<'_>>) -> Checked<()> {
        let spec = self.spec;
        let model = self.parser(&spec.model)?.model()?;
        let observer = aim.and_then(|aim| aim.observer).or(spec.observer.as_ref());
        let observer = observer.map(|text| self.parser(text)?.observers()).transpose()?;
        let properties = spec.property_file.as_ref().map(|text| self.parser(text)?.properties());
        let properties = properties.transpose()?.unwrap_or_default();

        self.machine.continuous = model.continuous;
        self.declare(&model, Layer::Model)?;
        let modules = self.instantiate(&model)?;
        self.declare(&properties, Layer::Properties)?;
        if let Some(observer) = &observer {
            self.declare(observer, Layer::Observer)?;
        }
        let filed = named(&properties);
        let properties = self.choose(&filed)?;
        self.check_settings()?;

        self.add_modules(&model, &modules)?;
        self.add_actions(&model, &modules)?;
        if let Some(observer) = &observer {
            self.add_observers(observer)?;
        }
        self.check_unused(&model)?;
        match aim {
            Some(aim) => self.add_aim(aim, &properties, &model)?,
            None => self.add_outputs(&properties, &filed, &model)?,
        }
        self.put_idle_actions_last();
        let unbounded = self.machine.watchers.iter().any(|watcher| watcher.unbounded);
        let default = if unbounded { UNBOUNDED_STEPS } else { BOUNDED_STEPS };
        self.machine.max_steps = spec.max_steps.unwrap_or(default);
        Ok(())
    }

    fn add_outputs(&mut self, chosen: &[Named], filed: &[Named], model: &File) -> Checked<()> {
        for (name, property) in chosen {
            // A lone word that is no formula was probably meant for a property of the file.
            let with_names = |mistake: Mistake| match &property.query {
                Query::Probability(Term { form: Form::Name(word), span, .. })
                    if *span == property.span && *span == mistake.span =>
                {
                    mistake.suggest(word, filed.iter().map(|(name, _)| name))
                }
                _ => mistake,
            };
            for (name, values) in watchers::variants(name, property) {
                self.add_property(&name, property, &values, model).map_err(with_names)?;
            }
        }
        self.add_score_watcher()?;
        self.spec.trace.as_ref().map_or(Ok(()), |trace| self.add_trace(trace))
    }

    fn add_aim(&mut self, aim: &Aim<'_>, all: &[Named], model: &File) -> Checked<()> {
        let variants = all.iter().flat_map(|(name, property)| {
            watchers::variants(name, property).into_iter().map(move |variant| (variant, property))
        });
        let variants: Vec<_> = variants.collect();
        let event = aim.event.trim_matches('`');
        let Some(((name, values), property)) = variants.iter().find(|v| v.0.0 == event) else {
            let span = self.whole(&Text::new("event", event));
            let unknown = span.mistake(format!("`{event}` is not one of the model's properties"));
            return Err(unknown.suggest(event, variants.iter().map(|variant| &variant.0.0)));
        };
        if matches!(property.query, Query::Reward(..)) {
            let reward = property.span.mistake("a reward is not an event");
            return Err(reward.help("splitting estimates a probability, such as `P=? [ F x=9 ]`"));
        }
        let score = match (aim.score, aim.observer) {
            (Some(text), _) => {
                let term = self.parser(text)?.lone_expression()?;
                let score = self.resolve(&term, &Scope::of(Layer::Properties))?;
                Some((
                    if score.ty == Type::Bool { score.gives(Expr::int(1)) } else { score },
                    term.span,
                ))
            }
            (None, Some(_)) => self.observer_variable("score"),
            (None, None) => None,
        };
        self.add_property(name, property, values, model)?;
        if let Some((score, span)) = score {
            self.machine.set_score(score, span);
        }
        Ok(())
    }

    /// The span of all of a text that has not been read.
    fn whole(&mut self, text: &Text) -> Span {
        Span { source: self.machine.sources.add(text), start: 0, end: text.text.len() }
    }

    /// The properties to check, by the names of their outputs.
    fn choose(&mut self, filed: &[Named]) -> Checked<Vec<Named>> {
        if self.spec.properties.is_empty() {
            return Ok(filed.to_vec());
        }
        let mut chosen = Vec::new();
        for (name, text) in &self.spec.properties {
            let reference = text.text.trim().trim_matches('"');
            if let Some((_, property)) = filed.iter().find(|(name, _)| name == reference) {
                chosen.push((name.clone(), property.clone()));
                continue;
            }
            let mut own = self.parser(text)?.properties()?;
            self.declare(&own, Layer::Properties)?;
            if let Some(second) = own.properties.get(1) {
                let extra = second.span.mistake("expected one property, but another starts here");
                return Err(extra.help("is an operator missing before this?"));
            }
            let Some(property) = own.properties.pop() else {
                let empty = self.whole(text).mistake("expected a property");
                return Err(empty.help("write it like `P=? [ F<=10 x=1 ]`"));
            };
            chosen.push((name.clone(), property));
        }
        Ok(chosen)
    }

    /// A mistake in a part that nothing uses is still a mistake, though it needs no constants.
    fn check_unused(&mut self, model: &File) -> Checked<()> {
        let scope = Scope::of(Layer::Model);
        let items = model.rewards.iter().flat_map(|rewards| &rewards.items);
        let rewards =
            items.flat_map(|item| [(&item.guard, Type::Bool), (&item.value, Type::Double)]);
        let labels = model.labels.iter().map(|(_, term)| (term, Type::Bool));
        for (term, ty) in labels.chain(rewards) {
            self.if_defined(|this| this.typed(term, ty, &scope))?;
        }
        for (_, term) in &model.formulas {
            self.if_defined(|this| this.resolve(term, &scope))?;
        }
        Ok(())
    }

    fn if_defined<T>(&mut self, check: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<()> {
        self.lacked_a_constant = false;
        match check(self) {
            Err(mistake) if !self.lacked_a_constant => Err(mistake),
            _ => Ok(()),
        }
    }
}

fn declared_twice<T>(what: &str, name: &Word) -> Checked<T> {
    Err(name.span.mistake(format!("{what} `{}` is declared twice", name.text)))
}

impl Machine {
    /// The score comes first, so that the step which decides a path counts towards it.
    pub fn set_score(&mut self, score: Expr, span: Span) {
        let highest = Expr::slot(Type::Double, SCORE).with(Op::Max, score);
        self.on_entry.insert(0, Statement::Set(SCORE, highest));
        (self.scored, self.score_span) = (true, span);
    }
}
