//! Reads the `stages` of a pipeline, one after another.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use oddsmill_base::diagnostic::Place;
use oddsmill_base::files::Files;
use oddsmill_base::inputs::Inputs;
use oddsmill_base::model::{Conditions, Halt, ModelSpec, Opened};
use oddsmill_base::node::{Content, Node};
use oddsmill_base::operator::{Feed, ModelRef, Operator, Origin, StageContext, StageKind, Table};
use oddsmill_base::seed::Stream;
use oddsmill_base::settings::Settings;
use oddsmill_base::{Block, Diagnostic, Name, Problems, Schema};

use super::folder::Folder;
use super::models::{self, Declared};
use super::unread::Use;
use super::{Stage, keys};
use crate::Catalog;
use crate::graph::{Graph, Recipe, Simulation, TableId, TableNode};
use crate::key::Key;

/// What the stages so far have made.
pub(super) struct Planner<'a> {
    pub catalog: &'a Catalog,
    pub root: &'a Path,
    pub folder: &'a Folder,
    pub problems: &'a Problems,
    pub threads: usize,
    pub stream: Stream,
    pub inputs: Inputs,
    /// A model with a mistake is `None`.
    pub models: Vec<(Name, Option<Declared<'a>>)>,
    /// The names of all stages, later ones too.
    pub names: Vec<String>,
    pub stages: Vec<Stage>,
    /// By position. A table stage with a mistake is `None`, and an analysis is absent.
    pub tables: BTreeMap<usize, Option<Table>>,
    pub graph: Graph,
    pub loaded: BTreeMap<TableId, Block>,
    /// What was assumed of the loaded files.
    pub notes: Vec<String>,
    /// The stages that the one being read has referred to.
    pub used: RefCell<BTreeSet<usize>>,
    /// The models that have been planned at least once.
    pub planned: RefCell<BTreeSet<Name>>,
    pub uses: RefCell<Vec<Use>>,
}

/// A stage's kind, the place of that word, and its settings.
pub(super) fn parts(stage: &Node) -> Result<(Name, Place, Node), Diagnostic> {
    match &stage.content {
        Content::Scalar { text, .. } => {
            let nothing = Node { place: stage.place.clone(), content: Content::Empty };
            Ok((text.as_str().into(), stage.place.clone(), nothing))
        }
        Content::Map(entries) if entries.len() == 1 => {
            Ok((entries[0].key.clone(), entries[0].key_place.clone(), entries[0].value.clone()))
        }
        Content::Map(entries) if entries.len() > 1 => Err((entries[1].key_place)
            .error(format!(
                "`{}` stands beside `{}`, not inside it",
                entries[1].key, entries[0].key
            ))
            .help("indent a stage's keys further than its kind, and start each stage with `- `")),
        _ => Err(stage.expected("a stage").help("write it like `- sample: {trials: 1000}`")),
    }
}

/// A stage without a name has that of its kind, numbered if that is taken: `derive`, `derive_2`.
pub(super) fn names(stages: &[Node]) -> Vec<String> {
    let written = |stage: &Node| {
        let Ok((kind, _, settings)) = parts(stage) else { return (String::new(), None) };
        let name = settings.entries().unwrap_or_default().iter().find(|e| &*e.key == "name");
        (kind.to_string(), name.and_then(|entry| entry.value.text()).map(str::to_owned))
    };
    let written: Vec<_> = stages.iter().map(written).collect();
    let mut taken: BTreeSet<String> = written.iter().filter_map(|stage| stage.1.clone()).collect();
    let mut counts = BTreeMap::<String, usize>::new();
    let mut fresh = |kind: String| loop {
        let count = counts.entry(kind.clone()).or_default();
        *count += 1;
        let name = if *count == 1 { kind.clone() } else { format!("{kind}_{count}") };
        if taken.insert(name.clone()) {
            break name;
        }
    };
    written.into_iter().map(|(kind, name)| name.unwrap_or_else(|| fresh(kind))).collect()
}

/// Reads a `name` key. A name becomes part of a file's name.
pub(super) fn name(settings: &Settings<'_>) -> Option<String> {
    let is_fit = |name: &String| {
        let is_odd = |c: char| c.is_control() || matches!(c, '/' | '\\');
        !matches!(name.trim(), "" | "." | "..") && name.len() <= 200 && !name.contains(is_odd)
    };
    settings.get_if("name", "up to 200 bytes long, and fit to name a file: no `/` or `\\`", is_fit)
}

impl Planner<'_> {
    pub fn add(&mut self, node: &Node) {
        let position = self.stages.len();
        let mut stage = Stage {
            name: self.names[position].as_str().into(),
            kind: "",
            place: node.place.clone(),
            from: Vec::new(),
            operator: None,
            feeds: Vec::new(),
            warnings: Vec::new(),
        };
        if let Some((kind, place, body)) = self.problems.note(parts(node)) {
            stage.place = place;
            self.read(&kind, &body, &mut stage);
        }
        if stage.kind.is_empty() {
            self.tables.insert(position, None);
        }
        self.problems.take_warnings().into_iter().for_each(|warning| stage.warn(warning));
        stage.from = self.used.take().into_iter().collect();
        self.stages.push(stage);
    }

    fn read(&mut self, kind: &str, body: &Node, stage: &mut Stage) {
        let table = keys::TABLES.iter().find(|other| other.name == kind);
        let analysis = self.catalog.stages.iter().find(|other| other.name == kind);
        let (kind, lists) = match (table, analysis) {
            (Some(table), _) => (table.name, table.keys.to_vec()),
            (None, Some(analysis)) => (analysis.name, vec![analysis.keys]),
            (None, None) => {
                let known = keys::TABLES.iter().map(|table| table.name);
                let known = known.chain(self.catalog.stages.iter().map(|other| other.name));
                let unknown = stage.place.error(format!("unknown stage `{kind}`"));
                return self.problems.add(unknown.suggest(kind, known));
            }
        };
        stage.kind = kind;
        let place = stage.place.clone();
        let lists = [&[keys::EVERY_STAGE], &lists[..]].concat();
        let settings = Settings::new(body, &place, &lists, self.problems);
        if name(&settings).is_some() && self.stages.iter().any(|other| other.name == stage.name) {
            let message = format!("two stages are called `{}`", stage.name);
            settings.refuse("name", message, "rename one of them");
        }
        match analysis.filter(|_| table.is_none()) {
            Some(analysis) => self.add_analysis(analysis, &settings, stage),
            None => self.add_table(&settings, stage),
        }
    }

    fn add_analysis(&mut self, kind: &StageKind, settings: &Settings<'_>, stage: &mut Stage) {
        let Some(operator) = (kind.plan)(settings, self) else { return };
        if operator.supplies().is_some() && self.models.iter().any(|model| model.0 == stage.name) {
            let message = format!("a model is also called `{}`", stage.name);
            settings.refuse("name", message, "rename the stage or the model");
        }
        for feed in operator.feeds() {
            if let Some(table) = self.table_of(&feed, stage) {
                stage.feeds.push((table, feed));
            }
        }
        stage.operator = Some(operator);
    }

    /// The table behind a feed. An own set becomes a table of its own.
    fn table_of(&mut self, feed: &Feed, stage: &Stage) -> Option<TableId> {
        let (model, wrapper, label) = match &feed.origin {
            Origin::Table(table) => return Some(*table),
            Origin::Own { model, wrapper, label } => (model, wrapper, label),
        };
        let mut simulation = self.simulation(model, &self.inputs.schema())?;
        if let Some(wrapper) = wrapper.clone() {
            let inner = std::mem::replace(&mut simulation.job.spec, wrapper.spec);
            simulation.job.spec.inner = Some(Box::new(inner));
            (simulation.outputs, simulation.on_failure) = (wrapper.outputs, Vec::new());
        }
        let last = self.graph.tables.keys().next_back().map_or(0, |last| last + 1);
        let table = last.max(self.names.len());
        let sets = stage.feeds.iter().filter(|(other, _)| *other >= self.names.len()).count();
        let name = match sets {
            0 => stage.name.clone(),
            _ => format!("{}.{}", stage.name, sets + 1).into(),
        };
        let label = Key::of("label", &(label, self.stream, &self.inputs));
        let recipe = Recipe::Own { label, simulation: Box::new(simulation) };
        let node = TableNode { name, stage: self.stages.len(), source: table, recipe };
        self.graph.tables.insert(table, node);
        Some(table)
    }

    fn suppliers(&self) -> impl Iterator<Item = (usize, &Stage, &dyn Operator)> {
        let stages = self.stages.iter().enumerate();
        let analyses =
            stages.filter_map(|(at, stage)| Some((at, stage, stage.operator.as_deref()?)));
        analyses.filter(|(_, _, operator)| operator.supplies().is_some())
    }

    /// The name that the key `model` gives, or that of the only model.
    pub fn model_name(&self, settings: &Settings<'_>) -> Option<Name> {
        let mut known: Vec<Name> = self.models.iter().map(|(name, _)| name.clone()).collect();
        if !settings.has("model") && known.len() == 1 {
            return known.pop();
        }
        known.extend(self.suppliers().map(|(_, stage, _)| stage.name.clone()));
        let place = settings.place("model");
        if !settings.has("model") {
            let problem = match known.len() {
                1 => return known.pop(),
                0 => place.error("there is no model to run").help("add one under `models`"),
                _ => place.error("say which `model` to run").suggest("", known),
            };
            self.problems.add(problem);
            return None;
        }
        let name: Name = settings.get::<String>("model")?.into();
        if known.contains(&name) {
            return Some(name);
        }
        let is_broken = |(at, stage): (usize, &Stage)| {
            stage.name == name && stage.operator.is_none() && !self.graph.tables.contains_key(&at)
        };
        if !self.stages.iter().enumerate().any(is_broken) {
            self.problems.add(place.error(format!("unknown model `{name}`")).suggest(&name, known));
        }
        None
    }

    /// Plans the model of this name for trials that have these columns.
    pub fn simulation(&self, name: &Name, inputs: &Schema) -> Option<Simulation> {
        if let Some((_, declared)) = self.models.iter().find(|(other, _)| other == name) {
            self.planned.borrow_mut().insert(name.clone());
            let (simulation, parameters) = declared.as_ref()?.plan(inputs, self.folder)?;
            let (stage, model, columns) = (self.stages.len(), name.clone(), inputs.clone());
            self.uses.borrow_mut().push(Use { stage, model, columns, parameters });
            return Some(simulation);
        }
        let (position, _, operator) = self.suppliers().find(|(_, stage, _)| stage.name == *name)?;
        self.used.borrow_mut().insert(position);
        Some(models::supplied(name.clone(), position, operator.supplies()?))
    }

    fn table_named(&self, settings: &Settings<'_>, key: &str) -> Option<usize> {
        let name: String = settings.get(key)?;
        let above = || self.tables.keys().map(|&position| &self.names[position]);
        let place = settings.place(key);
        let problem = match self.names.iter().position(|other| *other == name) {
            Some(position) if self.tables.contains_key(&position) => return Some(position),
            Some(position) if position >= self.stages.len() => place
                .error(format!("`{name}` does not come before this stage"))
                .help("a stage can use only those above it: change their order"),
            Some(_) => place.error(format!("`{name}` makes no table")).suggest("", above()),
            None => place.error(format!("unknown stage `{name}`")).suggest(&name, above()),
        };
        self.problems.add(problem);
        None
    }
}

impl StageContext for Planner<'_> {
    fn stage_name(&self) -> &str {
        &self.names[self.stages.len()]
    }

    fn stream(&self) -> Stream {
        self.stream
    }

    fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    fn table(&self, settings: &Settings<'_>, key: &str) -> Option<Table> {
        let nearest = || {
            let position = self.tables.keys().next_back().copied();
            if position.is_none() {
                let help = "put a `sample` or a `load` stage above it";
                settings.refuse(key, "this stage has no table to read", help);
            }
            position
        };
        let position = if settings.has(key) { self.table_named(settings, key) } else { nearest() }?;
        self.used.borrow_mut().insert(position);
        self.tables[&position].clone()
    }

    fn model(&self, settings: &Settings<'_>) -> Option<ModelRef> {
        let name = self.model_name(settings)?;
        let Simulation { job, awaits, outputs, .. } =
            self.simulation(&name, &self.inputs.schema())?;
        Some(ModelRef { name, spec: awaits.is_none().then_some(job.spec), outputs })
    }

    fn open(&self, spec: &ModelSpec) -> Opened {
        if self.catalog.is_external(spec) {
            let message = format!("this stage cannot look inside a `{}` model", spec.kind);
            return Err(Halt::from(Diagnostic::new(message).help("give it another kind of model")));
        }
        self.catalog.open(spec, self.root, &Conditions::default())
    }

    fn files(&self) -> &dyn Files {
        self.folder
    }

    fn threads(&self) -> usize {
        self.threads
    }
}
