//! Trials: exact draws from a system, compiled once for each set of parameters.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use oddsmill_base::inference::Inference;
use oddsmill_base::model::{Batch, Failure, Halt, Model, Outputs, Watch};
use oddsmill_base::{Column, Name, Record, Value, seed};

use crate::calculus::sampler::Sampler;
use crate::cancel;
use crate::exact::{UNKNOWN, Var};
use crate::language::syntax::{Expr, Form, Meaning, Reference, System};
use crate::language::{Array, Fallible, Machine};
use crate::stream::Stream;
use crate::subject::{Subject, value};

/// A system with more variables than this is not unrolled if it is oriented as written.
const LONG: Var = 100_000;
/// The table entries of the compiled systems that are kept for parameters that may come again.
const KEPT_ENTRIES: usize = 1 << 22;
/// About how many variables are drawn in a millisecond.
const BETWEEN_LOOKS: usize = 50_000;

/// An output for each visible variable or array.
pub fn default_outputs(system: &System) -> Vec<(Name, Expr)> {
    let output = |reference: &Reference| {
        let Reference { name, place, indices, .. } = reference;
        let is_array =
            matches!(system.scope.names.get(name), Some(Meaning::Variable { axes: 1.., .. }));
        let form = if is_array && indices.is_empty() { Form::Elements } else { Form::Variable };
        let name = if indices.is_empty() { name.clone() } else { place.text().into() };
        (name, Expr::new(form(reference.clone()), place.clone()))
    };
    let mut seen = std::collections::BTreeSet::new();
    system.visible.iter().map(output).filter(|(name, _)| seen.insert(name.clone())).collect()
}

/// Where an output comes from.
pub enum Source {
    /// An array, or one variable.
    Array(Array),
    /// A formula over these variables.
    Formula(Vec<Var>),
}

impl Source {
    pub fn of(machine: &mut Machine, expr: &Expr) -> Fallible<Self> {
        Ok(match &expr.form {
            Form::Elements(reference) => Self::Array(machine.arrays[reference.slot].clone()),
            Form::Variable(reference) => {
                let first = machine.variable(reference)?;
                Self::Array(Array {
                    first,
                    extents: Vec::new(),
                    ..machine.arrays[reference.slot].clone()
                })
            }
            _ => Self::Formula(machine.reads(expr)?),
        })
    }

    fn variables(&self) -> impl Iterator<Item = Range<Var>> {
        let (array, others) = match self {
            Self::Array(array) => (Some(array.variables()), &[][..]),
            Self::Formula(variables) => (None, &variables[..]),
        };
        array.into_iter().chain(others.iter().map(|&variable| variable..variable + 1))
    }

    fn value(
        &self,
        machine: &mut Machine,
        expr: &Expr,
        read: impl Fn(Var) -> u32,
    ) -> Fallible<Value> {
        match self {
            Self::Array(array) => Ok(value(array, &machine.program, &read)),
            Self::Formula(variables) if variables.iter().any(|&v| read(v) == UNKNOWN) => {
                Ok(Value::Undecided)
            }
            Self::Formula(_) => {
                machine.refuel();
                Ok(machine.eval(expr, &read)?.to_value(&machine.program))
            }
        }
    }
}

enum Method {
    Compiled(Box<Sampler>),
    Streamed(Stream),
}

/// The system for one set of parameters.
struct Ready {
    machine: Machine,
    sources: Vec<Source>,
    method: Method,
}

impl Ready {
    fn new(subject: &Subject, outputs: &[(Name, Expr)], parameters: &Record) -> Fallible<Self> {
        let mut machine = subject.machine(parameters)?;
        let sources = outputs.iter().map(|(_, expr)| Source::of(&mut machine, expr));
        let sources: Vec<Source> = sources.collect::<Fallible<_>>()?;
        let is_long = machine.layout.count > LONG && subject.evidence.is_empty();
        let stream =
            is_long.then(|| Stream::new(&mut machine, sources.iter().flat_map(Source::variables)));
        let method = match stream.flatten() {
            Some(stream) => Method::Streamed(stream),
            None => Method::Compiled(subject.sampler(&mut machine, parameters)?.into()),
        };
        Ok(Self { machine, sources, method })
    }

    fn entries(&self) -> usize {
        match &self.method {
            Method::Compiled(sampler) => 1024 + sampler.entries(),
            Method::Streamed(_) => KEPT_ENTRIES,
        }
    }
}

pub struct Drawer {
    subject: Arc<Subject>,
    outputs: Vec<(Name, Expr)>,
    ready: BTreeMap<Record, Ready>,
    kept_entries: usize,
    states: Vec<u32>,
}

impl Drawer {
    pub fn new(subject: Subject, outputs: Vec<(Name, Expr)>) -> Self {
        Self {
            subject: Arc::new(subject),
            outputs,
            ready: BTreeMap::new(),
            kept_entries: 0,
            states: Vec::new(),
        }
    }

    /// Adds a value to each of `columns`, and returns how many variables it drew and the trial's
    /// failure if it has one. Returns `None` if it was cancelled.
    fn trial(
        &mut self,
        parameters: &Record,
        noise: seed::Stream,
        watch: &dyn Watch,
        columns: &mut [Vec<Value>],
    ) -> Fallible<Option<(usize, Option<Failure>)>> {
        if self.kept_entries > KEPT_ENTRIES && !self.ready.contains_key(parameters) {
            self.ready.clear();
            self.kept_entries = 0;
        }
        let mut work = 1;
        let Ready { machine, sources, method } = match self.ready.entry(parameters.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(vacant) => {
                let compile = || Ready::new(&self.subject, &self.outputs, parameters);
                let Some(ready) = cancel::watched(watch, compile).transpose()? else {
                    return Ok(None);
                };
                self.kept_entries += ready.entries();
                work = BETWEEN_LOOKS;
                vacant.insert(ready)
            }
        };
        let mut position = 0;
        let uniform = || {
            position += 1;
            noise.uniform(position)
        };
        match method {
            Method::Compiled(sampler) => sampler
                .draw(&mut self.states, uniform)
                .map_err(|wide| machine.layout.too_wide(wide, machine.memory))?,
            Method::Streamed(stream) => {
                if !stream.draw(machine, &|| !watch.is_cancelled(), uniform) {
                    return Ok(None);
                }
            }
        }
        let mut failure = None;
        for ((source, (name, expr)), column) in sources.iter().zip(&self.outputs).zip(columns) {
            let value = match method {
                Method::Compiled(_) => {
                    source.value(machine, expr, |variable| self.states[variable as usize])
                }
                Method::Streamed(stream) => {
                    source.value(machine, expr, |variable| stream.state(variable))
                }
            };
            column.push(value.unwrap_or_else(|problem| {
                let reason = format!("the output `{name}` has no value");
                failure.get_or_insert(Failure { reason, detail: problem.to_string() });
                Value::Missing
            }));
        }
        Ok(Some((work + machine.layout.count as usize, failure)))
    }
}

impl Model for Drawer {
    fn run(&mut self, batch: &Batch, watch: &dyn Watch) -> Result<Outputs, Halt> {
        let input = |name: Name| Some((batch.inputs.column(&name)?, name));
        let inputs: Vec<_> = self.subject.parameters().into_iter().filter_map(input).collect();
        let noise = seed::Stream::new(0).named("sig");
        let mut columns = vec![Vec::new(); self.outputs.len()];
        let (mut failures, mut trials, mut work) = (Vec::new(), 0, 0);
        for (row, &seed) in batch.seeds.iter().enumerate() {
            let parameters: Record =
                inputs.iter().map(|(column, name)| (name.clone(), column.get(row))).collect();
            let outcome = match parameters.iter().find(|(_, value)| value.kind().is_none()) {
                Some((name, _)) => {
                    columns.iter_mut().for_each(|column| column.push(Value::Missing));
                    Ok(Some((1, Some(Failure::new(format!("the input `{name}` is missing"))))))
                }
                None => self.trial(&parameters, noise.child(seed.into()), watch, &mut columns),
            };
            let outcome =
                outcome.map_err(|problem| self.subject.in_context(*problem, &parameters))?;
            let Some((drawn, failure)) = outcome else { break };
            failures.extend(failure.map(|failure| (row, failure)));
            (trials, work) = (trials + 1, work + drawn);
            if work >= BETWEEN_LOOKS {
                work = 0;
                if watch.should_pause() {
                    break;
                }
            }
        }
        // A missing number would become NaN in a compact column, which is a second failure.
        let column = |values| {
            if failures.is_empty() { Column::from_values(values) } else { Column::Values(values) }
        };
        let names = self.outputs.iter().map(|(name, _)| name.clone());
        let columns = names.zip(columns.into_iter().map(column)).collect();
        Ok(Outputs::Columns { trials, columns, failures })
    }

    fn inference(&self) -> Option<Arc<dyn Inference>> {
        Some(self.subject.clone())
    }
}
