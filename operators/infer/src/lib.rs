//! The `infer` stage: exact answers from a model that can give them, without a trial.

mod evidence;
mod figures;
mod report;

use std::sync::Arc;

use oddsmill_base::diagnostic::Place;
use oddsmill_base::inference::{Inference, Query, Wanted};
use oddsmill_base::model::{Unwatched, Watch};
use oddsmill_base::operator::{Ending, Feed, MODEL, Memo, Operator, StageContext, StageKind, Step};
use oddsmill_base::report::Report;
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Diagnostic, Name, Record};

pub const STAGES: &[StageKind] = &[StageKind {
    name: "infer",
    help: "Works out probabilities and the likeliest hidden state of a SIG system or a network, exactly.",
    keys: &[
        MODEL,
        Key::new(
            "evidence",
            Shape::Any,
            "What was observed: a map from variable to state, or the file of a table of observations.",
        ),
        Key::new(
            "marginals",
            Shape::Any,
            "The variables or arrays whose distributions are wanted, or `true` for all of them.",
        ),
        Key::new(
            "events",
            Shape::Map(&Shape::Text),
            "A SIG condition for each event whose probability, or whose bounds, are wanted.",
        ),
        Key::new("best", Shape::Bool, "Whether to find the likeliest state of every variable."),
        Key::new(
            "probability",
            Shape::Bool,
            "Whether to find the total weight too, and so the probability of the evidence.",
        ),
    ],
    plan,
}];

fn plan(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Box<dyn Operator>> {
    let mistakes = settings.problems.count();
    let marginals = match settings.node("marginals").map(|node| (node, node.read::<bool>())) {
        None | Some((_, Ok(false))) => Wanted::None,
        Some((_, Ok(true))) => Wanted::All,
        Some((node, Err(_))) => Wanted::These(node.items().to_vec()),
    };
    let (names, events) =
        settings.entries("events").iter().map(|e| (e.key.clone(), e.value.clone())).unzip();
    let [best, total_weight] =
        ["best", "probability"].map(|key| settings.get(key).unwrap_or(false));

    let model = open(settings, context)?;
    let parameters = parameters(&*model, settings, context)?;
    let (evidence, warnings) = evidence::read(settings, context.files(), &model.variables());
    let query = Query { parameters, evidence, marginals, events, best, total_weight };
    model.check(&query, settings.problems);
    let infer = Infer { model, query, names, warnings, place: settings.place("evidence").clone() };
    (settings.problems.count() == mistakes).then(|| Box::new(infer) as _)
}

fn open(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Arc<dyn Inference>> {
    let model = context.model(settings)?;
    let opened = model.spec.as_ref().and_then(|spec| context.open(spec).ok());
    let inference = opened.and_then(|model| model.inference());
    if inference.is_none() {
        let help = "`infer` needs a `sig` or a `network` model; for any other, use `estimate`";
        settings.refuse("model", format!("`{}` cannot be inferred exactly", model.name), help);
    }
    inference
}

/// The inputs that set the model's parameters, which must be constants.
fn parameters(
    model: &dyn Inference,
    settings: &Settings<'_>,
    context: &dyn StageContext,
) -> Option<Record> {
    let parameter = |name: Name| {
        let constant = context.inputs().get(&name)?.constant();
        if constant.is_none() {
            let help = "`infer` answers for one system: make the input a constant, or make it a variable of the system";
            settings.refuse(
                "model",
                format!("the parameter `{name}` is set by a random input"),
                help,
            );
        }
        Some(constant.map(|value| (name, value)))
    };
    model.parameters().into_iter().filter_map(parameter).collect()
}

struct Infer {
    model: Arc<dyn Inference>,
    query: Query,
    /// Of the events.
    names: Vec<Name>,
    warnings: Vec<String>,
    /// Of the evidence, or else of the stage.
    place: Place,
}

impl Operator for Infer {
    fn feeds(&self) -> Vec<Feed> {
        Vec::new()
    }

    fn admit(&mut self, _: usize, _: &Step<'_>, _: &dyn Memo) -> Result<(), Diagnostic> {
        Ok(())
    }

    fn outlook(&self) -> Option<String> {
        Some("It is exact, and needs no trials.".to_owned())
    }

    fn report(&mut self, ending: Ending, memo: &dyn Memo) -> Result<Report, Diagnostic> {
        self.report_watched(ending, memo, &Unwatched)
    }

    fn report_watched(
        &mut self,
        _: Ending,
        _: &dyn Memo,
        watch: &dyn Watch,
    ) -> Result<Report, Diagnostic> {
        let Some(answer) = self.model.answer_watched(&self.query, watch) else {
            let warning = "The run was cut short, and an exact answer is all or nothing. Run it \
                           again, with more time.";
            return Ok(Report {
                warnings: vec![warning.into()],
                unmet: true,
                ..Report::new(&serde_json::json!({"log_evidence": null}), "not worked out")
            });
        };
        let mut answer = answer.map_err(|problem| problem.or_at(&self.place))?;
        answer.warnings.append(&mut self.warnings);
        Ok(report::report(answer, &self.names))
    }
}
