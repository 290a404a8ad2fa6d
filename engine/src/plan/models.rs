//! Reads the `models` of a pipeline.

use std::collections::BTreeMap;

use oddsmill_base::files::Files;
use oddsmill_base::model::{Conditions, ModelContext, ModelKind, ModelPlan, ModelSpec, Parameters};
use oddsmill_base::node::{Entry, Node};
use oddsmill_base::settings::Settings;
use oddsmill_base::{Name, Problems, Record, Schema, Value};

use super::folder::{Folder, Hashes};
use super::{Cluster, keys};
use crate::Catalog;
use crate::graph::Simulation;
use crate::key::Key;
use crate::protocol::Job;

const MAX_RETRIES: u64 = 100;

/// What a cluster must know of a model to give it runners.
#[derive(Clone, Debug)]
pub struct ModelNeeds {
    pub name: Name,
    /// It starts a user's program or calls a user's URL.
    pub external: bool,
    pub cpus: f64,
    pub isolate: Option<Isolate>,
    /// The `pod` key, unread.
    pub pod: Option<Node>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolate {
    Network,
    Pod,
}

/// A model as written. It is planned for each table that it runs on.
pub(super) struct Declared<'a> {
    pub needs: ModelNeeds,
    kind: ModelKind,
    settings: Settings<'a>,
    conditions: Conditions,
    retries: u64,
    on_failure: Record,
    files: Hashes,
    /// On a cluster, the parts of the pod that can change a trial's outputs.
    pod: Option<(Option<String>, Value)>,
}

impl<'a> Declared<'a> {
    pub fn read(
        entry: &'a Entry,
        catalog: &Catalog,
        folder: &Folder,
        cluster: Option<&Cluster>,
        problems: &'a Problems,
    ) -> Option<Self> {
        let kind = kind_of(entry, catalog, problems)?;
        let lists = [kind.keys, keys::EVERY_MODEL];
        let settings = Settings::new(&entry.value, &entry.key_place, &lists, problems);
        let isolate = settings.one_of("isolate", &["network", "pod"]);
        let isolate =
            isolate.map(|word| if word == "pod" { Isolate::Pod } else { Isolate::Network });
        let files: Vec<String> = settings.get("files").unwrap_or_default();
        let ((), hashes) = folder.noting(|| {
            for (path, node) in
                files.iter().zip(settings.node("files").map_or(&[][..], Node::items))
            {
                problems.note(folder.need(path).map_err(|problem| problem.or_at(&node.place)));
            }
        });
        let conditions = Conditions {
            timeout: settings.get("timeout"),
            env: settings.entries("env").iter().filter_map(|e| variable(e, problems)).collect(),
            files,
            isolate_network: isolate.is_some() && cluster.is_none(),
        };
        let assumed = |entry: &Entry| Some((entry.key.clone(), problems.note(entry.value.read())?));
        let in_pod = |key| {
            let found = settings.entries("pod").iter().find(|entry| &*entry.key == key);
            found.map(|entry| &entry.value)
        };
        let pod = cluster.filter(|_| kind.external).map(|cluster| {
            let written = in_pod("image").and_then(Node::text).map(str::to_owned);
            let image = cluster.image.clone().or(written).or(cluster.default_image.clone());
            (image, in_pod("env").and_then(|env| env.read().ok()).unwrap_or(Value::Missing))
        });
        let needs = ModelNeeds {
            name: entry.key.clone(),
            external: kind.external,
            cpus: settings.get_if("cpus", "more than 0", |&cpus: &f64| cpus > 0.0).unwrap_or(1.0),
            isolate,
            pod: settings.node("pod").cloned(),
        };
        let few = format!("at most {MAX_RETRIES}");
        Some(Self {
            retries: settings.get_if("retries", &few, |&n: &u64| n <= MAX_RETRIES).unwrap_or(1),
            on_failure: settings.entries("on_failure").iter().filter_map(assumed).collect(),
            files: hashes,
            needs,
            kind,
            settings,
            conditions,
            pod,
        })
    }

    /// Plans it for trials that have these columns. It also gives those that it reads, if it can.
    pub fn plan(
        &self,
        inputs: &Schema,
        folder: &Folder,
    ) -> Option<(Simulation, Option<Parameters>)> {
        let context = ModelContext { inputs, files: folder };
        let (plan, mut files) = folder.noting(|| (self.kind.plan)(&self.settings, &context));
        let parameters = plan.as_ref()?.parameters().cloned();
        let ModelPlan { spec, mut outputs } = plan?;
        for (name, assumed) in &self.on_failure {
            if let (Some(labels), Value::Text(assumed)) = (outputs.labels(name), assumed)
                && !labels.contains(assumed)
            {
                let labels = labels.iter().chain([assumed]).cloned().collect();
                outputs.set_labels(name.clone(), labels);
            }
        }
        files.extend(self.files.clone());
        if !outputs.open {
            let checked = crate::tables::check_assumed(&self.on_failure, &outputs);
            self.settings.note("on_failure", checked);
        }
        let env: BTreeMap<_, _> = self.conditions.env.iter().cloned().collect();
        let job = Job {
            model: self.needs.name.clone(),
            spec,
            conditions: self.conditions.clone(),
            retries: self.retries,
            cpus: self.needs.cpus,
            external: self.needs.external,
            fresh: self.needs.external && self.needs.isolate == Some(Isolate::Pod),
            sampler: None,
        };
        let surroundings = Key::of("surroundings", &(files, env, &self.pod));
        let on_failure = self.on_failure.clone();
        Some((Simulation { on_failure, ..simulation(job, surroundings, outputs) }, parameters))
    }
}

/// The model that the stage at `position` will make.
pub(super) fn supplied(name: Name, position: usize, outputs: Schema) -> Simulation {
    let job = Job {
        model: name,
        spec: ModelSpec::new("", &()),
        conditions: Conditions::default(),
        retries: 0,
        cpus: 1.0,
        external: false,
        fresh: false,
        sampler: None,
    };
    Simulation { awaits: Some(position), ..simulation(job, Key::of("surroundings", &()), outputs) }
}

fn simulation(job: Job, surroundings: Key, outputs: Schema) -> Simulation {
    Simulation {
        job,
        awaits: None,
        surroundings,
        outputs,
        prefix: String::new(),
        inputs: None,
        on_failure: Vec::new(),
        keep: true,
    }
}

fn kind_of(entry: &Entry, catalog: &Catalog, problems: &Problems) -> Option<ModelKind> {
    let keys = problems.note(entry.value.entries())?;
    let kind_named = |key: &Entry| catalog.written_models().find(|kind| kind.name == &*key.key);
    let mut chosen = keys.iter().filter_map(|key| Some((kind_named(key)?, &key.key_place)));
    let known = || catalog.written_models().map(|kind| kind.name);
    let problem = match (chosen.next(), chosen.next()) {
        (Some((kind, _)), None) => return Some(*kind),
        (Some((first, _)), Some((second, place))) => place
            .error(format!("a model cannot be both `{}` and `{}`", first.name, second.name))
            .help("keep one, or make two models"),
        _ => {
            let is_slip =
                |key: &&Entry| oddsmill_base::diagnostic::nearest(&key.key, known()).is_some();
            match keys.iter().find(is_slip) {
                Some(Entry { key, key_place, .. }) => {
                    key_place.error(format!("unknown key `{key}`")).suggest(key, known())
                }
                None => (entry.key_place)
                    .error(format!("the model `{}` does not say what kind it is", entry.key))
                    .suggest("", known()),
            }
        }
    };
    problems.add(problem);
    None
}

fn variable(entry: &Entry, problems: &Problems) -> Option<(String, String)> {
    let value: String = problems.note(entry.value.read())?;
    if entry.key.is_empty() || entry.key.contains(['=', '\0']) || value.contains('\0') {
        let problem = entry.key_place.error("this cannot be an environment variable");
        problems.add(problem.help("leave `=` out of its name, and NUL out of its name and value"));
        return None;
    }
    Some((entry.key.to_string(), value))
}
