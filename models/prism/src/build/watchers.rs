//! Gives each output its watcher: properties, rewards and the trace.

use oddsmill_base::Name;

use super::Builder;
use super::names::{Layer, Scope};
use crate::expr::{Expr, Op, Type};
use crate::machine::{DWELL, Statement, Watcher, Watching};
use crate::sources::{Checked, Span};
use crate::spec::{Recorded, Trace};
use crate::syntax::{Accrual, File, Form, Property, Query, Rewards, Term};

type Declared = Vec<(String, Expr)>;

/// The properties that a `declare` header makes, each with its name and its values.
pub(super) fn variants(name: &str, property: &Property) -> Vec<(String, Declared)> {
    let mut variants = vec![(name.to_owned(), Vec::new())];
    for (word, ty, values) in &property.declared {
        let extend = |(name, given): &(String, Declared), &value: &f64| {
            let suffix = format!("_{}{}", word.text, ty.value(value));
            let own = (word.text.clone(), Expr::constant(*ty, value));
            let name = if values.len() > 1 { name.clone() + &suffix } else { name.clone() };
            (name, given.iter().cloned().chain([own]).collect())
        };
        variants = variants.iter().flat_map(|old| values.iter().map(|v| extend(old, v))).collect();
    }
    variants
}

impl Builder<'_> {
    /// Returns its number and its value.
    pub(super) fn add_watcher(
        &mut self,
        name: &str,
        kind: Watching,
        atoms: Vec<Expr>,
        span: Span,
    ) -> Checked<(usize, Expr)> {
        let machine = &mut self.machine;
        if machine.watchers.iter().any(|watcher| &*watcher.name == name) {
            return Err(span.mistake(format!("there are two outputs named `{name}`")));
        }
        let (done, value) = (machine.new_slot(Type::Bool), machine.new_slot(Type::Double));
        machine.watchers.push(Watcher {
            name: name.into(),
            done,
            value,
            shown: Vec::new(),
            alarm: None,
            kind,
            atoms,
            unbounded: false,
            title: machine.sources.quote(span),
            threshold: None,
            span,
        });
        Ok((machine.watchers.len() - 1, Expr::slot(Type::Double, value)))
    }

    /// Gives each of a watcher's atoms a slot, and returns the statements that fill those.
    pub(super) fn show_atoms(&mut self, index: usize) -> Vec<Statement> {
        let atoms = self.machine.watchers[index].atoms.clone();
        let slots: Vec<_> = atoms.iter().map(|atom| self.machine.new_slot(atom.ty)).collect();
        self.machine.watchers[index].shown.clone_from(&slots);
        slots.into_iter().zip(atoms).map(|(slot, atom)| Statement::Set(slot, atom)).collect()
    }

    pub(super) fn add_property(
        &mut self,
        name: &str,
        property: &Property,
        declared: &Declared,
        model: &File,
    ) -> Checked<()> {
        let scope = Scope { declared: declared.clone(), ..Scope::of(Layer::Properties) };
        let index = match &property.query {
            Query::Probability(term) => self.add_formula(name, term, property.span, &scope)?,
            Query::Refused(mistake) if self.spec.properties.is_empty() => {
                let help = "name the properties to check; those without a name are `p1`, `p2`, ...";
                return Err(mistake.clone().help(help));
            }
            Query::Refused(mistake) => return Err(mistake.clone()),
            Query::Reward(choice, accrual) => {
                let rewards = self.rewards(choice.as_ref(), property.span, model, &scope)?;
                self.add_reward(name, rewards, accrual, property.span, &scope)?
            }
        };
        if let Some((op, term)) = &property.threshold {
            let threshold = self.fixed(term, Type::Double, &scope)?;
            let is_chance = threshold.as_constant().is_none_or(|p| (0.0..=1.0).contains(&p));
            if matches!(property.query, Query::Probability(_)) && !is_chance {
                return Err(term.span.mistake("a probability lies between 0 and 1"));
            }
            self.machine.watchers[index].threshold = Some((*op, threshold));
        }
        for (name, value) in declared {
            let value = value.ty.value(value.as_constant().unwrap_or_default());
            self.machine.watchers[index].title += &format!(", {name}={value}");
        }
        Ok(())
    }

    fn rewards<'f>(
        &mut self,
        choice: Option<&Term>,
        span: Span,
        model: &'f File,
        scope: &Scope,
    ) -> Checked<&'f Rewards> {
        let all = &model.rewards;
        let names = || all.iter().map(|rewards| rewards.name.as_ref().map(|name| &name.text));
        match choice {
            None => all.first().ok_or_else(|| span.mistake("the model has no rewards")),
            Some(Term { form: Form::Label(name), span, .. }) => {
                let index = names().position(|other| other == Some(name)).ok_or_else(|| {
                    let unknown = span.mistake(format!("the model has no rewards \"{name}\""));
                    unknown.suggest(name, names().flatten())
                })?;
                Ok(&all[index])
            }
            Some(term) => {
                let number = self.fixed(term, Type::Int, scope)?.as_constant().unwrap_or(0.0);
                (number as usize).checked_sub(1).and_then(|index| all.get(index)).ok_or_else(|| {
                    term.span.mistake(format!("the model's rewards go from 1 to {}", all.len()))
                })
            }
        }
    }

    fn add_reward(
        &mut self,
        name: &str,
        rewards: &Rewards,
        accrual: &Accrual,
        span: Span,
        scope: &Scope,
    ) -> Checked<usize> {
        let in_model = Scope::of(Layer::Model);
        let mut items = Vec::new();
        for item in &rewards.items {
            let guard = self.typed(&item.guard, Type::Bool, &in_model)?;
            // Sums of rewards are doubles, and must not overflow as ints would.
            let value = self.typed(&item.value, Type::Double, &in_model)?;
            let value = if value.ty == Type::Int {
                value.with(Op::Times, Expr::double(1.0))
            } else {
                value
            };
            items.push((item.action.as_ref().map(|action| &*action.text), guard.gives(value)));
        }
        let earned = |action: Option<&str>| {
            let own = items.iter().filter(|item| item.0 == action).map(|item| item.1.clone());
            Expr::apply(Op::Sum, own)
        };
        let is_some = |reward: &Expr| reward.as_constant() != Some(0.0);
        let (rate, continuous) = (earned(None), self.machine.continuous);
        let time_type = if continuous { Type::Double } else { Type::Int };
        let (kind, atoms, until) = match accrual {
            Accrual::Reaching(target) => {
                (Watching::Reaching, vec![self.typed(target, Type::Bool, scope)?], None)
            }
            Accrual::Cumulative(None) => {
                let mut earning = vec![rate.clone().with(Op::Unequal, Expr::int(0))];
                earning.extend(self.machine.actions.iter().map(|action| {
                    let earns = earned(Some(&action.label)).with(Op::Unequal, Expr::int(0));
                    action.guard.clone().with(Op::And, earns)
                }));
                (Watching::Total { rate: rate.clone() }, vec![Expr::apply(Op::Or, earning)], None)
            }
            Accrual::Cumulative(Some(time)) => {
                let until = self.bound(time, time_type, scope)?;
                (
                    Watching::Cumulative { rate: rate.clone(), until: until.clone() },
                    vec![],
                    Some(until),
                )
            }
            Accrual::Instant(time) => {
                let until = self.bound(time, time_type, scope)?;
                (Watching::Instant { rate: rate.clone() }, vec![], Some(until))
            }
        };
        let target = atoms.first().filter(|_| matches!(kind, Watching::Reaching)).cloned();
        let (index, sum) = self.add_watcher(name, kind, atoms, span)?;

        let machine = &mut self.machine;
        machine.watchers[index].unbounded = until.is_none();
        machine.timed |= continuous && (until.is_some() || is_some(&rate));
        let (slot, now, dwell) =
            (machine.watchers[index].value, machine.now(), Expr::slot(Type::Double, DWELL));
        let plus = |more: Expr| sum.clone().with(Op::Sum, more);
        let over = |time: Expr| rate.clone().with(Op::Times, time);
        let end = |when: Expr, value: Expr| {
            let decide = Statement::If(when, vec![Statement::Decide(index, value)], Vec::new());
            Statement::While(index, vec![decide])
        };
        let is_instant = matches!(accrual, Accrual::Instant(_));
        match until {
            None => machine.on_entry.extend(target.map(|target| end(target, sum.clone()))),
            Some(until) if continuous => {
                let left = until.clone().with(Op::Sum, Expr::apply(Op::Negate, [now.clone()]));
                let value = if is_instant { rate.clone() } else { plus(over(left)) };
                let passes = now.with(Op::Sum, dwell.clone()).with(Op::Greater, until);
                machine.on_leave.push(end(passes, value));
            }
            Some(until) => {
                let value = if is_instant { rate.clone() } else { sum.clone() };
                machine.on_entry.push(end(now.with(Op::AtLeast, until), value));
            }
        }
        if is_instant {
            return Ok(index);
        }
        let add = |more: Expr| Statement::While(index, vec![Statement::Set(slot, plus(more))]);
        if is_some(&rate) {
            machine.on_leave.push(add(if continuous { over(dwell) } else { rate.clone() }));
        }
        for action in &mut machine.actions {
            action.on_fire.extend(Some(earned(Some(&action.label))).filter(is_some).map(add));
        }
        Ok(index)
    }

    pub(super) fn add_trace(&mut self, trace: &Trace) -> Checked<()> {
        let scope = Scope::of(Layer::Properties);
        let texts = match &trace.of {
            Recorded::Variables => &[][..],
            Recorded::Fields(texts) => texts,
            Recorded::Value(text) => std::slice::from_ref(text),
        };
        let mut span = Span::default();
        let mut recorded: Vec<(Name, Expr)> = Vec::new();
        for text in texts {
            let term = self.parser(text)?.lone_expression()?;
            span = term.span;
            recorded
                .push((text.text.trim().trim_matches('"').into(), self.resolve(&term, &scope)?));
        }
        if texts.is_empty() {
            let variables = self.machine.model_variables().iter();
            recorded.extend(variables.map(|v| (v.name.clone(), Expr::slot(v.ty, v.slot))));
        }
        let (names, atoms) = recorded.into_iter().unzip();
        let fields = (!matches!(trace.of, Recorded::Value(_))).then_some(names);
        let kind = Watching::Trace { fields, steps: trace.steps };
        let (index, _) = self.add_watcher(&trace.name, kind, atoms, span)?;
        let mut show = self.show_atoms(index);
        show.push(Statement::Show(index));
        self.machine.on_entry.push(Statement::While(index, show));
        Ok(())
    }
}
