//! The tables and pictures of an `estimate` or `compare` stage.

use oddsmill_base::format::{count, percent, significant, with_interval};
use oddsmill_base::report::{Axis, Figure, Grid, Mark, Plot, Series};

use crate::entry::{Findings, Line};
use crate::quantiles::Quantile;
use crate::tally::{HISTOGRAM_TRIALS, ROWS};
use crate::words::{cell, group_name};

/// More groups than this are left to `results.json`, or drawn along a numeric axis.
const GROUPS_SHOWN: usize = 40;
const MOST_POINTS: usize = 500;

pub fn grids(findings: &Findings, overall: &Line<'_>, groups: &[Line<'_>]) -> Vec<Grid> {
    let interval = format!("{} interval", percent(findings.progress.goal.confidence));
    let mut grids = Vec::new();
    if !groups.is_empty() {
        let names = findings.question.by.iter().map(|(name, _)| name.clone());
        let shares = overall.quantiles.iter().map(|quantile| format!("{} quantile", quantile.p));
        let own = ["estimate".to_owned(), interval.clone(), "trials".to_owned()];
        let header: Vec<String> = names.chain(own).chain(shares).collect();
        let row = |line: &Line<'_>| {
            let answer =
                cells(line.answer.estimate, line.answer.interval.map(|ends| ends.map(Some)));
            let quantiles = line.quantiles.iter().map(|q| cells(q.estimate, q.interval)[0].clone());
            let trials = count(line.tally.count(ROWS));
            line.key.iter().map(cell).chain(answer).chain([trials]).chain(quantiles).collect()
        };
        let mut rows: Vec<Vec<String>> = groups.iter().take(GROUPS_SHOWN).map(row).collect();
        if groups.len() > GROUPS_SHOWN {
            let mut last = vec![String::new(); header.len()];
            last[0] = format!("and {} more", count((groups.len() - GROUPS_SHOWN) as u64));
            rows.push(last);
        }
        grids.push(Grid { header, rows });
    }
    if !overall.quantiles.is_empty() {
        let row = |quantile: &Quantile| {
            let [estimate, interval] = cells(quantile.estimate, quantile.interval);
            vec![quantile.p.to_string(), estimate, interval]
        };
        let header = vec!["quantile".to_owned(), "estimate".to_owned(), interval];
        grids.push(Grid { header, rows: overall.quantiles.iter().map(row).collect() });
    }
    grids
}

/// An estimate and its interval, either of which may be lacking.
fn cells(estimate: Option<f64>, interval: Option<[Option<f64>; 2]>) -> [String; 2] {
    if let (Some(estimate), Some([Some(low), Some(high)])) = (estimate, interval) {
        let [estimate, low, high] = with_interval(estimate, [low, high]);
        return [estimate, format!("{low} to {high}")];
    }
    let interval = match interval {
        Some([Some(low), None]) => format!("at least {}", significant(low, 4)),
        Some([None, Some(high)]) => format!("at most {}", significant(high, 4)),
        _ => "none".to_owned(),
    };
    [estimate.map_or("none".to_owned(), |estimate| significant(estimate, 4)), interval]
}

pub fn figures(findings: &Findings, overall: &Line<'_>, groups: &[Line<'_>]) -> Vec<Figure> {
    let (subject, question) = (findings.subject.trim_start_matches("the "), &findings.question);
    let axis = Axis::linear(match &question.baseline {
        _ if question.reading.is_event => subject.replace('`', ""),
        Some(_) => format!("difference in the mean of `{}`", question.reading.expr),
        None => subject.to_owned(),
    });
    let all = [
        side_by_side(findings, groups, &axis),
        course(findings, overall, &axis),
        histogram(findings, overall),
    ];
    all.into_iter().flatten().collect()
}

fn course(findings: &Findings, overall: &Line<'_>, axis: &Axis) -> Option<Figure> {
    let (progress, rows) = (&findings.progress, overall.tally.count(ROWS));
    // The first few intervals are so wide that they would flatten the rest.
    let shown =
        progress.history.iter().filter(|tally| (rows / 100..rows).contains(&tally.count(ROWS)));
    let earlier =
        shown.map(|tally| (tally.count(ROWS), progress.method.answer(tally, findings.interim)));
    let (mut line, mut band) = (Vec::new(), Vec::new());
    for (trials, answer) in earlier.chain([(rows, overall.answer.clone())]) {
        if let Some((estimate, [low, high])) = answer.estimate.zip(answer.interval) {
            line.push([trials as f64, estimate]);
            band.push([trials as f64, low, high]);
        }
    }
    let mut caption = "The band is wide enough to hold at every point at once.".to_owned();
    if findings.rule != findings.interim {
        caption += " The final interval is narrower, since it need hold only at the planned end.";
    }
    let ends = match band[..] {
        [[first, ..], .., [last, ..]] => [first, last],
        _ => return None,
    };
    let label = format!("estimate and {} interval", percent(progress.goal.confidence));
    let mut marks =
        vec![Mark::Band { label: label.clone(), points: band }, Mark::Line { label, points: line }];
    marks.extend(findings.question.baseline.as_ref().map(|_| Mark::Guide {
        label: "no difference".to_owned(),
        points: ends.map(|trials| [trials, 0.0]).into(),
    }));
    Some(Figure {
        title: "The estimate as trials came in".to_owned(),
        caption,
        plot: Plot::Xy { x: Axis::log("trials"), y: axis.clone(), marks },
    })
}

fn side_by_side(findings: &Findings, groups: &[Line<'_>], axis: &Axis) -> Option<Figure> {
    let question = &findings.question;
    let mut known: Vec<(&Line<'_>, f64)> =
        groups.iter().filter_map(|line| Some((line, line.answer.estimate?))).collect();
    let names: Vec<&str> = question.by.iter().map(|(name, _)| name.as_str()).collect();
    let title = format!("By {}", names.join(" and "));
    let mut caption = format!(
        "Each group's estimate and {} interval.",
        percent(findings.progress.goal.confidence)
    );
    let position = |line: &Line<'_>| line.key[0].as_number().filter(|x| x.is_finite());
    if known.len() > 12
        && names.len() == 1
        && known.iter().all(|(line, _)| position(line).is_some())
    {
        let (mut points, mut band) = (Vec::new(), Vec::new());
        for (line, estimate) in known.iter().step_by(known.len().div_ceil(MOST_POINTS)) {
            let x = position(line)?;
            points.push([x, *estimate]);
            band.extend(line.answer.interval.map(|[low, high]| [x, low, high]));
        }
        let label = || "estimate".to_owned();
        let marks = vec![
            Mark::Band { label: label(), points: band },
            Mark::Line { label: label(), points },
        ];
        let plot = Plot::Xy { x: Axis::linear(format!("`{}`", names[0])), y: axis.clone(), marks };
        return Some(Figure { title, caption, plot });
    }
    if known.len() > GROUPS_SHOWN {
        caption +=
            &format!(" Of {}, these are the highest and the lowest.", count(known.len() as u64));
        known.sort_by(|a, b| b.1.total_cmp(&a.1));
        known.drain(GROUPS_SHOWN / 2..known.len() - GROUPS_SHOWN / 2);
    }
    let values = known.iter().map(|(line, estimate)| (*estimate, line.answer.interval)).collect();
    let plot = Plot::Ranked {
        axis: axis.clone(),
        baseline: None,
        names: known.iter().map(|(line, _)| group_name(question, line.key)).collect(),
        series: vec![Series { label: String::new(), values }],
    };
    (!known.is_empty()).then_some(Figure { title, caption, plot })
}

/// There is none of a single value, whose bin would seem to be a spread.
fn histogram(findings: &Findings, overall: &Line<'_>) -> Option<Figure> {
    let (sample, question) = (&findings.sample, &findings.question);
    let least = sample.iter().copied().reduce(f64::min)?;
    let most = sample.iter().copied().reduce(f64::max).filter(|&most| most > least)?;
    let wanted = (2.0 * libm::cbrt(sample.len() as f64)).ceil();
    // Whole numbers get bins of whole width, or some bins would hold more of them than others.
    let (start, width) = if sample.iter().all(|value| value.fract() == 0.0) {
        (least - 0.5, (most / wanted - least / wanted + 1.0 / wanted).ceil())
    } else {
        (least, most / wanted - least / wanted)
    };
    let bins = ((most - start) / width).ceil().clamp(1.0, wanted) as usize;
    let mut heights = vec![0.0; bins];
    for value in sample {
        heights[(((value - start) / width) as usize).min(bins - 1)] += 1.0;
    }
    let edge = |bin: usize| start + width * bin as f64;
    let bins = heights.iter().enumerate().map(|(bin, &height)| [edge(bin), edge(bin + 1), height]);
    let name = match &question.baseline {
        Some(_) => format!("the difference in `{}`", question.reading.expr),
        None => format!("`{}`", question.reading.expr),
    };
    let caption = if findings.progress.trials > HISTOGRAM_TRIALS {
        format!("The values in the first {} trials.", count(HISTOGRAM_TRIALS))
    } else {
        "The values in all trials.".to_owned()
    };
    let mut marks = vec![Mark::Bins { label: String::new(), bins: bins.collect() }];
    let tallest = heights.iter().copied().fold(0.0, f64::max);
    marks.extend(overall.answer.estimate.map(|mean| Mark::Guide {
        label: "mean".to_owned(),
        points: vec![[mean, 0.0], [mean, (1.08 * tallest).ceil()]],
    }));
    Some(Figure {
        title: format!("How {} is distributed", name.replace('`', "")),
        caption,
        plot: Plot::Xy { x: Axis::linear(name), y: Axis::linear("trials"), marks },
    })
}
