//! What a `split` stage asks, read and checked.

use oddsmill_base::model::Halt;
use oddsmill_base::operator::{MODEL, ModelRef, StageContext};
use oddsmill_base::paths::{self, Score};
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::target::{self, Goal, Target};
use oddsmill_base::{Block, Diagnostic, Expr, Name, format};

use crate::replication::{Method, Spec};
use crate::resumed::{LEVEL, STATE};

const METHODS: &[&str] = &["paths", "subset"];
const BUDGETS: std::ops::RangeInclusive<u64> = 10..=1_000_000;
const MOST_LEVELS: usize = 1000;
const DEFAULT_TARGET: Target = Target::RelativeHalfWidth(0.1);
const DEFAULT_MAX_TRIALS: u64 = 100_000;

pub const KEYS: &[Key] = &[
    MODEL,
    Key::new(
        "event",
        Shape::Expression,
        "The rare event. For a PRISM model, the name of one of its `properties`.",
    ),
    Key::new(
        "score",
        Shape::Expression,
        "A number that rises as the event comes nearer. By default, one is derived.",
    ),
    Key::new(
        "observer",
        Shape::Text,
        "For a PRISM model, a file of observers that keeps the score.",
    ),
    Key::new(
        "method",
        Shape::OneOf(METHODS),
        "Split the model's `paths`, or take a `subset` of its inputs. By default, `paths` for a \
         PRISM model and `subset` for others.",
    ),
    Key::new(
        "levels",
        Shape::List(&Shape::Number),
        "The scores at which to split, rising. By default, they adapt to the model.",
    ),
    Key::new(
        "budget",
        Shape::Count,
        "The paths or samples at each level of one replication. By default, a pilot chooses.",
    ),
    target::CONFIDENCE,
    target::RELATIVE_ERROR,
    target::HALF_WIDTH,
    target::RELATIVE_HALF_WIDTH,
    Key::new(
        "max_trials",
        Shape::Count,
        "The replications at which to give up. By default, 100,000.",
    ),
];

pub struct Question {
    pub stage: String,
    pub model: Name,
    pub spec: Spec,
    /// The score was worked out from the event's expression.
    pub is_score_derived: bool,
    /// Empty if they are to adapt.
    pub levels: Vec<f64>,
    pub budget: Option<u64>,
    pub confidence: f64,
    pub target: Target,
    pub max_trials: u64,
}

impl Question {
    pub fn read(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Self> {
        let mistakes = settings.problems.count();
        let (goal, levels) = (Goal::read(settings), read_levels(settings));
        let range = format!("from {} to {}", BUDGETS.start(), format::count(*BUDGETS.end()));
        let budget = settings.get_if("budget", &range, |budget| BUDGETS.contains(budget));
        let wanted = settings.one_of("method", METHODS);
        let event: Option<String> = settings.require("event", "load > 100");
        let (model, event) = (context.model(settings)?, event?);
        let goal_of_paths = goal_of_paths(settings, context, event)?;

        let mut opened = model.spec.as_ref().and_then(|spec| context.open(spec).ok());
        let has_paths = match opened.as_mut().filter(|_| wanted != Some("subset")) {
            Some(opened) => {
                let found = opened.paths(&goal_of_paths).map(|paths| paths.is_some());
                found.map_err(|halt| refuse_goal(settings, &halt)).ok()?
            }
            None => false,
        };
        let method = if has_paths {
            if goal_of_paths.score == Score::Derived && settings.has("levels") {
                let help = "add `score` or `observer`, or remove `levels`";
                settings.refuse(
                    "levels",
                    "`levels` are values of a score, and none is given",
                    help,
                );
            }
            Method::Native(goal_of_paths)
        } else if let Score::Observer { .. } = goal_of_paths.score {
            let key = if settings.has("observer") { "observer" } else { "score" };
            let help = "give `score` an expression over the model's outputs";
            settings.refuse(key, "only the paths of a PRISM model can have an observer", help);
            return None;
        } else {
            let [event, score] = read_expressions(settings, context, &model)?;
            if wanted == Some("paths") {
                check_resumable(settings, context, &model);
                Method::Resumed { event, score }
            } else {
                check_random_inputs(settings, context);
                Method::Subset { event, score }
            }
        };
        (settings.problems.count() == mistakes).then(|| Self {
            stage: context.stage_name().to_owned(),
            model: model.name,
            spec: Spec { method, inputs: context.inputs().clone() },
            is_score_derived: !has_paths && !settings.has("score"),
            levels,
            budget,
            confidence: goal.confidence,
            target: goal.target.unwrap_or(DEFAULT_TARGET),
            max_trials: goal.max_trials.unwrap_or(DEFAULT_MAX_TRIALS),
        })
    }

    pub fn is_subset(&self) -> bool {
        matches!(self.spec.method, Method::Subset { .. })
    }

    pub fn event(&self) -> &str {
        match &self.spec.method {
            Method::Native(paths::Goal { event, .. }) => event.trim_matches('`'),
            Method::Resumed { event, .. } | Method::Subset { event, .. } => event,
        }
    }
}

fn read_levels(settings: &Settings<'_>) -> Vec<f64> {
    let what =
        format!("a list of 1 to {} scores, like `[5, 10, 15]`", format::count(MOST_LEVELS as u64));
    let fits = |levels: &Vec<f64>| (1..=MOST_LEVELS).contains(&levels.len());
    let levels = settings.get_if("levels", &what, fits).unwrap_or_default();
    if let Some(pair) = levels.windows(2).find(|pair| pair[0] >= pair[1]) {
        let message = format!("the levels must rise, but {} comes after {}", pair[1], pair[0]);
        settings.refuse(
            "levels",
            message,
            "sort them; if the score falls towards the event, negate it",
        );
    }
    levels
}

fn goal_of_paths(
    settings: &Settings<'_>,
    context: &dyn StageContext,
    event: String,
) -> Option<paths::Goal> {
    let inputs = context.inputs();
    let medians = inputs.evaluate(vec![vec![0.5]; inputs.dimensions()], &Block::new(0..1));
    let varying = inputs.iter().filter(|input| input.constant().is_none());
    Some(paths::Goal {
        event,
        score: read_score(settings, context)?,
        // Inputs that have no value here are at fault themselves, and say so when they are drawn.
        typical: medians.map(|block| block.row(0)).unwrap_or_default(),
        varying: varying.map(|input| input.name.clone()).collect(),
    })
}

fn read_score(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Score> {
    let key = match (settings.has("score"), settings.has("observer")) {
        (false, false) => return Some(Score::Derived),
        (true, true) => {
            settings.refuse(
                "observer",
                "`score` and `observer` are both given",
                "keep one of them",
            );
            return None;
        }
        (true, false) => "score",
        (false, true) => "observer",
    };
    let text: String = settings.get(key)?;
    if key == "score" && !context.files().is_file(&text) {
        return Some(Score::Expression(text));
    }
    let source = settings.note(key, context.files().source(&text))?;
    Some(Score::Observer { name: text, text: source.text.clone() })
}

/// The model's own account has its own caret, in the score or the observer.
fn refuse_goal(settings: &Settings<'_>, halt: &Halt) {
    let text = halt.to_string();
    let message = text.strip_prefix("error: ").unwrap_or(&text);
    settings.problems.add(Diagnostic::new(message));
}

/// The event and the score, in canonical form.
fn read_expressions(
    settings: &Settings<'_>,
    context: &dyn StageContext,
    model: &ModelRef,
) -> Option<[String; 2]> {
    let mut schema = context.inputs().schema();
    schema.open = model.outputs.open;
    model.outputs.names().for_each(|name| schema.set_from(name.into(), &model.outputs, name));
    let (event, score) = (settings.get::<Expr>("event"), settings.get::<Expr>("score"));
    score.iter().for_each(|score| score.check_number(&schema, settings.problems));
    let event = event?;
    event.check_event(&schema, settings.problems);
    let score = if settings.has("score") { score } else { event.margin() };
    if score.is_none() && !settings.has("score") {
        let help = "add `score`, an output that rises towards the event; or write the event as a \
                    comparison, like `load > 100`";
        settings.refuse("event", format!("no score can be derived from `{event}`"), help);
    }
    Some([event.to_string(), score?.to_string()])
}

fn check_resumable(settings: &Settings<'_>, context: &dyn StageContext, model: &ModelRef) {
    if !model.outputs.open {
        let message = format!("`{}` cannot hand back its state", model.name);
        settings.refuse("method", message, "use `method: subset`, or a `python` or `worker` model");
    }
    for name in [STATE, LEVEL].into_iter().filter(|name| context.inputs().get(name).is_some()) {
        let message = format!("splitting paths passes its own `{name}` to the model");
        settings.refuse("method", message, format!("rename the input `{name}`"));
    }
}

fn check_random_inputs(settings: &Settings<'_>, context: &dyn StageContext) {
    if context.inputs().dimensions() == 0 {
        let help = "draw the model's random numbers under `inputs`; or let it hand back its \
                    state, and add `method: paths`";
        settings.refuse(
            "method",
            "subset simulation needs random inputs, and there are none",
            help,
        );
    }
}
