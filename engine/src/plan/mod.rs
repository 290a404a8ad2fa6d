//! From a pipeline file to a plan. Every mistake is found here, before any trial starts.

mod folder;
mod json_schema;
mod keys;
mod models;
mod overrides;
mod recipes;
mod secrets;
mod stages;
mod units;
mod unread;
pub(crate) mod waves;
mod yaml;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use oddsmill_base::diagnostic::{Place, Source};
use oddsmill_base::inputs::Inputs;
use oddsmill_base::node::{Content, Node};
use oddsmill_base::operator::{Demand, Feed, Operator};
use oddsmill_base::overview::Provenance;
use oddsmill_base::seed::Stream;
use oddsmill_base::settings::Settings;
use oddsmill_base::{Block, Diagnostic, Name, Problems, files};

pub(crate) use self::folder::Folder;
use self::models::Declared;
pub use self::models::{Isolate, ModelNeeds};
pub(crate) use self::secrets::Secrets;
use self::stages::Planner;
pub(crate) use self::units::Units;
use self::waves::{Reader, Tap, Wave};
use crate::Catalog;
use crate::graph::{Graph, Recipe, TableId};

const MAX_STAGES: usize = 1000;

/// A pipeline as written, and what the command line adds to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pipeline {
    pub source: Arc<Source>,
    /// Stands for the text of `source`, where a program has put the pipeline together.
    pub tree: Option<Node>,
    /// The folder to which its paths are relative.
    pub folder: PathBuf,
    /// Each is `KEY=VALUE`, as for `--set`.
    pub overrides: Vec<String>,
    pub time_limit: Option<Duration>,
    /// How many threads an analysis may use.
    pub threads: usize,
    /// It runs on a cluster's coordinator, so it may read nothing outside its folder.
    pub cluster: Option<Cluster>,
}

/// The images that a cluster gives to models. A change of image starts a new set of trials.
#[derive(Clone, Debug, Default)]
pub struct Cluster {
    /// Takes the place of every model's own.
    pub image: Option<String>,
    /// For a model that names none.
    pub default_image: Option<String>,
}

impl Pipeline {
    pub fn new(source: Arc<Source>, folder: impl Into<PathBuf>) -> Self {
        Self {
            source,
            tree: None,
            folder: folder.into(),
            overrides: Vec::new(),
            time_limit: None,
            threads: crate::cores(),
            cluster: None,
        }
    }

    /// Reads a pipeline file, or the `pipeline.yaml` of a folder.
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        let path = &if path.is_dir() { path.join("pipeline.yaml") } else { path.to_owned() };
        let name = path.to_string_lossy();
        let bytes = folder::read_at_most(path, yaml::MAX_BYTES as u64).map_err(|error| {
            Diagnostic::new(format!("cannot read `{name}`: {error}"))
                .help("give the path of a pipeline file; `oddsmill new` writes one")
        })?;
        let text = files::decode(&bytes.ok_or_else(|| yaml::too_large(&name))?);
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Ok(Self::new(Source::new(name, text), folder.unwrap_or(Path::new("."))))
    }
}

/// A pipeline without mistakes, ready to run.
pub struct Plan {
    pub(crate) name: String,
    pub(crate) seed: u64,
    pub(crate) catalog: Catalog,
    pub(crate) folder: PathBuf,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) provenance: Provenance,
    pub(crate) secrets: Secrets,
    pub(crate) units: Units,
    pub(crate) stages: Vec<Stage>,
    pub(crate) graph: Graph,
    pub(crate) loaded: BTreeMap<TableId, Block>,
    pub(crate) notes: Vec<String>,
    pub(crate) waves: Vec<Wave>,
    models: Vec<ModelNeeds>,
    model_files: Vec<String>,
}

pub(crate) struct Stage {
    pub name: Name,
    pub kind: &'static str,
    pub place: Place,
    /// The positions of the stages that it uses.
    pub from: Vec<usize>,
    /// `None` if it makes a table.
    pub operator: Option<Box<dyn Operator>>,
    pub feeds: Vec<(TableId, Feed)>,
    /// What looks like a slip in it. These go before the warnings of its report.
    pub warnings: Vec<String>,
}

impl Stage {
    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

impl Plan {
    /// Gives all of the pipeline's mistakes, in the order of its text, if it has any.
    pub fn new(pipeline: &Pipeline, catalog: &Catalog) -> Result<Self, Vec<Diagnostic>> {
        let problems = Problems::default();
        let plan = problems.note(Self::read(pipeline, catalog, &problems));
        plan.filter(|_| problems.count() == 0).ok_or_else(|| problems.into_sorted())
    }

    fn read(
        pipeline: &Pipeline,
        catalog: &Catalog,
        problems: &Problems,
    ) -> Result<Self, Diagnostic> {
        let parsed = || yaml::parse(&pipeline.source, problems);
        let mut tree = pipeline.tree.clone().map_or_else(parsed, Ok)?;
        if !matches!(tree.content, Content::Map(_)) {
            return Err(tree
                .expected("a pipeline")
                .help("`oddsmill new` writes one to start from"));
        }
        let mut secrets = Secrets::of(&tree);
        let text = secrets.hide_in_source(&pipeline.source);
        for assignment in &pipeline.overrides {
            problems.note(overrides::apply(&mut tree, assignment, problems));
        }
        secrets.add(Secrets::of(&tree));
        let root = pipeline.folder.canonicalize().map_err(|error| {
            Diagnostic::new(format!("cannot open `{}`: {error}", pipeline.folder.display()))
        })?;
        let file = Path::new(&pipeline.source.name).file_name().map(|name| root.join(name));
        let folder = Folder::new(root.clone(), file, pipeline.cluster.is_some());
        let top = Settings::new(&tree, &tree.place, &[keys::TOP], problems);
        top.require::<Node>("name", "my-study");
        let (name, seed) = (stages::name(&top), top.get("seed").unwrap_or(0));
        let list = stage_list(&top);
        let declare =
            |entry| Declared::read(entry, catalog, &folder, pipeline.cluster.as_ref(), problems);
        let mut planner = Planner {
            catalog,
            root: &root,
            folder: &folder,
            problems,
            threads: pipeline.threads.max(1),
            stream: Stream::new(seed),
            inputs: Inputs::read(top.entries("inputs"), problems),
            models: top.entries("models").iter().map(|e| (e.key.clone(), declare(e))).collect(),
            names: stages::names(list),
            stages: Vec::new(),
            tables: BTreeMap::new(),
            graph: Graph::default(),
            loaded: BTreeMap::new(),
            notes: Vec::new(),
            used: Default::default(),
            planned: Default::default(),
            uses: Default::default(),
        };
        list.iter().for_each(|stage| planner.add(stage));
        for (stage, warning) in unread::warnings(&planner.uses.take(), &planner.inputs, &tree) {
            planner.stages[stage].warn(warning);
        }
        let (planned, mut unknown) = (planner.planned.take(), planner.inputs.schema());
        unknown.open = true;
        for (name, _) in planner.models.iter().filter(|(name, _)| !planned.contains(name)) {
            planner.simulation(name, &unknown);
        }
        let Planner { models, stages, graph, loaded, mut notes, .. } = planner;
        let units = Units::read(top.entries("units"), problems);
        notes.extend(units.doubts(&tree, &loaded));
        let in_pods = |needs: &&ModelNeeds| {
            needs.external && needs.isolate == Some(Isolate::Pod) && pipeline.cluster.is_none()
        };
        let models: Vec<_> =
            models.into_iter().filter_map(|(_, model)| Some(model?.needs)).collect();
        notes.extend(models.iter().filter(in_pods).map(|ModelNeeds { name, .. }| {
            format!("There are no pods here: each trial of `{name}` gets a process and a network of its own.")
        }));
        let mut plan = Self {
            name: name.unwrap_or_default(),
            seed,
            catalog: catalog.clone(),
            time_limit: pipeline.time_limit,
            provenance: Provenance {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                pipeline: text,
                overrides: pipeline
                    .overrides
                    .iter()
                    .map(|set| Secrets::hide_in_override(set))
                    .collect(),
                files: folder.used().into_iter().collect(),
            },
            model_files: folder.noted(),
            folder: root.clone(),
            secrets,
            units,
            models,
            stages,
            graph,
            loaded,
            notes,
            waves: Vec::new(),
        };
        let is_lost = |(position, stage): &(usize, &Stage)| {
            stage.operator.is_none() && !plan.graph.tables.contains_key(position)
        };
        match plan.stages.iter().enumerate().find(is_lost) {
            _ if problems.count() > 0 => {}
            Some((_, stage)) => return Err(stage.place.error("this stage cannot be planned")),
            None => {
                plan.waves = waves::order(&plan.stages, &plan.graph);
                problems.extend(plan.endless());
            }
        }
        Ok(plan)
    }

    /// A mistake for each open-ended source that nothing would stop.
    fn endless(&self) -> Vec<Diagnostic> {
        let mut met = BTreeSet::new();
        let flows = self.waves.iter().flat_map(|wave| &wave.flows);
        let endless = flows.filter(|(source, taps)| {
            met.insert(**source)
                && matches!(self.graph.recipe(**source), Recipe::Sample { trials: None, .. })
                && self.time_limit.is_none()
                && taps.iter().all(|tap| self.demand(tap) == Demand::Any)
        });
        let problem = |(source, _): (&TableId, _)| {
            self.stages[*source].place.error("nothing would ever stop this sample").help(
                "give it `trials`, give a stage that reads it a target such as \
                 `half_width: 0.01`, or run with `--time-limit`",
            )
        };
        endless.map(problem).collect()
    }

    pub(crate) fn demand(&self, tap: &Tap) -> Demand {
        match tap.reader {
            Reader::Feed { stage, feed } => {
                self.stages[stage].operator.as_ref().map_or(Demand::Any, |op| op.demand(feed))
            }
            Reader::Lookup(_) | Reader::Nobody => Demand::Any,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The absolute path of the folder to which its paths are relative.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The path from the pipeline and the BLAKE3 hash of each file that it uses.
    pub fn files(&self) -> &[(String, String)] {
        &self.provenance.files
    }

    /// Those of its files that a runner needs.
    pub fn model_files(&self) -> &[String] {
        &self.model_files
    }

    /// Whether a slot with [`crate::Accepts::Builtin`] would have any work.
    pub fn has_builtin_trials(&self) -> bool {
        let mut models = self.graph.tables.values().filter_map(|node| node.recipe.simulation());
        models.any(|model| !model.job.external)
    }

    pub fn models(&self) -> &[ModelNeeds] {
        &self.models
    }

    /// What looks like a slip in the pipeline, though it can run, each once. The reports of the
    /// stages concerned will say so too.
    pub fn warnings(&self) -> Vec<&str> {
        let mut seen = BTreeSet::new();
        let all = self.stages.iter().flat_map(|stage| &stage.warnings);
        all.map(String::as_str).filter(|warning| seen.insert(*warning)).collect()
    }

    /// Each stage's name and kind, and what can be said of the trials that it will need.
    pub fn outlook(&self) -> Vec<(&str, &str, Option<String>)> {
        let outlook = |(position, stage): (usize, &Stage)| match &stage.operator {
            Some(operator) => operator.outlook(),
            None => self
                .graph
                .recipe(position)
                .trials()
                .map(|trials| format!("{}.", oddsmill_base::format::counted(trials, "trial"))),
        };
        let stages = self.stages.iter().enumerate();
        stages.map(|(at, stage)| (&*stage.name, stage.kind, outlook((at, stage)))).collect()
    }
}

fn stage_list<'a>(top: &Settings<'a>) -> &'a [Node] {
    let help = "list them like `- sample: {trials: 1000}`, one to a line";
    match top.node("stages").map(|node| &node.content) {
        Some(Content::List(list)) if (1..=MAX_STAGES).contains(&list.len()) => return list,
        Some(Content::List(list)) if !list.is_empty() => {
            let message = format!("a pipeline may have at most {MAX_STAGES} stages");
            top.refuse("stages", message, "split it, or ask one question of many groups with `by`");
        }
        Some(Content::Map(_) | Content::Scalar { .. }) => {
            top.refuse("stages", "`stages` must be a list", help);
        }
        _ => top.refuse("stages", "the pipeline has no `stages`", help),
    }
    &[]
}
