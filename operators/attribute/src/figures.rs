//! The pictures: ranked effects, ROC curves, and observed rates beside fitted ones.

use oddsmill_base::format::{percent, significant};
use oddsmill_base::report::{Axis, Categories, Figure, Mark, Plot, Series};

use crate::analysis::{Analysis, Model};
use crate::formulas::{plain, rounded};
use crate::likelihood::logistic;
use crate::predictors::Data;
use crate::report::Subject;
use crate::terms::Term;

const EFFECTS: usize = 20;
const INPUTS: usize = 4;
const PAIRS: usize = 2;

pub fn of(subject: &Subject<'_>, analysis: &Analysis) -> Vec<Figure> {
    let Some(model) = analysis.chosen_model().or_else(|| analysis.fitted().next()) else {
        return Vec::new();
    };
    let data = subject.data;
    let mut figures = vec![effects(subject, model)];
    figures.extend(analysis.fitted().filter_map(curves));

    let rates = Rates { subject, fitted: model.log_odds.iter().copied().map(logistic).collect() };
    // Without a discovery, the largest effects still show how flat the rate is.
    let telling = model.effects.iter().filter(|e| e.significant || analysis.chosen.is_none());
    let (mut inputs, mut pairs) = (Vec::new(), Vec::new());
    for Term(i, j) in telling.map(|effect| effect.term) {
        let [i, j] = [i, j].map(|predictor| data.predictors[predictor].variable);
        let variables = [i, j].into_iter().filter(|&variable| variable != usize::MAX);
        variables.for_each(|variable| push_new(&mut inputs, variable));
        if i != usize::MAX && i != j {
            push_new(&mut pairs, [i, j]);
        }
    }
    if let ([], [first, second, ..]) = (&pairs[..], &inputs[..]) {
        pairs.push([*first, *second]);
    }
    figures.extend(inputs.iter().take(INPUTS).map(|&variable| rates.by_input(variable)));
    figures.extend(pairs.iter().take(PAIRS).flat_map(|&pair| rates.by_pair(pair)));
    figures
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

fn effects(subject: &Subject<'_>, model: &Model) -> Figure {
    let leading = &model.effects[..model.effects.len().min(EFFECTS)];
    let values = leading.iter().map(|e| (e.size, Some(subject.interval(e.size, e.se)))).collect();
    let rest = match model.effects.len() {
        ..=EFFECTS => String::new(),
        all => format!(" These are {EFFECTS} of {all} terms."),
    };
    let label = format!("{} interval", percent(subject.rules.confidence));
    Figure {
        title: format!("The largest effects in the {} model", model.degree.name()),
        caption: format!(
            "Terms to the right make the event likelier. Units do not change these sizes.{rest}"
        ),
        plot: Plot::Ranked {
            axis: Axis::linear("change in log odds for one standard deviation"),
            baseline: Some(0.0),
            names: leading.iter().map(|e| e.term.name(&subject.data.predictors)).collect(),
            series: vec![Series { label, values }],
        },
    }
}

fn curves(model: &Model) -> Option<Figure> {
    let validation = model.validation.as_ref()?;
    let mut marks =
        vec![Mark::Guide { label: "guessing".into(), points: vec![[0.0; 2], [1.0; 2]] }];
    for (fold, (curve, area)) in validation.curves.iter().zip(&validation.areas).enumerate() {
        let label = format!("fold {}: {area:.3}", fold + 1);
        marks.push(Mark::Line { label, points: curve.clone() });
    }
    let (x, y) = (Axis::linear("false positive rate"), Axis::linear("true positive rate"));
    Some(Figure {
        title: format!("ROC curves of the {} model", model.degree.name()),
        caption: format!(
            "Each fold is predicted from the others, and the nearer the top left the better. \
             Its number is the area under its curve, whose mean is {:.3}.",
            validation.auc()
        ),
        plot: Plot::Xy { x, y, marks },
    })
}

/// The rows, grouped by one variable.
struct Bins {
    of: Vec<u8>,
    names: Vec<String>,
    /// The mean of each bin, unless they are categories.
    centres: Option<Vec<f64>>,
}

impl Bins {
    fn of(data: &Data, variable: usize, most: usize) -> Self {
        let own = |i: &usize| data.predictors[*i].variable == variable;
        let members: Vec<usize> = (1..data.predictors.len()).filter(own).collect();
        let (first, column) = (&data.predictors[members[0]], data.column(members[0]));
        if let Some(base) = &first.base {
            let (mut of, mut names) = (vec![0; data.rows()], vec![base.to_string()]);
            for &member in &members {
                let ones = of.iter_mut().zip(data.column(member)).filter(|(_, z)| **z > 0.0);
                ones.for_each(|(bin, _)| *bin = names.len() as u8);
                names.push(data.predictors[member].level.as_deref().unwrap_or_default().into());
            }
            return Self { of, names, centres: None };
        }
        let mut sample: Vec<f64> = column.to_vec();
        sample.sort_unstable_by(f64::total_cmp);
        let mut starts: Vec<f64> = sample.chunk_by(|a, b| a == b).map(|tie| tie[0]).collect();
        if starts.len() > most + most / 2 {
            starts = (0..most).map(|bin| sample[bin * sample.len() / most]).collect();
            starts.dedup();
        }
        let bin = |z: &f64| (starts.partition_point(|start| start <= z) - 1) as u8;
        let of: Vec<u8> = column.iter().map(bin).collect();
        let mut sums = vec![(0.0, 0.0); starts.len()];
        for (&bin, z) in of.iter().zip(column) {
            let (sum, count) = &mut sums[usize::from(bin)];
            (*sum, *count) = (*sum + z, *count + 1.0);
        }
        let centres: Vec<f64> =
            sums.iter().map(|(z, n)| first.mean + first.scale * z / n).collect();
        let name = |&centre: &f64| plain(rounded(centre, first.scale / 20.0));
        Self { of, names: centres.iter().map(name).collect(), centres: Some(centres) }
    }
}

#[derive(Clone, Copy, Default)]
struct Cell {
    rows: f64,
    events: f64,
    expected: f64,
}

impl Cell {
    fn observed(&self) -> f64 {
        self.events / self.rows
    }

    fn fitted(&self) -> f64 {
        self.expected / self.rows
    }

    /// Wilson's interval (1927).
    fn interval(&self, z: f64) -> [f64; 2] {
        let half = z * (self.events * (1.0 - self.observed()) + z * z / 4.0).sqrt();
        [-half, half].map(|side| (self.events + z * z / 2.0 + side) / (self.rows + z * z))
    }
}

struct Rates<'a> {
    subject: &'a Subject<'a>,
    /// The model's probability for each row.
    fitted: Vec<f64>,
}

impl Rates<'_> {
    fn cells(&self, count: usize, cell_of: impl Fn(usize) -> usize) -> Vec<Cell> {
        let mut cells = vec![Cell::default(); count];
        for (row, &happened) in self.subject.data.happened.iter().enumerate() {
            let cell = &mut cells[cell_of(row)];
            cell.rows += 1.0;
            cell.events += f64::from(happened);
            cell.expected += self.fitted[row];
        }
        cells
    }

    /// Fewer bins for fewer events, so that each rate means something.
    fn bins(&self, variable: usize, most: usize) -> Bins {
        Bins::of(self.subject.data, variable, (self.subject.data.rarer() / 8).clamp(4, most))
    }

    fn by_input(&self, variable: usize) -> Figure {
        let Subject { event, variables, rules, z, .. } = *self.subject;
        let (name, bins) = (&variables[variable].name, self.bins(variable, 12));
        let cells = self.cells(bins.names.len(), |row| bins.of[row].into());
        let rate = Axis::linear(format!("rate of {event}"));
        let [observed, fitted] = ["observed", "fitted"].map(String::from);
        let plot = if let Some(centres) = &bins.centres {
            let placed = || centres.iter().copied().zip(&cells);
            let points = |y: fn(&Cell) -> f64| placed().map(|(x, cell)| [x, y(cell)]).collect();
            let band = placed().map(|(x, cell)| [x, cell.interval(z)[0], cell.interval(z)[1]]);
            let marks = vec![
                Mark::Band { label: observed.clone(), points: band.collect() },
                Mark::Line { label: fitted, points: points(Cell::fitted) },
                Mark::Dots { label: observed, points: points(Cell::observed), names: Vec::new() },
            ];
            Plot::Xy { x: Axis::linear(format!("`{name}`")), y: rate, marks }
        } else {
            let filled = || bins.names.iter().zip(&cells).filter(|(_, cell)| cell.rows > 0.0);
            let seen = filled().map(|(_, cell)| (cell.observed(), Some(cell.interval(z))));
            let expected = filled().map(|(_, cell)| (cell.fitted(), None));
            let series = vec![
                Series { label: observed, values: seen.collect() },
                Series { label: fitted, values: expected.collect() },
            ];
            let names = filled().map(|(name, _)| name.clone()).collect();
            Plot::Ranked { axis: rate, baseline: None, names, series }
        };
        let caption = format!(
            "The observed rate with its {} interval, and the model's for the same trials. \
             Overall it is {}.",
            percent(rules.confidence),
            significant(self.subject.data.events as f64 / self.subject.data.rows() as f64, 3)
        );
        Figure { title: format!("The rate of {event} against {name}"), caption, plot }
    }

    fn by_pair(&self, pair: [usize; 2]) -> [Figure; 2] {
        let Subject { event, variables, .. } = *self.subject;
        let [across, up] = pair.map(|variable| self.bins(variable, 8));
        let width = across.names.len();
        let cell_of = |row: usize| usize::from(up.of[row]) * width + usize::from(across.of[row]);
        let cells = self.cells(width * up.names.len(), cell_of);
        let [x, y] = pair.map(|variable| &variables[variable].name);
        let figure = |kind: &str, caption: &str, rate: fn(&Cell) -> f64| Figure {
            title: format!("The {kind} rate of {event} against {x} and {y}"),
            caption: caption.into(),
            plot: Plot::Heat {
                x: Categories { label: format!("`{x}`"), names: across.names.clone() },
                y: Categories {
                    label: format!("`{y}`"),
                    names: up.names.iter().rev().cloned().collect(),
                },
                legend: format!("{kind} rate"),
                cells: cells
                    .chunks(width)
                    .rev()
                    .map(|row| row.iter().map(rate).collect())
                    .collect(),
            },
        };
        [
            figure(
                "observed",
                "The share of each cell's trials with the event. A row or column of a range of values is named by their mean.",
                Cell::observed,
            ),
            figure(
                "fitted",
                "A good model repeats the observed pattern. The two maps share their colours.",
                Cell::fitted,
            ),
        ]
    }
}
