//! Pictures of an answer: bars for single variables, a map for an array, and the likeliest path.

use oddsmill_base::inference::{Answer, Marginal};
use oddsmill_base::report::{Axis, Categories, Figure, Mark, Plot, Series};
use oddsmill_base::{Name, Value};

use crate::report::is_sharp;

const MOST_BARS: usize = 60;
const MOST_ARRAYS: usize = 4;
const MOST_COLUMNS: usize = 120;
const MOST_STATES: usize = 64;
const MOST_POINTS: usize = 1000;

pub fn figures(answer: &Answer) -> Vec<Figure> {
    let (mut figures, mut singles) = (Vec::new(), Vec::new());
    for run in answer.marginals.chunk_by(|a, b| {
        array(a).is_some() && array(a) == array(b) && a.states.len() == b.states.len()
    }) {
        let states = run[0].states.len();
        let is_many = run.len() >= 4 || (run.len() > 1 && states > 8);
        if is_many
            && states <= MOST_STATES
            && run.iter().all(is_sharp)
            && figures.len() < MOST_ARRAYS
        {
            figures.push(heat(run));
        } else {
            singles.extend(run);
        }
    }
    figures.extend(bars(&singles));
    figures.extend(
        answer.best.iter().flat_map(|best| &best.assignment).filter_map(path).take(MOST_ARRAYS),
    );
    figures
}

fn array(marginal: &Marginal) -> Option<&str> {
    marginal.variable.split_once('[').map(|(name, _)| name)
}

/// Says so if only the first few of `all` are drawn.
fn caption(text: &str, all: usize, most: usize) -> String {
    if all > most { format!("{text} Only the first {most} are drawn.") } else { text.to_owned() }
}

fn heat(elements: &[Marginal]) -> Figure {
    let (name, shown) =
        (array(&elements[0]).unwrap_or_default(), &elements[..elements.len().min(MOST_COLUMNS)]);
    let indices =
        shown.iter().map(|m| m.variable[name.len()..].trim_matches(['[', ']']).to_owned());
    let states = &shown[0].states;
    let row = |state: usize| shown.iter().map(|marginal| marginal.states[state].1[0]).collect();
    Figure {
        title: format!("The distribution of each element of {name}"),
        caption: caption(
            "Each column is one element, given any evidence, and adds up to 1.",
            elements.len(),
            MOST_COLUMNS,
        ),
        plot: Plot::Heat {
            x: Categories { label: "index".into(), names: indices.collect() },
            y: Categories {
                label: name.into(),
                names: states.iter().rev().map(|s| s.0.clone()).collect(),
            },
            legend: "probability".into(),
            cells: (0..states.len()).rev().map(row).collect(),
        },
    }
}

fn bars(marginals: &[&Marginal]) -> Option<Figure> {
    let all =
        || marginals.iter().flat_map(|m| m.states.iter().map(move |state| (&m.variable, state)));
    let bar = |(variable, (state, [lower, upper])): (&String, &(String, [f64; 2]))| {
        (format!("{variable} = {state}"), (*lower, (lower != upper).then_some([*lower, *upper])))
    };
    let (names, values): (Vec<_>, Vec<_>) = all().take(MOST_BARS).map(bar).unzip();
    let mut text = "The probability of each state, given any evidence.".to_owned();
    if !marginals.iter().copied().all(is_sharp) {
        text += " A line runs from a lower to an upper bound.";
    }
    (!names.is_empty()).then(|| Figure {
        title: "Marginal distributions".into(),
        caption: caption(&text, all().count(), MOST_BARS),
        plot: Plot::Ranked {
            axis: Axis::linear("probability"),
            baseline: Some(0.0),
            names,
            series: vec![Series { label: String::new(), values }],
        },
    })
}

/// The likeliest states of an array: a line through numbers, or a row for each named state.
fn path((name, value): &(Name, Value)) -> Option<Figure> {
    let Value::List(items) = value else { return None };
    // An array that starts above 0 has nothing at the indices before.
    let steps: Vec<(usize, &Value)> =
        items.iter().enumerate().filter(|(_, item)| !matches!(item, Value::Missing)).collect();
    let is_flat = !items.iter().any(|item| matches!(item, Value::List(_) | Value::Record(_)));
    if steps.len() < 4 || !is_flat {
        return None;
    }
    let is_numeric = steps.iter().all(|(_, item)| matches!(item, Value::Number(_)));
    let most = if is_numeric { MOST_POINTS } else { MOST_COLUMNS };
    let shown = &steps[..steps.len().min(most)];
    Some(Figure {
        title: format!("The likeliest path of {name}"),
        caption: caption(
            "The state of each element in the likeliest assignment.",
            steps.len(),
            most,
        ),
        plot: if is_numeric { line(name, shown) } else { timeline(name, shown) },
    })
}

fn line(name: &str, steps: &[(usize, &Value)]) -> Plot {
    let point = |&(index, item): &(usize, &Value)| Some([index as f64, item.as_number()?]);
    let points: Vec<[f64; 2]> = steps.iter().filter_map(point).collect();
    let mut marks = vec![Mark::Line { label: String::new(), points: points.clone() }];
    if points.len() <= MOST_BARS {
        marks.push(Mark::Dots { label: String::new(), points, names: Vec::new() });
    }
    Plot::Xy { x: Axis::linear("index"), y: Axis::linear(format!("`{name}`")), marks }
}

fn timeline(name: &str, steps: &[(usize, &Value)]) -> Plot {
    let mut states: Vec<&Value> = steps.iter().map(|step| step.1).collect();
    states.sort_unstable_by(|a, b| b.cmp(a));
    states.dedup();
    let row = |state: &&Value| {
        steps.iter().map(|step| if step.1 == *state { 1.0 } else { f64::NAN }).collect()
    };
    let indices = steps.iter().map(|step| step.0.to_string()).collect();
    Plot::Heat {
        x: Categories { label: "index".into(), names: indices },
        y: Categories {
            label: name.into(),
            names: states.iter().map(ToString::to_string).collect(),
        },
        legend: String::new(),
        cells: states.iter().map(row).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_through_named_states_is_drawn_from_its_first_index() {
        let days = ["dry", "wet", "wet", "dry"].map(|day| Value::Text(day.into()));
        let items: Vec<Value> = [Value::Missing].into_iter().chain(days).collect();
        let figure = path(&("Sky".into(), Value::List(items.into()))).unwrap();
        let Plot::Heat { x, y, cells, .. } = figure.plot else { panic!("{figure:?}") };
        assert_eq!(x.names, ["1", "2", "3", "4"]);
        assert_eq!(y.names, ["wet", "dry"]);
        let is_wet: Vec<bool> = cells[0].iter().map(|cell| !cell.is_nan()).collect();
        assert_eq!(is_wet, [false, true, true, false]);
    }
}
