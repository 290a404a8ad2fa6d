//! The `propagate` stage: the same samples of the other inputs, at each value of a swept one.

use oddsmill_base::design::Design;
use oddsmill_base::format::{count, counted, percent, significant, with_interval};
use oddsmill_base::inputs::{Input, Inputs};
use oddsmill_base::model::Batch;
use oddsmill_base::node::{Content, Entry, Node};
use oddsmill_base::operator::{
    Demand, Ending, Feed, Glance, MODEL, Memo, Operator, StageContext, Step,
};
use oddsmill_base::report::{Axis, Figure, Grid, Mark, Plot, Report, Series};
use oddsmill_base::seed::{Seeds, Stream};
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Block, Column, Diagnostic, Kind, Name, Value, interval};
use serde_json::{Value as Json, json};

use crate::spread::{REPLICATES, Spread};
use crate::study::{CONFIDENCE, OUTPUT, Study, next_samples, read_samples};

pub const KEYS: &[Key] = &[
    MODEL,
    OUTPUT,
    Key::new(
        "sweep",
        Shape::Map(&Shape::Any),
        "An input and its values: `{rate: [0.1, 0.2]}`, or `{rate: {from: 0, to: 1, count: 11}}`.",
    ),
    Key::new("samples", Shape::Count, "The trials at each value. By default, 4,096."),
    Key::new(
        "quantiles",
        Shape::List(&Shape::Number),
        "The quantiles to give. By default, 0.05, 0.5, 0.95 and 0.99.",
    ),
    CONFIDENCE,
];

const RANGE: &[Key] = &[
    Key::new("from", Shape::Number, "The first value."),
    Key::new("to", Shape::Number, "The last value."),
    Key::new("count", Shape::Count, "How many values."),
];

const MAX_VALUES: usize = 1000;

struct Propagate {
    study: Study,
    /// Without a swept input there is one row, at a missing value.
    swept: Option<Name>,
    /// Each has a set of its own, so that adding a value reuses the trials of the others.
    rows: Vec<Row>,
    samples: u64,
    levels: Vec<f64>,
    stream: Stream,
    /// The outputs so far of the row that is running.
    values: Vec<f64>,
}

struct Row {
    at: Value,
    proposed: u64,
    trials: u64,
    left_out: u64,
    spread: Option<Spread>,
}

pub fn plan(settings: &Settings<'_>, context: &dyn StageContext) -> Option<Box<dyn Operator>> {
    let mistakes = settings.problems.count();
    let study = Study::read(settings, context);
    let (swept, values) = match read_sweep(settings, context.inputs()) {
        Some((name, values)) => (Some(name), values),
        None => (None, vec![Value::Missing]),
    };
    let samples = read_samples(settings, values.len() as u64, 4096);
    let shares = |levels: &Vec<f64>| levels.iter().all(|&level| level > 0.0 && level < 1.0);
    let levels = settings.get_if("quantiles", "a list of numbers between 0 and 1", shares);
    let mut levels = levels.unwrap_or_else(|| vec![0.05, 0.5, 0.95, 0.99]);
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    let row = |at| Row { at, proposed: 0, trials: 0, left_out: 0, spread: None };
    Some(Box::new(Propagate {
        study: study.filter(|_| settings.problems.count() == mistakes)?,
        swept,
        rows: values.into_iter().map(row).collect(),
        samples,
        levels,
        stream: context.stream().named("propagate"),
        values: Vec::new(),
    }))
}

fn read_sweep(settings: &Settings<'_>, inputs: &Inputs) -> Option<(Name, Vec<Value>)> {
    let Ok([Entry { key, key_place, value }]) = settings.node("sweep")?.entries() else {
        let help = "write it like `sweep: {rate: [0.1, 0.2]}`, and add a stage for another input";
        settings.refuse("sweep", "a sweep is one input with its values", help);
        return None;
    };
    let problems = settings.problems;
    let Some(input) = inputs.get(key) else {
        let unknown = key_place.error(format!("unknown input `{key}`"));
        problems.add(unknown.suggest(key, inputs.iter().map(|input| &*input.name)));
        return None;
    };
    let kind = inputs.schema().kind(key);
    let values = if matches!(value.content, Content::Map(_)) && kind == Some(Kind::Number) {
        read_range(&Settings::new(value, key_place, &[RANGE], problems))?
    } else {
        let read = |node| problems.note(read_value(node, input, kind));
        value.items().iter().filter_map(read).collect()
    };
    let repeats = || (1..values.len()).any(|i| values[..i].contains(&values[i]));
    if value.items().is_empty() || values.len() > MAX_VALUES || repeats() {
        let help = format!("give it from 1 to {} values, each once", count(MAX_VALUES as u64));
        problems.add(value.place.error(format!("cannot sweep `{key}` over these")).help(help));
    }
    Some((key.clone(), values))
}

fn read_value(node: &Node, input: &Input, kind: Option<Kind>) -> Result<Value, Diagnostic> {
    let value: Value = node.read()?;
    if value.kind().is_none() || kind.is_some_and(|kind| value.kind() != Some(kind)) {
        let wanted = kind.map_or_else(|| "a value".to_owned(), |kind| kind.to_string());
        return Err(node.expected(&wanted).help(format!("it is a value of `{}`", input.name)));
    }
    // A number beyond the input's range is a fair question, but text beyond its choices is a slip.
    if let (Value::Text(text), true) = (&value, input.is_random())
        && let Some(choices) = input.support()
        && !choices.iter().any(|(choice, _)| *choice == value)
    {
        let choices: Vec<String> = choices.iter().map(|(choice, _)| choice.to_string()).collect();
        let problem = node.place.error(format!("`{}` is never `{text}`", input.name));
        return Err(problem.suggest(text, &choices));
    }
    Ok(value)
}

fn read_range(range: &Settings<'_>) -> Option<Vec<Value>> {
    let (from, to) = (range.require::<f64>("from", "0"), range.require::<f64>("to", "1"));
    let allowed = |&n: &u64| (2..=MAX_VALUES as u64).contains(&n);
    let steps =
        range.get_if("count", &format!("from 2 to {MAX_VALUES}"), allowed).unwrap_or(11) - 1;
    let (from, to) = (from?, to?);
    let value = |step: u64| {
        let exact = (from * (steps - step) as f64 + to * step as f64) / steps as f64;
        // Rounded, so that 0.3 is the 0.3 that someone would write in a list.
        Value::Number(format!("{exact:.13e}").parse().unwrap_or(exact))
    };
    Some((0..=steps).map(value).collect())
}

impl Propagate {
    fn summarise(&mut self, row: usize) {
        self.rows[row].left_out = self.values.iter().filter(|y| y.is_nan()).count() as u64;
        self.rows[row].spread = Spread::of(&self.values, &self.levels, self.study.confidence);
        self.values.clear();
    }

    fn known(&self) -> impl DoubleEndedIterator<Item = (&Value, &Spread)> + Clone {
        self.rows.iter().filter_map(|row| Some((&row.at, row.spread.as_ref()?)))
    }

    /// Reads on from a figure: " at rate = 0.1 or 0.2", or nothing if there is no sweep.
    fn place<'a>(&self, values: impl IntoIterator<Item = &'a Value>) -> String {
        let values: Vec<String> = values.into_iter().map(Value::to_string).collect();
        let some = values[..values.len().min(6)].join(", ");
        let more = if values.len() > 6 { " and others" } else { "" };
        self.swept.as_ref().map(|name| format!(" at {name} = {some}{more}")).unwrap_or_default()
    }

    fn row_entry(&self, Row { at, trials, left_out, spread, .. }: &Row) -> Json {
        let field = |of: fn(&Spread) -> Json| spread.as_ref().map(of);
        let by_level = |of: fn(&crate::spread::Quantile) -> Json| {
            let quantiles = self.levels.iter().zip(&spread.as_ref()?.quantiles);
            Some(
                quantiles
                    .map(|(level, quantile)| (level.to_string(), of(quantile)))
                    .collect::<Json>(),
            )
        };
        json!({
            "at": at.to_json(),
            "trials": trials,
            "left_out": left_out,
            "mean": field(|spread| json!(spread.mean)),
            "mean_interval": field(|spread| json!(spread.interval)),
            "sd": field(|spread| json!(spread.sd)),
            "quantiles": by_level(|quantile| json!(quantile.value)),
            "quantile_intervals": by_level(|quantile| json!(quantile.interval)),
            "min": field(|spread| json!(spread.min)),
            "max": field(|spread| json!(spread.max)),
        })
    }

    fn answer(&self) -> Report {
        let output = &self.study.output;
        let mut entry = self.study.entry();
        entry["sweep"] = json!(self.swept.as_deref());
        entry["rows"] = self.rows.iter().map(|row| self.row_entry(row)).collect();
        let mean =
            |(at, spread): (&Value, &Spread)| significant(spread.mean, 3) + &self.place([at]);
        let mut known = self.known();
        let headline = match (known.next().map(mean), known.next_back().map(mean)) {
            (Some(first), Some(last)) => format!("mean {output} goes from {first} to {last}"),
            (Some(only), None) => format!("mean {output} is {only}"),
            _ => format!("too few values of {output}"),
        };
        let mut report = Report { entry, headline, warnings: self.warnings(), ..Report::default() };
        report.unmet = self.rows.iter().any(|row| row.spread.is_none());
        if self.known().next().is_some() {
            report.sentences.push(self.sentence());
            report.grids.push(self.grid());
            report.figures.extend(self.swept.as_ref().map(|swept| self.figure(swept)));
        }
        if self.study.supplied {
            report.sentences.push(
                "These describe the metamodel's predictions. They leave out its error and the \
                 simulator's own noise, so real trials reach further."
                    .into(),
            );
        }
        report
    }

    /// The mean at each end of the sweep, with its interval.
    fn sentence(&self) -> String {
        let mean = |(at, spread): (&Value, &Spread)| {
            let shown = match spread.interval {
                Some(ends) => interval::show(spread.mean, ends, self.study.confidence),
                None => significant(spread.mean, 4),
            };
            shown + &self.place([at])
        };
        let mut known = self.known();
        let ends: Vec<_> = known.next().into_iter().chain(known.next_back()).map(mean).collect();
        format!("The mean of `{}` is {}.", self.study.output, ends.join(", and "))
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = self.study.warnings();
        let left_out: u64 = self.rows.iter().map(|row| row.left_out).sum();
        if left_out > 0 {
            warnings.push(format!(
                "The results leave out {}{}, because {}. If those differ from the rest the results \
                 are biased: mend the model, or set `on_failure`.",
                counted(left_out, "trial"),
                self.place(self.rows.iter().filter(|row| row.left_out > 0).map(|row| &row.at)),
                self.study.cause_of_gaps()
            ));
        }
        let heavy = self.known().filter(|(_, spread)| spread.heavy_tailed).map(|(at, _)| at);
        if heavy.clone().next().is_some() {
            warnings.push(format!(
                "A few trials carry most of the variance{}, so the mean's interval may be too \
                 narrow. Rely on the quantiles, or raise `samples`.",
                self.place(heavy)
            ));
        }
        warnings
    }

    fn grid(&self) -> Grid {
        let mut header: Vec<String> = self.swept.iter().map(Name::to_string).collect();
        header.extend(["mean".into(), format!("{} interval", percent(self.study.confidence))]);
        header.extend(self.levels.iter().map(|&level| percent(level)).chain(["max".into()]));
        let row = |(at, spread): (&Value, &Spread)| {
            let mut cells: Vec<String> = self.swept.iter().map(|_| at.to_string()).collect();
            cells.extend(match spread.interval.map(|ends| with_interval(spread.mean, ends)) {
                Some([mean, low, high]) => [mean, format!("{low} to {high}")],
                None => [significant(spread.mean, 4), "never varied".into()],
            });
            let figures =
                spread.quantiles.iter().map(|quantile| quantile.value).chain([spread.max]);
            cells.extend(figures.map(|figure| significant(figure, 4)));
            cells
        };
        let stride = self.rows.len().div_ceil(40);
        Grid { header, rows: self.known().step_by(stride).map(row).collect() }
    }

    /// A band between each two quantiles that mirror each other, and a line for each other one.
    fn fan(&self, rows: &[(f64, &Spread)]) -> Vec<Mark> {
        let (mut bands, mut lines) = (Vec::new(), Vec::new());
        for (i, &level) in self.levels.iter().enumerate() {
            match self.levels.iter().position(|other| (level + other - 1.0).abs() < 1e-12) {
                Some(j) if j < i => {}
                Some(j) if j > i => {
                    let label = format!("{} to {}", percent(level), percent(self.levels[j]));
                    let ends =
                        |&(x, s): &(f64, &Spread)| [x, s.quantiles[i].value, s.quantiles[j].value];
                    bands.push(Mark::Band { label, points: rows.iter().map(ends).collect() });
                }
                _ => {
                    let points = rows.iter().map(|&(x, s)| [x, s.quantiles[i].value]).collect();
                    lines
                        .push(Mark::Line { label: format!("{} quantile", percent(level)), points });
                }
            }
        }
        let points = rows.iter().map(|&(x, spread)| [x, spread.mean]).collect();
        bands
            .into_iter()
            .chain(lines)
            .chain([Mark::Line { label: "mean".into(), points }])
            .collect()
    }

    fn figure(&self, swept: &str) -> Figure {
        let mut rows: Vec<(&Value, &Spread)> = self.known().collect();
        rows.sort_by_key(|row| row.0);
        let y = Axis::linear(format!("`{}`", self.study.output));
        let title = format!("{} against {swept}", self.study.output);
        let numbers: Option<Vec<f64>> = rows.iter().map(|row| row.0.as_number()).collect();
        let plot = if let Some(xs) = numbers.filter(|xs| xs.len() > 1) {
            let marks =
                self.fan(&xs.into_iter().zip(rows.iter().map(|row| row.1)).collect::<Vec<_>>());
            Plot::Xy { x: Axis::linear(format!("`{swept}`")), y, marks }
        } else {
            let means = rows.iter().map(|(_, spread)| (spread.mean, spread.interval));
            let mut series = vec![Series { label: "mean".into(), values: means.collect() }];
            for (i, &level) in self.levels.iter().enumerate() {
                let values = rows.iter().map(|row| (row.1.quantiles[i].value, None)).collect();
                series.push(Series { label: format!("{} quantile", percent(level)), values });
            }
            let names = rows.iter().map(|row| row.0.to_string()).collect();
            Plot::Ranked { axis: y, baseline: None, names, series }
        };
        let caption = "Every value has the same draws of the other inputs, and the same seeds.";
        Figure { title, caption: caption.into(), plot }
    }
}

impl Operator for Propagate {
    fn feeds(&self) -> Vec<Feed> {
        let feed = |row: &Row| self.study.feed(format!("propagate{}", self.place([&row.at])));
        self.rows.iter().map(feed).collect()
    }

    fn propose(&mut self, row: usize) -> Result<Option<Batch>, Diagnostic> {
        let Row { at, proposed, .. } = &mut self.rows[row];
        let Some(trials) = next_samples(proposed, self.samples, 1) else { return Ok(None) };
        let mut fixed = Block::new(trials.clone());
        if let Some(swept) = &self.swept {
            fixed.set(swept.clone(), Column::Constant(at.clone(), fixed.len()));
        }
        let (inputs, design) =
            (&self.study.inputs, Design::Sobol { replicates: REPLICATES as u64 });
        let uniforms = design.uniforms(self.stream.named("points"), inputs.dimensions(), trials);
        let seeds = Seeds::new(self.stream.named("seeds"));
        Ok(Some(Batch::seeded(inputs.evaluate(uniforms, &fixed)?, seeds)))
    }

    fn admit(&mut self, row: usize, step: &Step<'_>, _: &dyn Memo) -> Result<(), Diagnostic> {
        let Some(block) = step.rows else { return Ok(()) };
        self.study.admit(block, &mut self.values)?;
        self.rows[row].trials += block.len() as u64;
        if self.rows[row].trials == self.samples {
            self.summarise(row);
        }
        Ok(())
    }

    fn demand(&self, row: usize) -> Demand {
        if self.rows[row].trials < self.samples {
            Demand::More { forecast: Some(self.samples), limit: self.samples }
        } else {
            Demand::Enough
        }
    }

    fn outlook(&self) -> Option<String> {
        Some(format!("It needs {}.", counted(self.samples * self.rows.len() as u64, "trial")))
    }

    fn glance(&mut self) -> Glance {
        if self.known().next().is_some() { Glance::Ready(self.answer()) } else { Glance::Nothing }
    }

    fn report(&mut self, _: Ending, _: &dyn Memo) -> Result<Report, Diagnostic> {
        let Some(unfinished) = self.rows.iter().position(|row| row.trials < self.samples) else {
            return Ok(self.answer());
        };
        self.summarise(unfinished);
        let mut report = self.answer();
        report.warnings.push(format!(
            "The run was cut short after {} of {}. Run it again for the rest.",
            count(self.study.trials),
            counted(self.samples * self.rows.len() as u64, "trial")
        ));
        Ok(report)
    }

    fn meet_supplier(&mut self, report: &Report) {
        self.study.meet_supplier(report);
    }
}
