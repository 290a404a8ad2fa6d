//! The `sig` and `network` models of a pipeline.

use std::sync::Arc;

use oddsmill_base::diagnostic::Source;
use oddsmill_base::inference::Observation;
use oddsmill_base::model::{
    Halt, Host, ModelContext, ModelKind, ModelPlan, ModelSpec, Opened, Parameters,
};
use oddsmill_base::node::Node;
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Column, Diagnostic, Kind, Name, Problems, Schema, Value};
use serde::{Deserialize, Serialize};

use crate::draw::{Drawer, default_outputs};
use crate::exact::Memory;
use crate::language::syntax::{Expr, Form, Meaning};
use crate::language::{Machine, unset};
use crate::subject::{Subject, memory, strictly};

const SIG: &str = "sig";
const NETWORK: &str = "network";

const OUTPUTS: Key = Key::new(
    "outputs",
    Shape::Map(&Shape::Text),
    "A SIG expression for each output, such as `X[N]` or `max(X)`. By default, every variable.",
);
const EVIDENCE: Key = Key::new(
    "evidence",
    Shape::Map(&Shape::Any),
    "The states of some variables. Every draw and every answer is conditioned on them.",
);
const MAX_MEMORY: Key = Key::new(
    "max_memory",
    Shape::Text,
    "The most that its tables may take; a wider model is refused. By default, `4GiB`.",
);

pub const MODELS: &[ModelKind] = &[
    ModelKind {
        name: SIG,
        keys: &[
            Key::new(SIG, Shape::Text, "A file of SIG systems. Each trial is an exact draw."),
            Key::new("system", Shape::Text, "Which of the file's systems. By default, the last."),
            OUTPUTS,
            EVIDENCE,
            MAX_MEMORY,
        ],
        external: false,
        plan: |settings, context| plan(SIG, settings, context),
        open,
    },
    ModelKind {
        name: NETWORK,
        keys: &[
            Key::new(NETWORK, Shape::Text, "A BIF or UAI file. Each trial is an exact draw."),
            OUTPUTS,
            EVIDENCE,
            MAX_MEMORY,
        ],
        external: false,
        plan: |settings, context| plan(NETWORK, settings, context),
        open,
    },
];

#[derive(Serialize, Deserialize)]
struct Recipe {
    file: String,
    text: String,
    system: Name,
    outputs: Vec<(Name, String)>,
    evidence: Vec<(String, Arc<Column>)>,
    max_memory: u64,
}

fn plan(kind: &str, settings: &Settings<'_>, context: &ModelContext<'_>) -> Option<ModelPlan> {
    let problems = settings.problems;
    let mistakes = problems.count();
    let file: Option<String> =
        settings.require(kind, if kind == SIG { "buffer.sig" } else { "alarm.bif" });
    let memory = problems.note(memory(settings.node("max_memory"))).unwrap_or(Memory::DEFAULT);
    let evidence =
        settings.entries("evidence").iter().filter_map(|e| problems.note(Observation::read(e)));
    let evidence: Vec<Observation> = evidence.collect();
    let source = settings.note(kind, context.files.source(&file?))?;
    let subject = Subject::read(&source, kind == NETWORK, settings.node("system"), memory);
    let mut subject = subject.map_err(|all| problems.extend(all)).ok()?;
    subject.evidence = evidence;

    let written =
        settings.entries("outputs").iter().map(|entry| (entry.key.clone(), entry.value.clone()));
    let written: Vec<(Name, Node)> = written.collect();
    let outputs = outputs(&subject, &written, problems);
    let machine = check_parameters(&subject, context.inputs, problems);
    let outputs = schema(&subject, machine.as_ref(), &outputs);

    let text = |node: &Node| node.text().unwrap_or_default().to_owned();
    let recipe = Recipe {
        file: source.name.clone(),
        text: source.text.clone(),
        system: subject.system().name.text.clone(),
        outputs: written.iter().map(|(name, node)| (name.clone(), text(node))).collect(),
        evidence: subject
            .evidence
            .iter()
            .map(|seen| (text(&seen.variable), seen.states.clone()))
            .collect(),
        max_memory: memory.0,
    };
    let plan = || ModelPlan { spec: ModelSpec::new(kind, &recipe), outputs };
    (problems.count() == mistakes).then(|| plan().taking(parameters(&subject)))
}

/// What inputs can set, and what they cannot though it has a name.
fn parameters(subject: &Subject) -> Parameters {
    let mut all = Parameters::default();
    for (word, has_default) in subject.settable() {
        if has_default { &mut all.optional } else { &mut all.required }.push(word.text.clone());
    }
    let main = subject.system();
    let fixed = "it is a variable, so to fix its state use `evidence`";
    all.out_of_reach.extend(main.scope.variables().map(|name| (name.clone(), fixed)));
    for system in &subject.program.systems {
        for (position, (word, _)) in system.scope.constants().enumerate() {
            let help = match position < system.parameters {
                true if std::ptr::eq(system, main) => continue,
                true => "it belongs to another system, so give this one a parameter to pass on",
                false => "it is a constant inside a system, so make it a parameter",
            };
            all.out_of_reach.push((word.text.clone(), help));
        }
    }
    all
}

/// Where no input sets a parameter, the declarations and the evidence can be checked already.
/// It then gives the system that every trial will have.
fn check_parameters(subject: &Subject, inputs: &Schema, problems: &Problems) -> Option<Machine> {
    let is_set = |name: &str| inputs.open || inputs.contains(name);
    if subject.settable().any(|(word, _)| is_set(&word.text)) {
        let absent = subject.settable().filter(|(word, default)| !default && !is_set(&word.text));
        problems.extend(absent.map(|(word, _)| unset(word)));
        return None;
    }
    let mut machine = problems.note(subject.machine(&Vec::new()).map_err(|p| *p))?;
    if !subject.evidence.is_empty() {
        subject.observe(&mut machine, &[], problems);
    }
    Some(machine)
}

fn outputs(subject: &Subject, written: &[(Name, Node)], problems: &Problems) -> Vec<(Name, Expr)> {
    if written.is_empty() {
        return default_outputs(subject.system());
    }
    let read = |(name, node): &(Name, Node)| {
        Some((name.clone(), subject.program.expression(subject.system(), node, problems)?))
    };
    written.iter().filter_map(read).collect()
}

/// Without a `machine` the domains are not known, and a named state may be any of the file's.
fn schema(subject: &Subject, machine: Option<&Machine>, outputs: &[(Name, Expr)]) -> Schema {
    let typed = outputs.iter().map(|(name, expr)| (name.clone(), kind_of(subject, expr)));
    let (mut schema, program) = (Schema::closed(typed.collect()), &subject.program);
    for (name, expr) in outputs.iter().filter(|it| kind_of(subject, &it.1) == Some(Kind::Text)) {
        let labels = match (&expr.form, machine) {
            (Form::Variable(reference), Some(machine)) => {
                let states = machine.arrays[reference.slot].domain.values();
                let text = |value| if let Value::Text(text) = value { Some(text) } else { None };
                states.filter_map(|state| text(state.to_value(program))).collect()
            }
            _ => program.states.iter().cloned().collect(),
        };
        schema.set_labels(name.clone(), labels);
    }
    schema
}

fn kind_of(subject: &Subject, expr: &Expr) -> Option<Kind> {
    let Form::Variable(reference) = &expr.form else { return None };
    match subject.system().scope.names.get(&reference.name) {
        Some(Meaning::Variable { kind, .. }) => *kind,
        _ => None,
    }
}

fn open(spec: &ModelSpec, _: &Host<'_>) -> Opened {
    let Recipe { file, text, system, outputs: written, evidence, max_memory } = spec.body()?;
    let (source, system) = (Source::new(file, text), Node::scalar("system", &system));
    let subject = Subject::read(&source, spec.kind == NETWORK, Some(&system), Memory(max_memory));
    let all =
        |problems: Vec<Diagnostic>| problems.iter().map(ToString::to_string).collect::<Vec<_>>();
    let mut subject = subject.map_err(|problems| Halt::BadInput(all(problems).join("\n\n")))?;
    for (variable, states) in evidence {
        let variable = Node::scalar("evidence", &variable);
        subject.evidence.push(Observation { written: variable.clone(), variable, states });
    }
    let node = |(name, text): (Name, String)| {
        (name.clone(), Node::scalar(&format!("outputs.{name}"), &text))
    };
    let written: Vec<(Name, Node)> = written.into_iter().map(node).collect();
    let outputs = strictly(|problems| outputs(&subject, &written, problems)).map_err(|p| *p)?;
    Ok(Box::new(Drawer::new(subject, outputs)))
}
