//! The stage's pictures: predicted against actual, the members' errors and the learning curve.

use oddsmill_base::format::percent;
use oddsmill_base::report::{Axis, Figure, Mark, Plot, Series};

use crate::assess::{CurvePoint, Learnt};
use crate::layer::Loss;
use crate::numeric::{quantile, range};
use crate::settings::Plan;
use crate::stack::Standing;
use crate::stage::Round;

pub fn all(
    plan: &Plan,
    round: &Round,
    learnt: &Learnt,
    curve: &[CurvePoint],
    of_stack: bool,
) -> Vec<Figure> {
    let members = [1, 2].map(|layer| members(plan, &learnt.standings, layer, round.options.loss));
    let mut all = vec![agreement(plan, &round.assessment.score.drawn)];
    all.extend((curve.len() > 1).then(|| learning(plan, curve, of_stack)));
    all.extend(members.into_iter().flatten());
    all
}

/// Logarithmic if the values are positive, and most of them would otherwise crowd at the bottom.
fn axis(label: impl Into<String>, values: &[f64]) -> Axis {
    let [low, high] = range(values);
    Axis {
        label: label.into(),
        log: low > 0.0 && high > 20.0 * quantile(&mut values.to_vec(), 0.25),
    }
}

fn agreement(plan: &Plan, drawn: &[[f64; 4]]) -> Figure {
    let values: Vec<f64> = drawn.iter().flat_map(|row| [row[0], row[1]]).collect();
    let diagonal = range(&values).map(|end| [end, end]).into();
    let mut marks = vec![Mark::Guide { label: String::new(), points: diagonal }];
    for (inside, word) in [(true, "inside"), (false, "outside")] {
        let rows = drawn.iter().filter(|[y, _, low, high]| (low <= y && y <= high) == inside);
        let points: Vec<_> = rows.map(|row| [row[0], row[1]]).collect();
        let label = format!("{word} its {} interval", percent(plan.confidence));
        marks.extend((!points.is_empty()).then_some(Mark::Dots {
            label,
            points,
            names: Vec::new(),
        }));
    }
    let [x, y] = ["actual", "predicted"]
        .map(|word| axis(format!("{word} `{}`", plan.question.output), &values));
    Figure {
        title: "Predicted against actual".to_owned(),
        caption:
            "Each dot is a row that the metamodel never saw. A perfect prediction lies on the \
                  dashed line."
                .to_owned(),
        plot: Plot::Xy { x, y, marks },
    }
}

fn members(plan: &Plan, standings: &[Standing], layer: u8, loss: Loss) -> Option<Figure> {
    let of_layer = standings.iter().filter(|member| member.layer == layer);
    let shown: Vec<_> = of_layer.filter_map(|member| Some((member, member.error?))).collect();
    let kept = shown.iter().filter(|(member, _)| member.kept).count();
    let (names, errors): (Vec<String>, Vec<f64>) = shown
        .iter()
        .map(|(member, error)| match (member.weight * 100.0).round() {
            0.0 => (member.name.clone(), *error),
            weight => (format!("{}, {weight}%", member.name), *error),
        })
        .unzip();
    let label = match loss {
        Loss::Absolute => "cross-validated mean absolute error",
        Loss::Squared => "cross-validated root mean square error",
    };
    let label = format!("{label} in `{}`", plan.question.output);
    let role = if layer == 1 { "feed layer 2" } else { "share a vote" };
    let weights = match shown.iter().any(|(member, _)| (member.weight * 100.0).round() > 0.0) {
        true => "A percentage is a member's weight in the prediction.",
        false => "No member of this layer has 1% of the weight in the prediction.",
    };
    let log = *errors.first()? > 0.0 && errors[errors.len() - 1] > 20.0 * errors[0];
    let values = errors.into_iter().map(|error| (error, None)).collect();
    Some(Figure {
        title: format!("The members' errors in layer {layer}"),
        caption: format!("Only the best {kept} {role}. {weights}"),
        plot: Plot::Ranked {
            axis: Axis { label, log },
            baseline: (!log).then_some(0.0),
            names,
            series: vec![Series { label: String::new(), values }],
        },
    })
}

fn learning(plan: &Plan, curve: &[CurvePoint], of_stack: bool) -> Figure {
    let label = if of_stack { "stack" } else { "best single member" }.to_owned();
    let band = curve.iter().map(|at| [at.rows as f64, at.interval[0], at.interval[1]]).collect();
    let line: Vec<_> = curve.iter().map(|at| [at.rows as f64, at.error]).collect();
    let ends = [line[0][0], line[line.len() - 1][0]];
    let mut marks =
        vec![Mark::Band { label: label.clone(), points: band }, Mark::Line { label, points: line }];
    if let Some(target) = plan.target {
        let points = ends.map(|rows| [rows, target]).into();
        marks.push(Mark::Guide { label: "target".to_owned(), points });
    }
    let log = curve.iter().all(|at| at.interval[0] > 0.0);
    Figure {
        title: "The learning curve".to_owned(),
        caption: "The error on unseen rows, with its 95% interval. While it still falls, more \
                  trials will help."
            .to_owned(),
        plot: Plot::Xy {
            x: Axis::log("training rows"),
            y: Axis { label: format!("mean absolute error in `{}`", plan.question.output), log },
            marks,
        },
    }
}
