//! Puts the chosen model, or the lack of one, into sentences that an engineer could quote.

use oddsmill_base::format::{count, counted, listed, percent, significant, with_interval};
use oddsmill_base::report::Grid;

use crate::analysis::{Analysis, Degree, Effect, Model};
use crate::formulas::{Formula, plain, rounded};
use crate::predictors::Predictor;
use crate::report::Subject;

/// The most items in a line or a table of the terminal.
const LISTED: usize = 10;

impl Subject<'_> {
    pub fn explain(&self, analysis: &Analysis, model: &Model, formulas: &[Formula]) -> Vec<String> {
        let phrases: Vec<String> = formulas.iter().take(3).map(|f| self.phrase(f)).collect();
        let strongest = model.effects.iter().find(|effect| effect.significant);
        let mut sentences = vec![format!("`{}` is likelier {}.", self.event, listed(&phrases))];
        if let (Degree::Linear, Some(effect)) = (model.degree, strongest) {
            sentences.push(self.odds_sentence(effect));
        }
        let share = |model: &Model| model.auc().map(|auc| format!("{:.1}%", 100.0 * auc));
        let other = analysis.fitted().find(|other| other.degree != model.degree);
        let beside = other.and_then(|other| {
            Some(format!(", against {} for the {} one", share(other)?, other.degree.name()))
        });
        sentences.push(format!(
            "Given two unseen trials, one with the event, the {} model picks it {} of the time{}.",
            model.degree.name(),
            share(model).unwrap_or_default(),
            beside.unwrap_or_default()
        ));
        sentences
    }

    /// Reads on from "the event is likelier".
    fn phrase(&self, formula: &Formula) -> String {
        let (predictors, rises) = (&self.data.predictors, formula.coefficient > 0.0);
        let either = |up: &'static str, down: &'static str| if rises { up } else { down };
        match formula.factors[..] {
            [factor] => match &predictors[factor.lead] {
                Predictor { level: Some(level), base: Some(base), variable, .. } => {
                    let [more, less] = if rises { [level, base] } else { [base, level] };
                    format!("when {} is {more} rather than {less}", self.variables[*variable].name)
                }
                Predictor { name, binary: true, .. } => {
                    format!("{} {name}", either("with", "without"))
                }
                Predictor { name, .. } => format!("the {} {name} is", either("higher", "lower")),
            },
            [first, second] if first == second => {
                let Predictor { name, mean, scale, .. } = &predictors[first.lead];
                let vertex = (-first.offset - mean) / scale;
                let column = self.data.column(first.lead);
                // A vertex beyond every trial is no place, but only a bend in a steady rise or fall.
                if first.other.is_none() && column.iter().all(|z| (z - vertex) * vertex < 0.0) {
                    let way = if rises == (vertex < 0.0) { "higher" } else { "lower" };
                    return format!("the {way} {name} is");
                }
                let (distance, link) = (either("further", "nearer"), either("from", "to"));
                let (varied, centre) = match first.other {
                    Some((other, ratio)) if first.offset == 0.0 && (ratio + 1.0).abs() <= 0.05 => {
                        (predictors[first.lead].name.clone(), predictors[other].name.clone())
                    }
                    _ => (first.variable_part(predictors), plain(0.0 - first.offset)),
                };
                format!("the {distance} {varied} is {link} {centre}")
            }
            _ => {
                let product = formula.product(predictors);
                format!("the {} {product} is", either("higher", "lower"))
            }
        }
    }

    fn odds_sentence(&self, effect: &Effect) -> String {
        let Predictor { name, binary, scale, base, .. } = &self.data.predictors[effect.term.1];
        let step = if *binary { 1.0 } else { rounded(*scale, *scale) };
        let change = match (base, binary) {
            (Some(base), _) => format!("{name} rather than {base}"),
            (None, true) => name.clone(),
            (None, false) => format!("each rise of {} in {name}", plain(step)),
        };
        let ratio = self.odds_ratio(effect.size * step / scale, effect.se * step / scale);
        let level = percent(self.rules.confidence);
        let [ratio, low, high] = &ratio;
        format!(
            "Other things equal, {change} multiplies its odds by {ratio} ({level}: {low} to {high})."
        )
    }

    fn odds_ratio(&self, log_ratio: f64, se: f64) -> [String; 3] {
        let (ratio, [low, high]) =
            (libm::exp(log_ratio), self.interval(log_ratio, se).map(libm::exp));
        if high > 2.0 * low {
            // Written out, a large number would show more digits than are known.
            let rough = |it: f64| if it < 1e4 { significant(it, 2) } else { format!("{it:.1e}") };
            [ratio, low, high].map(rough)
        } else {
            with_interval(ratio, [low, high])
        }
    }

    /// The headline and sentences when no model is chosen.
    pub fn explain_absence(&self, analysis: &Analysis) -> (String, Vec<String>) {
        let (event, data) = (self.event, self.data);
        let areas = analysis.fitted().filter_map(|model| {
            Some(format!("{:.2} for the {} model", model.auc()?, model.degree.name()))
        });
        let areas = listed(&areas.collect::<Vec<_>>());
        let trials = counted(data.rows() as u64, "trial");
        let (headline, sentence) = if data.rows() == 0 {
            (
                "no trials to explain",
                "There is no trial whose event and predictors are known.".into(),
            )
        } else if data.rarer() == 0 {
            let share = if data.events == 0 { "none" } else { "all" };
            ("nothing to explain", format!("`{event}` happened in {share} of {trials}."))
        } else if self.rules.folds == 0 && analysis.fitted().next().is_some() {
            ("fitted, but not validated", "With `folds: 0`, no model is chosen.".into())
        } else if areas.is_empty() {
            let events = count(data.events as u64);
            ("too little to go on", format!("`{event}` happened in {events} of {trials}."))
        } else if analysis.fitted().any(|model| model.predicts(self.rules)) {
            let sentence = format!(
                "Together the inputs may predict `{event}` (AUC {areas}), but {trials} cannot tell \
                 which terms do."
            );
            ("no term stands out", sentence)
        } else {
            let sentence = format!(
                "No formula of the inputs predicts `{event}` clearly better than chance in \
                 {trials}: the AUC is {areas}, where guessing gives 0.5."
            );
            ("nothing predicts the event", sentence)
        };
        (headline.into(), vec![sentence])
    }

    pub fn dropped(&self, analysis: &Analysis) -> Option<String> {
        let model = analysis.chosen_model().or_else(|| analysis.fitted().last())?;
        let names: Vec<String> = model.basis.dropped.iter().map(|d| self.name(d.0)).collect();
        let sentence = format!("Dropped as constant or set by earlier terms: {}.", listed(&names));
        (!names.is_empty()).then_some(sentence)
    }

    pub fn grid(&self, model: &Model) -> Grid {
        let interval = format!("{} interval", percent(self.rules.confidence));
        let header = ["term", "odds ratio per deviation", &interval, "p"].map(String::from).into();
        let row = |effect: &Effect| {
            let [ratio, low, high] = self.odds_ratio(effect.size, effect.se);
            let p = if effect.p < 1e-4 { "< 0.0001".into() } else { significant(effect.p, 2) };
            vec![self.name(effect.term), ratio, format!("{low} to {high}"), p]
        };
        let discoveries = model.effects.iter().filter(|effect| effect.significant);
        Grid { header, rows: discoveries.take(LISTED).map(row).collect() }
    }
}

pub fn headline(model: &Model, formulas: &[String]) -> String {
    let mut sum = String::new();
    for formula in formulas.iter().take(4) {
        match formula.strip_prefix('-') {
            _ if sum.is_empty() => sum.clone_from(formula),
            Some(size) => sum.extend([" - ", size]),
            None => sum.extend([" + ", formula]),
        }
    }
    let more = if formulas.len() > 4 { " + ..." } else { "" };
    format!("{sum}{more} ({}, AUC {:.2})", model.degree.name(), model.auc().unwrap_or(f64::NAN))
}
