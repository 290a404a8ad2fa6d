//! Gathers a `check` over many sets of constants into one table and one curve for each property.
//!
//! Such a run has a stage for each property and set, whose entry names both.

use std::borrow::Cow;

use oddsmill_base::format::{counted, significant};
use oddsmill_base::overview::{Overview, StageView};
use oddsmill_base::report::{Axis, Figure, Grid, Mark, Plot, Report, Series};
use serde_json::Value as Json;

/// A warning that arose in more places than this names only the first few.
const MOST_PLACES: usize = 10;

/// The answer for one set of constants.
type Point<'a> = (&'a StageView, &'a Report);

/// A run without a sweep is unchanged.
pub fn gathered(overview: &Overview) -> Cow<'_, Overview> {
    let mut properties: Vec<Vec<Point<'_>>> = Vec::new();
    for stage in overview.stages.iter().filter(|stage| !stage.table) {
        let report = stage.report.as_ref().filter(|report| report.entry["constants"].is_object());
        let Some(report) = report else { continue };
        let is_same = |other: &Report| other.entry["property"] == report.entry["property"];
        match properties.iter_mut().find(|points| is_same(points[0].1)) {
            Some(points) => points.push((stage, report)),
            None => properties.push(vec![(stage, report)]),
        }
    }
    let sweeps: Vec<Sweep<'_>> = properties.into_iter().map(Sweep::of).collect();
    if sweeps.is_empty() || sweeps.iter().any(|sweep| sweep.varied.is_empty()) {
        return Cow::Borrowed(overview);
    }
    let mut stages: Vec<StageView> = paths(overview).into_iter().collect();
    let from: Vec<String> = stages.iter().map(|stage| stage.name.clone()).collect();
    stages.extend(sweeps.iter().map(|sweep| sweep.stage(&from)));
    // Those that the run did not reach must still be seen to have no answer.
    let unanswered = overview.stages.iter().filter(|stage| !stage.table && stage.report.is_none());
    stages.extend(unanswered.cloned());
    Cow::Owned(Overview { stages, ..overview.clone() })
}

/// The tables of all the sets, as one.
fn paths(overview: &Overview) -> Option<StageView> {
    let tables = || overview.stages.iter().filter(|stage| stage.table);
    let sets = tables().filter(|stage| stage.kind == "simulate").count() as u64;
    let warnings = warnings(tables().filter_map(|it| Some((it.name.clone(), it.report.as_ref()?))));
    (sets > 0).then(|| StageView {
        name: "simulate".into(),
        kind: "simulate".into(),
        table: true,
        done: tables().all(|stage| stage.done),
        report: Some(Report {
            headline: format!("{} of constants", counted(sets, "set")),
            warnings,
            ..Report::default()
        }),
        failures: tables().flat_map(|stage| stage.failures.clone()).collect(),
        ..StageView::default()
    })
}

/// Each warning once, with all the places where it arose.
fn warnings<'a>(reports: impl Iterator<Item = (String, &'a Report)>) -> Vec<String> {
    let mut found: Vec<(&String, Vec<String>)> = Vec::new();
    for (place, report) in reports {
        for text in &report.warnings {
            match found.iter_mut().find(|(other, _)| *other == text) {
                Some((_, places)) => places.push(place.clone()),
                None => found.push((text, vec![place.clone()])),
            }
        }
    }
    let placed = |(text, places): &(&String, Vec<String>)| match places.len() {
        ..=MOST_PLACES => format!("For {}: {text}", places.join("; ")),
        all => format!("For {} and {} more: {text}", places[..3].join("; "), all - 3),
    };
    found.iter().map(placed).collect()
}

struct Sweep<'a> {
    points: Vec<Point<'a>>,
    /// The constants that take several values, each with how many.
    varied: Vec<(&'a str, usize)>,
}

impl<'a> Sweep<'a> {
    fn of(points: Vec<Point<'a>>) -> Self {
        let names = points[0].1.entry["constants"].as_object().into_iter().flat_map(|it| it.keys());
        let with_count = |name: &'a String| {
            let mut values: Vec<String> = points.iter().map(|it| constant(it.1, name)).collect();
            values.sort_unstable();
            values.dedup();
            (name.as_str(), values.len())
        };
        let varied = names.map(with_count).filter(|(_, values)| *values > 1).collect();
        Self { points, varied }
    }

    fn reports(&self) -> impl Iterator<Item = &'a Report> + Clone {
        self.points.iter().map(|point| point.1)
    }

    /// "T=1, mu=2", without the constant `except`.
    fn place(&self, report: &Report, except: &str) -> String {
        let names = self.varied.iter().map(|it| it.0).filter(|name| *name != except);
        let parts = names.map(|name| format!("{name}={}", constant(report, name)));
        parts.collect::<Vec<_>>().join(", ")
    }

    fn stage(&self, from: &[String]) -> StageView {
        let (stage, first) = self.points[0];
        let is_shared = |it: &&String| self.reports().all(|other| other.sentences.contains(it));
        let report = Report {
            headline: self.headline(),
            sentences: first.sentences.iter().filter(is_shared).cloned().collect(),
            grids: vec![self.grid()],
            warnings: warnings(self.reports().map(|report| (self.place(report, ""), report))),
            unmet: self.reports().any(|report| report.unmet),
            figures: self.figure().into_iter().collect(),
            ..Report::default()
        };
        // A stage is named by its property, unless that is alone, and then by its constants.
        let name = stage.name.rsplit_once(' ').map_or(&*stage.kind, |(property, _)| property);
        StageView {
            name: name.to_owned(),
            kind: stage.kind.clone(),
            from: from.to_vec(),
            table: false,
            done: self.points.iter().all(|(stage, _)| stage.done),
            report: Some(report),
            failures: self.points.iter().flat_map(|(stage, _)| stage.failures.clone()).collect(),
        }
    }

    fn headline(&self) -> String {
        let sets = format!("{} of constants", counted(self.points.len() as u64, "set"));
        if self.reports().any(|report| report.entry["verdict"].is_string()) {
            let held = self.reports().filter(|report| report.entry["verdict"] == "holds");
            return format!("holds for {} of {sets}", held.count());
        }
        let estimates: Option<Vec<f64>> = self.reports().map(estimate).collect();
        let Some(mut estimates) = estimates else { return sets };
        estimates.sort_by(f64::total_cmp);
        let [low, high] = [0, estimates.len() - 1].map(|end| significant(estimates[end], 2));
        match low == high {
            true => format!("about {low} for each of {sets}"),
            false => format!("from about {low} to {high} over {sets}"),
        }
    }

    fn grid(&self) -> Grid {
        let names = || self.varied.iter().map(|it| it.0);
        let row = |report: &Report| {
            let trials = report.entry["trials"].as_u64().map(oddsmill_base::format::count);
            let answer = [trials.unwrap_or_default(), report.headline.clone()];
            names().map(|name| constant(report, name)).chain(answer).collect()
        };
        let header = names().chain(["trials", "answer"]).map(String::from).collect();
        Grid { header, rows: self.reports().map(row).collect() }
    }

    /// Against the numeric constant with the most values, with a line for each choice of the rest.
    fn figure(&self) -> Option<Figure> {
        let known = self.reports().filter_map(|report| Some((report, estimate(report)?)));
        let property = known.clone().next()?.0.entry["property"].as_str()?;
        let position = |report: &Report, name: &str| report.entry["constants"][name].as_f64();
        let numeric = self.varied.iter().filter(|it| position(self.points[0].1, it.0).is_some());
        let (least, most) =
            known.clone().fold((f64::MAX, 0.0), |(low, high), it| (it.1.min(low), it.1.max(high)));
        let y = Axis { label: property.to_owned(), log: least > 0.0 && most > 100.0 * least };
        let Some(&(across, _)) = numeric.rev().max_by_key(|it| it.1) else {
            let row = |(report, value)| (self.place(report, ""), (value, interval(report)));
            let (names, values) = known.map(row).unzip();
            let series = vec![Series { label: String::new(), values }];
            return Some(Figure {
                title: "The answer for each set of constants".into(),
                caption: "Each estimate has its interval.".into(),
                plot: Plot::Ranked { axis: y, baseline: None, names, series },
            });
        };
        let mut curves: Vec<(String, Vec<[f64; 4]>)> = Vec::new();
        for (report, value) in known {
            let label = self.place(report, across);
            let [low, high] = interval(report).unwrap_or([f64::NAN; 2]);
            let point = [position(report, across)?, value, low, high];
            match curves.iter_mut().find(|curve| curve.0 == label) {
                Some((_, points)) => points.push(point),
                None => curves.push((label, vec![point])),
            }
        }
        let marks = curves.into_iter().flat_map(|(label, points)| {
            let band = points.iter().map(|&[x, _, low, high]| [x, low, high]).collect();
            let line = points.iter().map(|&[x, y, ..]| [x, y]).collect();
            [Mark::Band { label: label.clone(), points: band }, Mark::Line { label, points: line }]
        });
        Some(Figure {
            title: format!("The answer against {across}"),
            caption: "A line joins the estimates, and its band their intervals. The confidence \
                      is that of each interval by itself."
                .into(),
            plot: Plot::Xy { x: Axis::linear(across), y, marks: marks.collect() },
        })
    }
}

fn constant(report: &Report, name: &str) -> String {
    match &report.entry["constants"][name] {
        Json::String(text) => text.clone(),
        value => value.to_string(),
    }
}

fn estimate(report: &Report) -> Option<f64> {
    report.entry["estimate"].as_f64()
}

fn interval(report: &Report) -> Option<[f64; 2]> {
    let ends = &report.entry["interval"];
    Some([ends[0].as_f64()?, ends[1].as_f64()?])
}
