//! Works out the measures that `sensitivity` was asked for, and reports them.

use oddsmill_base::format::{count, counted, listed, percent, significant};
use oddsmill_base::inputs::{Input, Inputs};
use oddsmill_base::report::{Axis, Categories, Figure, Grid, Mark, Plot, Report, Series};
use serde_json::{Value as Json, json};

use crate::effects::{Morris, combined_ranks, importance};
use crate::headline::headline;
use crate::interval::Margin;
use crate::radial::{Radial, Samples};
use crate::sobol::Indices;
use crate::study::{Estimate, MIN_SAMPLES, Study};

/// The measures have converged when each is known to this share of the variance, or of the largest.
const TOLERANCE: f64 = 0.05;

/// The most inputs in a table or a figure.
const SHOWN: usize = 24;

#[derive(Clone, Copy)]
pub struct Methods {
    pub sobol: bool,
    pub morris: bool,
    pub importance: bool,
}

#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub study: &'a Study,
    pub design: &'a Radial,
    pub methods: Methods,
    pub samples: &'a Samples,
}

/// Each list is by factor, and is empty if its method was not asked for.
struct Findings<'a> {
    question: Question<'a>,
    margin: Margin,
    sobol: Option<Indices>,
    morris: Vec<Morris>,
    importance: Vec<Estimate>,
    /// The mean rank and its spread.
    ranks: Vec<(f64, f64)>,
    /// The factors, the most influential first.
    order: Vec<usize>,
}

/// Says which random inputs are drawn from a distribution that other random inputs set.
pub fn dependence(inputs: &Inputs) -> Option<String> {
    let dependent = |input: &&Input| input.is_random() && !input.depends_on.is_empty();
    let phrase = |input: &Input| {
        let parents: Vec<String> = input.depends_on.iter().map(|it| format!("`{it}`")).collect();
        format!("`{}` on {}", input.name, listed(&parents))
    };
    let phrases: Vec<String> = inputs.iter().filter(dependent).map(phrase).collect();
    (!phrases.is_empty()).then(|| {
        format!(
            "Some inputs depend on others ({}), so these are not ordinary Sobol indices. A dependent \
             input is credited only with its own draw, and the inputs that it depends on with all \
             that they cause through it. To rank independent causes, give each draw an input of \
             its own.",
            listed(&phrases)
        )
    })
}

fn share(index: Estimate) -> (f64, [f64; 2]) {
    index.within(0.0, 1.0)
}

fn size(measure: Estimate) -> (f64, [f64; 2]) {
    measure.within(0.0, f64::INFINITY)
}

fn set(entry: &mut Json, field: &str, (value, interval): (f64, [f64; 2])) {
    entry[field] = json!(value);
    entry[format!("{field}_interval")] = json!(interval);
}

fn whole_percent(index: Estimate) -> String {
    format!("{:.0}%", 100.0 * share(index).0)
}

impl Question<'_> {
    pub fn report(self) -> Report {
        let Self { study, design, samples, .. } = self;
        let mut entry = study.entry();
        entry["samples"] = json!(samples.len());
        entry["left_out"] = json!(samples.left_out);
        entry["converged"] = json!(false);
        let unknown = json!({"first": null, "total": null, "mu_star": null, "rank": null});
        entry["inputs"] = design.factors.iter().map(|f| (&*f.name, unknown.clone())).collect();
        let mut report = Report { entry, warnings: study.warnings(), ..Report::default() };
        report.warnings.extend(dependence(&study.inputs));
        if samples.left_out > 0 {
            report.warnings.push(format!(
                "{} of {} left out, each with all of its trials, because {}. The results describe \
                 the inputs at which the model works: mend it, or set `on_failure`.",
                count(samples.left_out as u64),
                counted((samples.len() + samples.left_out) as u64, "sample")
                    + if samples.left_out == 1 { " was" } else { " were" },
                study.cause_of_gaps()
            ));
        }
        if (samples.len() as u64) < MIN_SAMPLES {
            report.headline = "too few samples to rank the inputs".into();
            report.unmet = true;
            report.warnings.push(format!(
                "Ranking the inputs needs at least {MIN_SAMPLES} complete samples, and has {}.",
                samples.len()
            ));
        } else if let Some(findings) = self.measure() {
            findings.fill(&mut report);
        } else {
            report.headline = format!("{} does not vary, so the inputs have no rank", study.output);
            report.warnings.push(format!(
                "`{}` was constant, at {}, so it has no variance to share out. If it changes only \
                 rarely, raise `samples` or widen the inputs.",
                study.output,
                significant(samples.centre, 6)
            ));
        }
        report
    }

    /// `None` if the output is constant.
    fn measure(&self) -> Option<Findings<'_>> {
        let Self { study, design, methods, samples } = *self;
        if samples.scale == 0.0 {
            return None;
        }
        let margin = Margin::new(samples, study.confidence);
        let factors = |wanted: bool| 0..if wanted { design.factors.len() } else { 0 };
        let sobol = if methods.sobol { Some(Indices::of(samples, margin)?) } else { None };
        let morris: Vec<_> =
            factors(methods.morris).map(|i| Morris::of(design, samples, i, margin)).collect();
        let importance: Vec<_> =
            factors(methods.importance).map(|i| importance(samples, i, margin)).collect();
        let mut scores: Vec<Vec<f64>> = vec![
            sobol.iter().flat_map(|sobol| &sobol.total).map(|&total| share(total).0).collect(),
            morris.iter().map(|morris| morris.mu_star.value).collect(),
            importance.iter().map(|&importance| size(importance).0).collect(),
        ];
        scores.retain(|scores| !scores.is_empty());
        let ranks = combined_ranks(&scores);
        let mut order: Vec<usize> = factors(true).collect();
        let ahead = |i: usize, j: usize| scores[0][j].total_cmp(&scores[0][i]);
        order.sort_by(|&i, &j| ranks[i].0.total_cmp(&ranks[j].0).then(ahead(i, j)));
        Some(Findings { question: *self, margin, sobol, morris, importance, ranks, order })
    }
}

impl Findings<'_> {
    fn name(&self, factor: usize) -> &str {
        &self.question.design.factors[factor].name
    }

    fn shown(&self) -> impl Iterator<Item = usize> {
        self.order.iter().copied().take(SHOWN)
    }

    /// Each input in order, with the first of its total index, its mu* and its importance.
    fn ranked(&self) -> Vec<(&str, Estimate)> {
        let measure = |i: usize| match (&self.sobol, self.morris.get(i)) {
            (Some(sobol), _) => sobol.total[i],
            (None, Some(morris)) => morris.mu_star,
            (None, None) => self.importance[i],
        };
        self.order.iter().map(|&i| (self.name(i), measure(i))).collect()
    }

    fn fill(&self, report: &mut Report) {
        let doubt = self.doubt();
        let entry = &mut report.entry;
        entry["converged"] = json!(doubt.is_none());
        entry["intervals_unsure"] = json!(self.margin.is_unsure);
        for factor in 0..self.order.len() {
            self.describe(factor, &mut entry["inputs"][self.name(factor)]);
        }
        if let Some(sobol) = &self.sobol {
            (entry["mean"], entry["variance"]) = (json!(sobol.mean), json!(sobol.variance));
            sobol.noise.into_iter().for_each(|noise| set(entry, "noise", share(noise)));
            for &([i, j], index) in &sobol.second {
                let pair = format!("{}*{}", self.name(i), self.name(j));
                set(&mut entry["pairs"][pair], "second", share(index));
            }
        }
        report.headline = match (headline(&self.ranked()), self.noise()) {
            (None, Some(_)) => "no input stands out from the simulator's own noise".into(),
            (line, _) => line.unwrap_or_else(|| "no input is yet shown to matter".into()),
        };
        if self.margin.is_unsure {
            report.headline += " (a few trials dominate, so even that is unsure)";
        } else if doubt.is_some() && !self.swamped() {
            report.headline += " (not converged)";
        }
        report.warnings.extend(doubt);
        report.sentences = self.sentences();
        report.grids.push(self.grid());
        report.figures = self.figures();
    }

    fn describe(&self, factor: usize, entry: &mut Json) {
        if let Some(sobol) = &self.sobol {
            set(entry, "first", share(sobol.first[factor]));
            set(entry, "total", share(sobol.total[factor]));
        }
        if let Some(morris) = self.morris.get(factor) {
            set(entry, "mu_star", size(morris.mu_star));
            (entry["mu"], entry["sigma"]) = (json!(morris.mu), json!(morris.sigma));
        }
        if let Some(&importance) = self.importance.get(factor) {
            set(entry, "importance", size(importance));
        }
        let (rank, spread) = self.ranks[factor];
        (entry["rank"], entry["rank_spread"]) = (json!(rank), json!(spread));
    }

    /// The simulator's share of the variance, if it has any.
    fn noise(&self) -> Option<Estimate> {
        self.sobol.as_ref()?.noise.filter(|noise| noise.value > 0.0)
    }

    fn swamped(&self) -> bool {
        let mut totals = self.sobol.iter().flat_map(|sobol| &sobol.total);
        self.noise().is_some() && totals.all(|total| total.value <= total.half_width)
    }

    /// Why the measures cannot yet be trusted.
    fn doubt(&self) -> Option<String> {
        let Question { study, samples, .. } = self.question;
        if self.margin.is_unsure {
            return Some(format!(
                "The indices have not converged: a few trials carry most of the variance of `{}`, \
                 so the intervals may cover less often than {}. Raise `samples`, or if it has a \
                 long tail, study its logarithm.",
                study.output,
                percent(study.confidence)
            ));
        }
        let (precision, unit) = match &self.sobol {
            Some(sobol) => (sobol.precision(), ""),
            None => {
                let mu_stars: Vec<Estimate> = self.morris.iter().map(|m| m.mu_star).collect();
                let relative = |measures: &[Estimate]| {
                    let most =
                        |of: fn(&Estimate) -> f64| measures.iter().map(of).fold(0.0, f64::max);
                    most(|m| m.half_width) / most(|m| m.value).max(f64::MIN_POSITIVE)
                };
                // These serve to screen the inputs, for which a rough size is enough.
                let precision = relative(&mu_stars).max(relative(&self.importance)).min(1.0);
                if precision <= 5.0 * TOLERANCE {
                    return None;
                }
                (precision, " of the largest")
            }
        };
        let wanted = if self.sobol.is_some() { TOLERANCE } else { 5.0 * TOLERANCE };
        let enough = (samples.len() as f64 * (precision / wanted).powi(2)).min(1e9) as u64;
        (precision > wanted).then(|| {
            format!(
                "The indices have not converged: the least sure is known to within {}{unit}. For \
                 {wanted}, set `samples` to about {}.",
                significant(precision, 2),
                enough.next_power_of_two()
            )
        })
    }

    fn sentences(&self) -> Vec<String> {
        let Question { study, samples, .. } = self.question;
        let (output, mut sentences) = (&study.output, Vec::new());
        if let Some(sobol) = self.sobol.as_ref().filter(|_| !self.swamped()) {
            let top = self.order[0];
            sentences.push(format!(
                "`{}` accounts for {} of the variance of `{output}` by itself, and for {} with its \
                 interactions.",
                self.name(top),
                whole_percent(sobol.first[top]),
                whole_percent(sobol.total[top])
            ));
            let strongest = sobol.second.iter().max_by(|a, b| a.1.value.total_cmp(&b.1.value));
            if let Some(&([i, j], index)) = strongest.filter(|pair| share(pair.1).1[0] >= 0.005) {
                let (i, j, index) = (self.name(i), self.name(j), whole_percent(index));
                sentences.push(format!("The interaction of `{i}` and `{j}` accounts for {index}."));
            }
        }
        if let Some(noise) = self.noise() {
            let (value, [low, high]) = share(noise);
            let [value, low, high] = [value, low, high].map(|share| significant(100.0 * share, 3));
            sentences.push(format!(
                "The simulator's own noise is {value}% of the variance ({}: {low}% to {high}%), and \
                 no input's index includes it.",
                percent(study.confidence)
            ));
        }
        let idle = |&i: &usize| samples.outputs.changes[i].iter().all(|&change| change == 0.0);
        let quoted = |i| format!("`{}`", self.name(i));
        let idle: Vec<String> = (0..self.order.len()).filter(idle).map(quoted).collect();
        if !idle.is_empty() {
            sentences.push(format!(
                "In {}, {} never changed `{output}`.",
                counted(samples.len() as u64, "sample"),
                listed(&idle)
            ));
        }
        if self.order.len() > SHOWN {
            let all = count(self.order.len() as u64);
            sentences
                .push(format!("The first {SHOWN} inputs are shown; `results.json` has all {all}."));
        }
        if study.supplied {
            sentences.push("The intervals are for the metamodel, and leave out its error.".into());
        }
        sentences
    }

    fn grid(&self) -> Grid {
        let cells = |i: usize| {
            let mut cells = vec![("input", self.name(i).to_owned())];
            if let Some(sobol) = &self.sobol {
                // Rounded up, so that no interval reads as exact.
                let width = |index: Estimate| (index.half_width * 1e3).ceil() / 1e3;
                let text = |index| format!("{:.3} ± {:.3}", share(index).0, width(index));
                cells.extend([("first", text(sobol.first[i])), ("total", text(sobol.total[i]))]);
            }
            if let Some(Morris { mu_star, sigma, .. }) = self.morris.get(i) {
                cells.push(("mu*", significant(mu_star.value, 3)));
                cells.push(("sigma", significant(*sigma, 3)));
            }
            cells
                .extend(self.importance.get(i).map(|&m| ("importance", significant(size(m).0, 3))));
            cells.push(("rank", format!("{:.1} ± {:.1}", self.ranks[i].0, self.ranks[i].1)));
            cells
        };
        Grid {
            header: cells(0).into_iter().map(|cell| cell.0.into()).collect(),
            rows: self.shown().map(|i| cells(i).into_iter().map(|c| c.1).collect()).collect(),
        }
    }

    fn figures(&self) -> Vec<Figure> {
        let output = &self.question.study.output;
        let names: Vec<String> = self.shown().map(|i| self.name(i).into()).collect();
        let series = |label: &str, all: &[Estimate], bound: fn(Estimate) -> (f64, [f64; 2])| {
            let values = self.shown().map(|i| bound(all[i])).map(|(x, ends)| (x, Some(ends)));
            Series { label: label.into(), values: values.collect() }
        };
        let bars = |axis: &str, series| Plot::Ranked {
            axis: Axis::linear(axis),
            baseline: Some(0.0),
            names: names.clone(),
            series,
        };
        let whiskers =
            format!("Whiskers are {} intervals.", percent(self.question.study.confidence));
        let rest = match self.order.len() {
            ..=SHOWN => String::new(),
            all => format!(" These are the leading {SHOWN} of {all} inputs."),
        };
        let mut figures = Vec::new();
        let mut add = |title: &str, caption: &str, plot| {
            figures.push(Figure {
                title: format!("{title} {output}"),
                caption: format!("{caption}{rest}"),
                plot,
            });
        };
        if let Some(Indices { first, total, second, .. }) = &self.sobol {
            let both = vec![series("first order", first, share), series("total", total, share)];
            let caption = &format!(
                "The gap between an input's two bars is its interaction with others. {whiskers}"
            );
            add("Sobol indices of", caption, bars("share of the variance", both));
            if !second.is_empty() {
                let cell = |i: usize, j: usize| {
                    let pair = second.iter().find(|pair| pair.0 == [i.min(j), i.max(j)]);
                    pair.map_or(f64::NAN, |pair| share(pair.1).0)
                };
                let cells =
                    self.shown().map(|i| self.shown().map(|j| cell(i, j)).collect()).collect();
                let x = Categories { label: "input".into(), names: names.clone() };
                let plot =
                    Plot::Heat { y: x.clone(), x, legend: "second-order index".into(), cells };
                add("Interactions in", "The share of the variance that needs both inputs.", plot);
            }
        }
        if !self.morris.is_empty() {
            let points = self.shown().map(|i| [self.morris[i].mu_star.value, self.morris[i].sigma]);
            let dots =
                Mark::Dots { label: String::new(), points: points.collect(), names: names.clone() };
            // It keeps the origin in view, and the rounding errors of a linear model on the floor.
            let most = self.shown().map(|i| self.morris[i].mu_star.value).fold(0.0, f64::max);
            let even =
                Mark::Guide { label: "sigma = mu*".into(), points: vec![[0.0; 2], [most; 2]] };
            let x = Axis::linear(format!("mu*, the mean size of the effect on `{output}`"));
            let y = Axis::linear(format!("sigma, the spread of the effect on `{output}`"));
            let plot = Plot::Xy { x, y, marks: vec![even, dots] };
            let caption = "Inputs to the right matter more. Those high up curve or interact.";
            add("Elementary effects on", caption, plot);
        }
        if !self.importance.is_empty() {
            let plot = bars(
                &format!("growth in the mean absolute error of `{output}`"),
                vec![series("", &self.importance, size)],
            );
            add(
                "Feature importance for",
                &format!("What a prediction loses by not knowing the input. {whiskers}"),
                plot,
            );
        }
        figures
    }
}
