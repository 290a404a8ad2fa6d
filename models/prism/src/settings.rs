//! The keys of a `prism` model in a pipeline.

use oddsmill_base::files::Files;
use oddsmill_base::model::{ModelContext, ModelPlan, ModelSpec};
use oddsmill_base::node::{Content, Entry, Node};
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Diagnostic, Kind, Schema};

use crate::NAME;
use crate::build::build;
use crate::interpret::Walk;
use crate::machine::Watching;
use crate::sources::Text;
use crate::spec::{Recorded, Spec, Trace};
use crate::syntax::Doubt;

/// A path counts its steps in an int.
const MAX_STEPS: u64 = 2_000_000_000;
const MAX_TRACE: u64 = 100_000;
/// A generated model may have the same doubtful form on every line.
const MAX_DOUBTS: usize = 3;

const TRACE_KEYS: &[Key] = &[
    Key::new("name", Shape::Text, "The name of the output. By default, `states`."),
    Key::new(
        "of",
        Shape::List(&Shape::Text),
        "An expression, or a list of them for a record. By default, a record of all variables.",
    ),
    Key::new("steps", Shape::Count, "How many steps it follows. It lists one state more."),
];

pub(crate) const KEYS: &[Key] = &[
    Key::new(NAME, Shape::Text, "A DTMC or CTMC in the PRISM language or in RML."),
    Key::new(
        "properties",
        Shape::Map(&Shape::Text),
        "For each output, a property or the name of one in `property_file`.",
    ),
    Key::new(
        "property_file",
        Shape::Text,
        "Properties, constants and labels. Without `properties`, each property is an output.",
    ),
    Key::new("constants", Shape::Map(&Shape::Any), "Values for undefined constants."),
    Key::new("observer", Shape::Text, "An observer file. Its highest `score` is an output."),
    Key::new("trace", Shape::Keys(TRACE_KEYS), "Adds an output that lists the states of the path."),
    Key::new(
        "max_steps",
        Shape::Count,
        "A longer path is undecided. By default 1e6, or 1e8 if every property is bounded.",
    ),
    Key::new("compile", Shape::Bool, "`false` interprets the model: the same paths, but slower."),
];

fn written(name: &str, node: &Node) -> Result<Text, Diagnostic> {
    Ok(Text { place: Some(node.place.clone()), ..Text::new(name, node.read::<String>()?) })
}

fn file(settings: &Settings<'_>, key: &str, files: &dyn Files) -> Option<Text> {
    let source = settings.note(key, files.source(&settings.get::<String>(key)?))?;
    Some(Text::new(&source.name, &source.text))
}

fn trace(settings: &Settings<'_>) -> Option<Trace> {
    let settings = settings.nested("trace", TRACE_KEYS)?;
    let name = settings.get("name").unwrap_or_else(|| "states".to_owned());
    let text = |node: &Node| settings.problems.note(written("trace.of", node));
    let of = match settings.node("of") {
        None => Some(Recorded::Variables),
        Some(Node { content: Content::List(items), .. }) => {
            items.iter().map(text).collect::<Option<_>>().map(Recorded::Fields)
        }
        Some(node) => text(node).map(Recorded::Value),
    };
    settings.require::<u64>("steps", "100")?;
    let steps = settings.get_if("steps", "at most 100,000", |steps: &u64| *steps <= MAX_TRACE)?;
    Some(Trace { name, of: of?, steps: steps as usize })
}

pub(crate) fn plan(settings: &Settings<'_>, context: &ModelContext<'_>) -> Option<ModelPlan> {
    let (problems, files) = (settings.problems, context.files);
    let mistakes = problems.count();
    let model = file(settings, NAME, files);
    let property = |Entry { key, value, .. }: &Entry| {
        Some((key.to_string(), problems.note(written(&format!("properties.{key}"), value))?))
    };
    let constant =
        |Entry { key, value, .. }: &Entry| Some((key.to_string(), problems.note(value.read())?));
    let mut spec = Spec {
        property_file: file(settings, "property_file", files),
        properties: settings.entries("properties").iter().filter_map(property).collect(),
        observer: file(settings, "observer", files),
        trace: trace(settings),
        constants: settings.entries("constants").iter().filter_map(constant).collect(),
        inputs: context.inputs.names().map(str::to_owned).collect(),
        inputs_are_open: context.inputs.open,
        max_steps: settings.get_if("max_steps", "from 1 to 2e9", |n| (1..=MAX_STEPS).contains(n)),
        compile: settings.get("compile").unwrap_or(true),
        ..Spec::new(model?)
    };
    for Entry { key, key_place, .. } in settings.entries("constants") {
        if context.inputs.contains(key) {
            let twice = key_place.error(format!("`{key}` is set both here and by an input"));
            problems.add(twice.help("delete one of the two"));
        }
    }
    if problems.count() > mistakes {
        return None;
    }

    let machine = problems.note(build(&spec, None))?;
    if machine.watchers.is_empty() {
        let help = "add a property, like `properties: {fails: 'P=? [ F<=100 x=1 ]'}`";
        settings.refuse(NAME, "this model has no outputs", help);
        return None;
    }
    if machine.parameters.is_empty() {
        let started = machine.start(&[], &mut Walk::default());
        problems.note(started.map_err(|mistake| machine.sources.explain(mistake)))?;
    }
    for &(span, Doubt { advice, reading }) in machine.doubts.iter().take(MAX_DOUBTS) {
        problems.warn(format!("{advice} `{}`: {reading}.", machine.sources.quote(span)));
    }
    spec.inputs = machine.parameters.iter().map(|parameter| parameter.name.to_string()).collect();
    let mut outputs = Schema::default();
    for watcher in &machine.watchers {
        let kind = match watcher.kind {
            Watching::Formula { .. } => Kind::Bool,
            Watching::Trace { .. } => Kind::List,
            _ => Kind::Number,
        };
        outputs.set(watcher.name.clone(), Some(kind));
    }
    Some(ModelPlan { spec: ModelSpec::new(NAME, &spec), outputs })
}
