//! Copies renamed and instantiated modules, and builds their variables and commands.

use super::names::{Layer, Meaning, Scope};
use super::{Builder, declared_twice};
use crate::expr::{Expr, Op, Type};
use crate::machine::{Assignment, Branch, Command, DWELL, Owner, Statement, Variable};
use crate::sources::Checked;
use crate::syntax::{self, Body, Definition, File, Form, Module, Term, Word};

/// A module's text, and how its names read in this copy of it.
#[derive(Clone)]
pub(super) struct Copy<'a> {
    pub name: &'a Word,
    pub body: &'a Body,
    pub scope: Scope,
    /// The variables that stand for parameters.
    passed: Vec<syntax::Variable>,
    is_template: bool,
}

impl Builder<'_> {
    /// The modules that run: all but the templates.
    pub(super) fn instantiate<'f>(&mut self, file: &'f File) -> Checked<Vec<Copy<'f>>> {
        let mut copies: Vec<Option<Copy<'f>>> = vec![None; file.modules.len()];
        let mut numbers = std::collections::HashMap::new();
        for (index, Module { name, definition }) in file.modules.iter().enumerate() {
            if numbers.insert(&name.text, index).is_some() {
                return declared_twice("the module", name);
            }
            if let Definition::Written(body) = definition {
                let (scope, is_template) = (Scope::of(Layer::Model), body.parameters.is_some());
                copies[index] = Some(Copy { name, body, scope, passed: Vec::new(), is_template });
            }
        }
        for (index, Module { name, definition }) in file.modules.iter().enumerate() {
            let Definition::Copied { of, renames, arguments } = definition else { continue };
            let Some(original) = numbers.get(&of.text).and_then(|&index| copies[index].clone())
            else {
                let unknown = of.span.mistake(format!("unknown module `{}`", of.text));
                return Err(
                    unknown.suggest(&of.text, copies.iter().flatten().map(|c| &c.name.text))
                );
            };
            let copy = renamed(Copy { name, ..original }, renames)?;
            copies[index] = Some(match arguments {
                Some(arguments) => self.instance(copy, arguments)?,
                None => copy,
            });
        }
        Ok(copies.into_iter().flatten().filter(|copy| !copy.is_template).collect())
    }

    fn instance<'f>(&mut self, mut copy: Copy<'f>, arguments: &[Term]) -> Checked<Copy<'f>> {
        let parameters = copy.body.parameters.as_deref().unwrap_or_default();
        if parameters.len() != arguments.len() {
            let (wanted, given) = (parameters.len(), arguments.len());
            return Err(copy
                .name
                .span
                .mistake(format!("expected {wanted} arguments, not {given}")));
        }
        let variables = copy.body.variables.iter().map(|variable| &variable.name);
        for own in variables.chain(parameters.iter().map(|parameter| &parameter.variable.name)) {
            let name = format!("{}.{}", copy.name.text, copy.scope.renamed(&own.text));
            copy.scope.renames.insert(own.text.clone(), name);
        }
        copy.passed.clear();
        for (syntax::Parameter { variable, is_constant }, argument) in
            parameters.iter().zip(arguments)
        {
            // An argument is read outside the module, so each is the value of a constant.
            let mut text = copy.scope.renamed(&variable.name.text).to_owned();
            if !is_constant {
                text += " at first";
                let mut init = argument.clone();
                init.form = Form::Name(text.clone());
                copy.passed.push(syntax::Variable { init: Some(init), ..variable.clone() });
            }
            let (name, value) = (Word { text, span: argument.span }, Some(argument.clone()));
            self.declare_constant(syntax::Constant { name, ty: variable.ty, value }, Layer::Model)?;
        }
        Ok(Copy { is_template: false, ..copy })
    }

    pub(super) fn add_modules(&mut self, file: &File, modules: &[Copy<'_>]) -> Checked<()> {
        let outside = Scope::of(Layer::Model);
        let mut variables: Vec<_> =
            file.globals.iter().map(|v| (v, &outside, Owner::Global)).collect();
        for (index, module) in modules.iter().enumerate() {
            self.machine.modules.push(module.name.text.clone());
            let owner = Owner::Module(index);
            for variable in module.passed.iter().chain(&module.body.variables) {
                let name = module.scope.renamed(&variable.name.text);
                if !module.scope.renames.is_empty() && name == variable.name.text {
                    let message = format!("this module must rename the variable `{name}`");
                    return Err(module.name.span.mistake(message));
                }
                variables.push((variable, &module.scope, owner));
            }
        }
        self.add_variables(&variables)?;
        if let Some(term) = &file.initial {
            if let Some(init) = variables.iter().find_map(|(variable, ..)| variable.init.as_ref()) {
                let both = "a model with an `init ... endinit` block cannot also have this `init`";
                return Err(init.span.mistake(both));
            }
            self.machine.initial = Some((self.typed(term, Type::Bool, &outside)?, term.span));
        }
        self.machine.ticks = self.ticks(0);
        Ok(())
    }

    /// Advances the clocks among the variables from the `first` on.
    pub(super) fn ticks(&mut self, first: usize) -> Vec<Statement> {
        let clocks = self.machine.variables[first..].iter().filter(|variable| variable.is_clock);
        let later =
            |slot| Expr::slot(Type::Double, slot).with(Op::Sum, Expr::slot(Type::Double, DWELL));
        let ticks: Vec<_> =
            clocks.map(|clock| Statement::Set(clock.slot, later(clock.slot))).collect();
        self.machine.timed |= self.machine.continuous && !ticks.is_empty();
        ticks
    }

    pub(super) fn add_variables(
        &mut self,
        all: &[(&syntax::Variable, &Scope, Owner)],
    ) -> Checked<()> {
        let first = self.machine.variables.len();
        for &(written, scope, owner) in all {
            let syntax::Variable { ty, is_clock, .. } = *written;
            let span = written.name.span;
            let name = Word { text: scope.renamed(&written.name.text).to_owned(), span };
            self.count(100, span)?;
            self.declare_name(&name, Meaning::Variable(self.machine.variables.len()), scope.layer)?;
            let (name, slot) = (name.text.into(), self.machine.new_slot(ty));
            let init = Expr::constant(ty, 0.0);
            let variable = Variable { name, slot, ty, range: None, init, owner, is_clock, span };
            self.machine.variables.push(variable);
        }
        self.check_constants()?;
        for (index, &(written, scope, owner)) in (first..).zip(all) {
            if let Some([low, high]) = &written.range {
                let span = low.span.to(high.span);
                let (low, high) =
                    (self.fixed(low, Type::Int, scope)?, self.fixed(high, Type::Int, scope)?);
                self.require(
                    low.clone().with(Op::AtMost, high.clone()),
                    span,
                    "this range is empty",
                )?;
                self.machine.variables[index].init = low.clone();
                self.machine.variables[index].range = Some([low, high]);
            }
            let Some(term) = &written.init else { continue };
            // An observer never sees the initial state, except here.
            self.machine.variables[index].init = match owner {
                Owner::Observer => self.typed(term, written.ty, scope)?,
                _ => self.fixed(term, written.ty, scope)?,
            };
            let Variable { range, init, .. } = &self.machine.variables[index];
            if let (Some([low, high]), false) = (range.clone(), owner == Owner::Observer) {
                let inside = low
                    .with(Op::AtMost, init.clone())
                    .with(Op::And, init.clone().with(Op::AtMost, high));
                self.require(
                    inside,
                    term.span,
                    "this initial value is out of the variable's range",
                )?;
            }
        }
        Ok(())
    }

    /// Checks a condition on constants now, or for each trial if it depends on the inputs.
    pub(super) fn require(
        &mut self,
        condition: Expr,
        span: crate::sources::Span,
        or: &'static str,
    ) -> Checked<()> {
        match condition.as_constant() {
            Some(0.0) => return Err(span.mistake(or)),
            Some(_) => {}
            None => self.machine.requirements.push((condition, span, or)),
        }
        Ok(())
    }

    pub(super) fn assignments(
        &mut self,
        written: &[(Word, Term)],
        scope: &Scope,
        writer: Owner,
    ) -> Checked<Vec<Assignment>> {
        let mut assignments: Vec<Assignment> = Vec::new();
        for (word, term) in written {
            let name = scope.renamed(&word.text);
            let refuse = |why: &str| Err(word.span.mistake(format!("`{name}` {why}")));
            let variable = match self.meaning(name, scope) {
                Some((_, Meaning::Variable(index))) => *index,
                Some(_) => return refuse("is not a variable, so it cannot be updated"),
                None => return Err(self.unknown(name, word.span, scope)),
            };
            let Variable { ty, owner, is_clock, .. } = self.machine.variables[variable];
            if writer == Owner::Observer && owner != writer {
                return refuse("belongs to the model, which an observer can only read");
            } else if owner != writer && owner != Owner::Global {
                return refuse("belongs to another module, which alone can update it");
            } else if assignments.iter().any(|earlier| earlier.variable == variable) {
                return refuse("is updated twice at once");
            }
            let mut value = self.typed(term, ty, scope)?;
            if is_clock && writer != Owner::Observer {
                // The step's time is added to every clock afterwards.
                value =
                    value.with(Op::Sum, Expr::apply(Op::Negate, [Expr::slot(Type::Double, DWELL)]));
            }
            assignments.push(Assignment { variable, value });
        }
        Ok(assignments)
    }

    /// Returns the numbers of the commands that it made.
    pub(super) fn add_command(
        &mut self,
        written: &syntax::Command,
        scope: &Scope,
        module: usize,
    ) -> Checked<std::ops::Range<usize>> {
        let guard = self.typed(&written.guard, Type::Bool, scope)?;
        let mut branches = Vec::new();
        for update in &written.updates {
            let weight = update.weight.as_ref().map(|term| self.typed(term, Type::Double, scope));
            let probability =
                Expr::apply(Op::Weight, [weight.transpose()?.unwrap_or(Expr::int(1))]);
            let assignments =
                self.assignments(&update.assignments, scope, Owner::Module(module))?;
            branches.push(Branch { probability, assignments });
        }
        self.count(4 * guard.size() * branches.len(), written.span)?;
        let command = |rate: Expr, branches| {
            let (guard, weight) = (guard.clone(), guard.clone().gives(rate.clone()));
            Command { module, guard, rate, weight, branches, span: written.span }
        };
        let (first, certain) = (self.machine.commands.len(), Expr::double(1.0));
        if self.machine.continuous {
            self.machine.commands.extend(branches.into_iter().map(|branch| {
                let Branch { probability: rate, assignments } = branch;
                command(rate, vec![Branch { probability: certain.clone(), assignments }])
            }));
        } else {
            self.machine.commands.push(command(certain, branches));
        }
        Ok(first..self.machine.commands.len())
    }
}

fn renamed<'f>(mut copy: Copy<'f>, pairs: &[[Word; 2]]) -> Checked<Copy<'f>> {
    let mut own = Scope::of(Layer::Model);
    for [old, new] in pairs {
        if own.renames.insert(old.text.clone(), new.text.clone()).is_some() {
            return Err(old.span.mistake(format!("`{}` is renamed twice", old.text)));
        }
    }
    // A copy of a copy has both renamings, one after the other.
    let earlier = std::mem::replace(&mut copy.scope, own.clone()).renames;
    copy.scope
        .renames
        .extend(earlier.into_iter().map(|(old, new)| (old, own.renamed(&new).into())));
    Ok(copy)
}
