//! What there is to say and draw about the run itself, apart from its answers.

use oddsmill_base::format::{count, counted, seconds};
use oddsmill_base::overview::{Overview, StageView, Status, Usage};
use oddsmill_base::report::{Axis, Figure, Mark, Plot};

/// "12,000 trials in 3.1 s", and how many of them an earlier run had stored.
pub fn effort(overview: &Overview) -> String {
    let Overview { progress, usage, .. } = overview;
    let (trials, time) = (counted(progress.trials, "trial"), seconds(progress.seconds));
    match progress
        .expected
        .filter(|&all| overview.status == Status::Running && all > progress.trials)
    {
        Some(all) => {
            format!("{} of about {} in {time}", count(progress.trials), counted(all, "trial"))
        }
        None if progress.trials == 0 => format!("after {time}"),
        None if (1..progress.trials).contains(&usage.trials) => {
            format!("{trials} in {time} ({} run this time)", count(usage.trials))
        }
        None => format!("{trials} in {time}"),
    }
}

pub fn time_left(overview: &Overview) -> Option<String> {
    let left = overview.progress.seconds_left.filter(|left| left.is_finite() && *left >= 0.0);
    left.filter(|_| overview.status == Status::Running)
        .map(|left| format!("about {}", seconds(left)))
}

/// "3 warnings", if there are any.
pub fn warnings(overview: &Overview) -> Option<String> {
    let reports = overview.stages.iter().filter_map(|stage| stage.report.as_ref());
    let all: usize = reports.map(|report| report.warnings.len()).sum();
    (all > 0).then(|| counted(all as u64, "warning"))
}

pub fn figures(overview: &Overview) -> Vec<Figure> {
    let all = [pipeline(&overview.stages), trial_times(&overview.usage), slot_use(&overview.usage)];
    all.into_iter().flatten().collect()
}

fn pipeline(stages: &[StageView]) -> Option<Figure> {
    let label = |stage: &StageView| match stage.name == stage.kind {
        true => stage.name.clone(),
        false => format!("{} ({})", stage.name, stage.kind),
    };
    let position = |name: &String| stages.iter().position(|stage| stage.name == *name);
    let edges = stages.iter().enumerate().flat_map(|(to, stage)| {
        stage.from.iter().filter_map(position).map(move |from| (from, to, String::new()))
    });
    (stages.len() > 1).then(|| Figure {
        title: "The pipeline".into(),
        caption: match edges.clone().next() {
            Some(_) => "An arrow leads to each stage from those that it uses.".into(),
            None => "No stage uses another.".into(),
        },
        plot: Plot::Graph { nodes: stages.iter().map(label).collect(), edges: edges.collect() },
    })
}

fn trial_times(usage: &Usage) -> Option<Figure> {
    let filled = || usage.trial_times.iter().filter(|[_, _, trials]| *trials > 0.0);
    let (quickest, slowest) = (filled().next()?, filled().next_back()?);
    let counts = || filled().map(|bin| bin[2]);
    // A few slow trials may take most of the time, so they must not vanish beside the quick ones.
    let log = counts().fold(0.0, f64::max) > 100.0 * counts().fold(f64::MAX, f64::min);
    let (unit, scale) = match 3.0 * (quickest[1] * slowest[1]).sqrt() {
        ..1e-6 => ("nanoseconds", 1e9),
        ..1e-3 => ("microseconds", 1e6),
        ..1.0 => ("milliseconds", 1e3),
        _ => ("seconds", 1.0),
    };
    let bins = filled().map(|[from, to, trials]| [from * scale, to * scale, *trials]).collect();
    Some(Figure {
        title: "How long trials took".into(),
        caption: "Quick trials are timed in groups, and each counts at its group's mean.".into(),
        plot: Plot::Xy {
            x: Axis::log(format!("{unit} a trial")),
            y: Axis { label: "trials".into(), log },
            marks: vec![Mark::Bins { label: String::new(), bins }],
        },
    })
}

fn slot_use(usage: &Usage) -> Option<Figure> {
    let starts = [0.0].into_iter().chain(usage.history.iter().map(|point| point[0]));
    let spans = || starts.clone().zip(&usage.history);
    let busy = spans().flat_map(|(from, [to, busy, _])| [[from, 0.0, *busy], [*to, 0.0, *busy]]);
    let slots =
        spans().flat_map(|(from, [to, _, slots])| [[from, *slots], [*to, *slots]]).collect();
    let total = |column: usize| spans().map(|(from, at)| (at[0] - from) * at[column]).sum::<f64>();
    (usage.history.len() > 1 && total(1) > 0.0 && total(2) > 0.0).then(|| Figure {
        title: "Slots in use".into(),
        caption: format!(
            "Slots were busy {:.0}% of the time.",
            (100.0 * total(1) / total(2)).min(100.0)
        ),
        plot: Plot::Xy {
            x: Axis::linear("seconds since the start"),
            y: Axis::linear("slots"),
            marks: vec![
                Mark::Band { label: "busy".into(), points: busy.clone().collect() },
                Mark::Line { label: "busy".into(), points: busy.map(|[x, _, y]| [x, y]).collect() },
                Mark::Guide { label: "available".into(), points: slots },
            ],
        },
    })
}
