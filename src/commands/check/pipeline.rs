//! The pipeline that a `check` stands for: a model for each set of constants, and a stage for each
//! of its properties.

use std::path::Path;

use oddsmill_base::diagnostic::Source;
use oddsmill_base::files::Files;
use oddsmill_base::model::{Halt, ModelContext, ModelSpec};
use oddsmill_base::node::{Content, Node};
use oddsmill_base::settings::Settings;
use oddsmill_base::{Block, Diagnostic, Problems, Record, Schema, Value};
use oddsmill_engine::Pipeline;
use oddsmill_prism::{Question, Threshold};

use super::Args;

const MAX_SETS: usize = 300;
/// The distance from 0 or 1 within which a test of that threshold may give either verdict.
const CERTAINTY_MARGIN: f64 = 0.001;

/// What one stage answers.
pub struct Asked {
    pub stage: String,
    pub question: Question,
    pub constants: Record,
    /// For a threshold of 0 or 1, how near to it a chance may pass for it.
    pub blur: Option<f64>,
}

type Fields = Vec<(&'static str, Node)>;

fn text(value: impl ToString) -> Node {
    Node::scalar("check", &value.to_string())
}

fn map<'a>(fields: impl IntoIterator<Item = (&'a str, Node)>) -> Node {
    Node::map("check", fields)
}

fn list(items: impl IntoIterator<Item = Node>) -> Node {
    Node { content: Content::List(items.into_iter().collect()), ..text("") }
}

/// The keys of the flags that were given. A mistake in one points at the flag.
fn given<const N: usize>(flags: [(&'static str, &Option<String>); N]) -> Fields {
    let field = |(key, value): (&'static str, &Option<String>)| {
        Some((key, Node::scalar(&format!("--{}", key.replace('_', "-")), value.as_ref()?)))
    };
    flags.into_iter().filter_map(field).collect()
}

/// YAML's flow style, which the report shows and `run` can read.
fn flow(node: &Node) -> String {
    let scalar = |text: &str| {
        let is_word = text.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c));
        if is_word && !text.is_empty() {
            text.to_owned()
        } else {
            serde_json::json!(text).to_string()
        }
    };
    match &node.content {
        Content::Empty => String::new(),
        Content::Scalar { text, .. } => scalar(text),
        Content::List(items) => {
            format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", "))
        }
        Content::Map(entries) => {
            let entries = entries.iter().map(|e| format!("{}: {}", scalar(&e.key), flow(&e.value)));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
    }
}

/// The files of the working folder.
struct Here;

impl Files for Here {
    fn is_file(&self, path: &str) -> bool {
        Path::new(path).is_file()
    }

    fn need(&self, path: &str) -> Result<(), Diagnostic> {
        let absent = || Diagnostic::new(format!("there is no file `{path}`"));
        self.is_file(path).then_some(()).ok_or_else(absent)
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, Diagnostic> {
        self.need(path)?;
        std::fs::read(path).map_err(|e| Diagnostic::new(format!("cannot read `{path}`: {e}")))
    }

    fn table(&self, path: &str) -> Result<Block, Diagnostic> {
        oddsmill_tables::read(path, self.read(path)?, &Default::default())
    }
}

fn plan_model(model: &Node) -> Result<ModelSpec, Halt> {
    let (kind, problems) = (oddsmill_prism::MODELS[0], Problems::default());
    let settings = Settings::new(model, &model.place, &[kind.keys], &problems);
    let plan = (kind.plan)(&settings, &ModelContext { inputs: &Schema::default(), files: &Here });
    plan.map(|plan| plan.spec).ok_or_else(|| {
        let mistakes: Vec<_> = problems.into_sorted().iter().map(ToString::to_string).collect();
        Halt::BadInput(mistakes.join("\n\n"))
    })
}

/// Whether an argument that is no file was meant for one.
fn looks_like_a_file(argument: &str) -> bool {
    let extension = Path::new(argument).extension().and_then(|extension| extension.to_str());
    matches!(extension, Some("props" | "prop" | "pctl" | "csl" | "bltl" | "txt"))
}

impl Args {
    /// Every combination of the constants' values, and the names of those that take several.
    fn sets(&self) -> Result<(Vec<Record>, Vec<&str>), Diagnostic> {
        let (mut sets, mut swept) = (vec![Record::new()], Vec::new());
        for setting in &self.constants {
            let place = Node::scalar("--const", setting).place;
            let help = "write it like `--const N=64,p=0.1`, or `--const N=4:2:10` for a sweep";
            let refuse = |message: String| place.error(message).help(help);
            // PRISM's `-const` reads as `-c onst`.
            let lack = if setting == "onst" { "`--const` has two dashes" } else { "expected `=`" };
            let (name, written) = setting.split_once('=').ok_or_else(|| refuse(lack.into()))?;
            let (name, values) = (name.trim(), oddsmill_prism::sweep(written).map_err(refuse)?);
            if sets[0].iter().any(|(other, _)| &**other == name) {
                return Err(place.error(format!("`{name}` is set twice")).help("keep one"));
            }
            if sets.len() * values.len() > MAX_SETS {
                let many =
                    place.error(format!("this makes more than {MAX_SETS} sets of constants"));
                return Err(many.help("sweep them in a pipeline, with a `grid` design and `by`"));
            }
            swept.extend((values.len() > 1).then_some(name));
            let with =
                |set: &Record, value: &Value| [&set[..], &[(name.into(), value.clone())]].concat();
            sets =
                sets.iter().flat_map(|set| values.iter().map(|value| with(set, value))).collect();
        }
        Ok((sets, swept))
    }

    /// A warning for each `first:last` whose step of 1 leaps past `last` at once.
    pub(super) fn short_sweeps(&self) -> impl Iterator<Item = String> {
        self.constants.iter().filter_map(|setting| {
            let (_, written) = setting.split_once('=')?;
            let (first, last) = written.split_once(':').filter(|(_, last)| !last.contains(':'))?;
            let [whole, end] = [written, last].map(oddsmill_prism::sweep);
            (whole.as_ref().ok()?.len() == 1 && whole != end).then(|| {
                format!(
                    "`{setting}` steps by 1, so it checks only {first}. Write `first:step:last`."
                )
            })
        })
    }

    fn model_node(&self, constants: &Record) -> Result<Node, Diagnostic> {
        let (files, texts): (Vec<_>, Vec<_>) = self
            .properties
            .iter()
            .partition(|given| Here.is_file(given) || looks_like_a_file(given));
        if let [_, second, ..] = files[..] {
            return Err(Diagnostic::new(format!("`{second}` is a second file of properties"))
                .help("give one"));
        }
        let name = |(index, property): (usize, &&String)| {
            let bare = property.trim().trim_matches('"');
            let is_name =
                !files.is_empty() && bare.chars().all(|c| c.is_alphanumeric() || c == '_');
            let label = property.trim().strip_prefix('"').and_then(|rest| rest.split_once("\":"));
            let own = label.map(|(label, _)| label).or(is_name.then_some(bare));
            own.map_or_else(|| format!("p{}", index + 1), str::to_owned)
        };
        let names: Vec<String> = texts.iter().enumerate().map(name).collect();
        let properties = texts.iter().map(|property| Node::scalar("property", property));
        let mut fields = vec![("prism", Node::scalar("model", &self.model))];
        fields.extend(files.first().map(|file| ("property_file", Node::scalar("property", file))));
        fields.push(("properties", map(names.iter().map(|name| &**name).zip(properties))));
        fields
            .push(("constants", map(constants.iter().map(|(name, value)| (&**name, text(value))))));
        fields.extend(given([("observer", &self.observer), ("max_steps", &self.max_steps)]));
        fields.extend(self.interpret.then(|| ("compile", text(false))));
        Ok(map(fields))
    }

    /// For a flag that makes no sense in a sweep.
    pub(super) fn only_model(&self) -> Result<ModelSpec, Halt> {
        let (sets, swept) = self.sets()?;
        if let Some(name) = swept.first() {
            let sweep = Diagnostic::new(format!("`{name}` has several values"));
            return Err(sweep
                .help("`--emit-observer` and `--path` need one for each constant")
                .into());
        }
        plan_model(&self.model_node(&sets[0])?)
    }

    pub(super) fn pipeline(&self) -> Result<(Pipeline, Vec<Asked>), Halt> {
        let (sets, swept) = self.sets()?;
        let (mut models, mut stages, mut asked) = (Vec::new(), Vec::new(), Vec::new());
        for constants in sets {
            let model = self.model_node(&constants)?;
            let mut questions = oddsmill_prism::questions(&plan_model(&model)?)?;
            if self.observer.is_some() && questions.len() > 1 {
                questions.retain(|question| &*question.name != "score");
            }
            let values = constants.iter().filter(|(name, _)| swept.contains(&&**name));
            let values: Vec<_> = values.map(|(name, value)| format!("{name}={value}")).collect();
            let named = |stem: &str| format!("{stem} {}", values.join(",")).trim().to_owned();
            let model_name = named("model");
            if !self.rare.rare {
                let sample = [
                    vec![("name", text(named("sample")))],
                    given([("trials", &self.precision.trials)]),
                ];
                stages.push(map([("sample", map(sample.concat()))]));
                let (name, keep) = (text(named("simulate")), text(self.out.is_some()));
                stages.push(map([(
                    "simulate",
                    map([("name", name), ("model", text(&model_name)), ("keep", keep)]),
                )]));
            }
            let is_alone = questions.len() == 1;
            for question in questions {
                let (kind, mut fields, blur) = self.analysis(&question, &model_name)?;
                let stem = match &*question.name {
                    "p1" if is_alone => {
                        if swept.is_empty() {
                            kind
                        } else {
                            ""
                        }
                    }
                    name => name,
                };
                let stage = named(&stem.replace(['/', '\\'], "_"));
                fields.insert(0, ("name", text(&stage)));
                stages.push(map([(kind, map(fields))]));
                asked.push(Asked { stage, question, constants: constants.clone(), blur });
            }
            models.push((model_name, model));
        }

        let stem = Path::new(&self.model).file_stem().unwrap_or_default();
        let (name, seed) = (text(stem.to_string_lossy()), text(self.seed.unwrap_or_default()));
        let mut yaml = format!("name: {}\nseed: {}\nmodels:\n", flow(&name), flow(&seed));
        yaml.extend(
            models
                .iter()
                .map(|(name, model)| format!("  {}: {}\n", flow(&text(name)), flow(model))),
        );
        yaml.push_str("stages:\n");
        yaml.extend(stages.iter().map(|stage| format!("  - {}\n", flow(stage))));
        let mut pipeline = Pipeline::new(Source::new("check", yaml), ".");
        let models = map(models.iter().map(|(name, model)| (&**name, model.clone())));
        pipeline.tree = Some(map([
            ("name", name),
            ("seed", seed),
            ("models", models),
            ("stages", list(stages)),
        ]));
        Ok((pipeline, asked))
    }

    /// The kind of stage that answers a question, its keys, and its [`Asked::blur`].
    fn analysis(
        &self,
        question: &Question,
        model: &str,
    ) -> Result<(&'static str, Fields, Option<f64>), Diagnostic> {
        let (precision, rare) = (&self.precision, &self.rare);
        let subject = if question.is_event || rare.rare { "event" } else { "mean" };
        // `split` takes the property's name, and the other stages an expression.
        let quote = if rare.rare { "" } else { "`" };
        let mut fields = vec![(subject, text(format!("{quote}{}{quote}", question.name)))];
        fields.extend(given([("max_trials", &precision.max_trials)]));
        if let Some(threshold) = question.threshold.filter(|_| question.is_event && !rare.rare) {
            let blur = self.claim(question, threshold, &mut fields)?;
            return Ok(("test", fields, blur));
        }
        let mut targets = given([
            ("relative_error", &precision.relative_error),
            ("half_width", &precision.half_width),
            ("relative_half_width", &precision.relative_half_width),
        ]);
        if targets.is_empty() && precision.trials.is_none() && !rare.rare {
            targets.push(("relative_error", text(0.01)));
        }
        fields.extend(targets.into_iter().chain(given([("confidence", &precision.confidence)])));
        if !rare.rare {
            return Ok(("estimate", fields, None));
        }
        fields.push(("model", text(model)));
        let observer = if rare.score.is_some() { &None } else { &self.observer };
        fields.extend(given([
            ("score", &rare.score),
            ("observer", observer),
            ("budget", &rare.budget),
        ]));
        let levels = list(rare.levels.iter().map(|level| Node::scalar("--levels", level)));
        let place = Node::scalar("--levels", &rare.levels.join(",")).place;
        fields.extend((!rare.levels.is_empty()).then_some(("levels", Node { place, ..levels })));
        Ok(("split", fields, None))
    }

    fn claim(
        &self,
        question: &Question,
        threshold: Threshold,
        fields: &mut Fields,
    ) -> Result<Option<f64>, Diagnostic> {
        let (Threshold { above, strict, value }, risks) = (threshold, &self.risks);
        let (side, margin) =
            (if above { "above" } else { "below" }, given([("margin", &risks.margin)]));
        fields.extend(given([("alpha", &risks.alpha), ("beta", &risks.beta)]));
        if value > 0.0 && value < 1.0 {
            fields.extend([(side, text(value))].into_iter().chain(margin));
            return Ok(None);
        }
        if (above == (value == 0.0)) != strict {
            let idle = format!("`{}` is {} of every model", question.title, !strict);
            return Err(Diagnostic::new(idle).help("ask for the probability with `P=?`"));
        }
        // One path can show that a chance is not 0 or 1, but no number of them that it is. So the
        // margin reaches from that end to a little way in.
        let width = margin.first().map_or(Ok(CERTAINTY_MARGIN), |(_, margin)| margin.read())?;
        let middle = (value - width / 2.0).abs();
        fields.extend([(side, text(middle)), ("margin", text(width / 2.0 * (1.0 - 1e-6)))]);
        Ok(Some(width))
    }
}
