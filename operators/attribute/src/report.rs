//! Says what the analysis found: the entry in `results.json`, and the warnings.

use oddsmill_base::format::{count, counted, listed};
use oddsmill_base::report::Report;
use serde::Serialize;

use crate::analysis::{Analysis, Degree, Effect, MAX_TERMS, Model, Rules, wald_p};
use crate::fit::Method;
use crate::formulas;
use crate::predictors::{Data, Variable};
use crate::terms::Term;
use crate::words::headline;

/// Below this many of the rarer outcome a term, Wald tests are unreliable (Peduzzi and others, 1996).
const EVENTS_A_TERM: usize = 10;

/// Formulas that reproduce less of their model than this come with a word of caution.
const FAITHFUL: f64 = 0.9;

/// What was analysed.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub event: &'a str,
    pub variables: &'a [Variable],
    pub data: &'a Data,
    pub rules: &'a Rules,
    /// The half-width of an interval, in standard errors.
    pub z: f64,
}

#[derive(Serialize)]
struct Entry<'a> {
    event: &'a str,
    trials: usize,
    failed: usize,
    left_out: usize,
    events: usize,
    confidence: f64,
    chosen: Option<Degree>,
    attribution: &'a [String],
    fidelity: Option<f64>,
    explanation: &'a str,
    linear: ModelEntry,
    quadratic: ModelEntry,
}

#[derive(Default, Serialize)]
struct ModelEntry {
    auc: Option<f64>,
    auc_by_fold: Vec<f64>,
    method: Option<Method>,
    #[serde(skip_serializing_if = "Option::is_none")]
    not_fitted: Option<String>,
    terms: Vec<TermEntry>,
    dropped: Vec<String>,
    ranking: Vec<EffectEntry>,
    roc: Vec<Vec<[f64; 2]>>,
}

#[derive(Serialize)]
struct TermEntry {
    term: String,
    beta: f64,
    se: f64,
    p: f64,
    odds_ratio: f64,
    odds_ratio_interval: [f64; 2],
}

#[derive(Serialize)]
struct EffectEntry {
    term: String,
    effect: f64,
    interval: [f64; 2],
    p: f64,
    q: f64,
    significant: bool,
}

impl Subject<'_> {
    pub fn interval(&self, estimate: f64, se: f64) -> [f64; 2] {
        [estimate - self.z * se, estimate + self.z * se]
    }

    /// Everything but the figures.
    pub fn report(&self, analysis: &Analysis) -> Report {
        let (data, chosen) = (self.data, analysis.chosen_model());
        let formulas = chosen.map(|model| formulas::of(model, data)).unwrap_or_default();
        let attribution: Vec<String> = formulas.iter().map(|f| f.text(&data.predictors)).collect();
        let (headline, sentences) = match chosen {
            Some(model) => {
                (headline(model, &attribution), self.explain(analysis, model, &formulas))
            }
            None => self.explain_absence(analysis),
        };
        let [linear, quadratic] = analysis.models.each_ref().map(|model| match model {
            Ok(model) => self.model_entry(model),
            Err(reason) => ModelEntry { not_fitted: Some(reason.clone()), ..ModelEntry::default() },
        });
        let fidelity = chosen.map(|model| formulas::fidelity(&formulas, data, &model.log_odds));
        let entry = Entry {
            event: self.event,
            trials: data.trials,
            failed: data.failed,
            left_out: data.trials - data.rows(),
            events: data.events,
            confidence: self.rules.confidence,
            chosen: analysis.chosen,
            attribution: &attribution,
            fidelity,
            explanation: &sentences[..sentences.len().min(2)].join(" "),
            linear,
            quadratic,
        };
        let mut report = Report::new(&entry, headline);
        report.sentences = sentences;
        report.sentences.extend(fidelity.filter(|&share| share < FAITHFUL).map(|share| {
            format!(
                "The formulas give {:.0}% of the variance of the model's log odds. The rest is in \
                 terms that are slight or not significant.",
                (100.0 * share).floor()
            )
        }));
        report.sentences.extend(self.dropped(analysis));
        report.grids.extend(chosen.map(|model| self.grid(model)));
        report.warnings = self.data_warnings();
        report.warnings.extend(self.model_warnings(analysis));
        report
    }

    pub fn name(&self, term: Term) -> String {
        term.name(&self.data.predictors)
    }

    fn model_entry(&self, model: &Model) -> ModelEntry {
        let weights = model.basis.in_own_units(&self.data.predictors);
        let term = |(&term, weights): (&Term, &Vec<(usize, f64)>)| {
            let beta: f64 = weights.iter().map(|&(at, weight)| weight * model.fit.beta[at]).sum();
            let se = model.fit.information.standard_error(weights);
            let (term, p, odds_ratio) = (self.name(term), wald_p(beta / se), libm::exp(beta));
            let odds_ratio_interval = self.interval(beta, se).map(libm::exp);
            TermEntry { term, beta, se, p, odds_ratio, odds_ratio_interval }
        };
        let effect = |&Effect { term, size, se, p, q, significant, .. }: &Effect| {
            let (term, interval) = (self.name(term), self.interval(size, se));
            EffectEntry { term, effect: size, interval, p, q, significant }
        };
        let validation = model.validation.as_ref();
        let thousandths = |curve: &Vec<[f64; 2]>| {
            curve.iter().map(|point| point.map(|rate| (rate * 1e3).round() / 1e3)).collect()
        };
        ModelEntry {
            auc: model.auc(),
            auc_by_fold: validation.map(|v| v.areas.clone()).unwrap_or_default(),
            method: Some(model.fit.method),
            not_fitted: None,
            terms: model.basis.terms.iter().zip(&weights).map(term).collect(),
            dropped: model.basis.dropped.iter().map(|(term, _)| self.name(*term)).collect(),
            ranking: model.effects.iter().map(effect).collect(),
            roc: validation.iter().flat_map(|v| &v.curves).map(thousandths).collect(),
        }
    }

    fn data_warnings(&self) -> Vec<String> {
        let data = self.data;
        let mut warnings = Vec::new();
        if data.rows() < data.trials {
            let gap = |(name, rows): &(String, usize)| {
                format!("{} without a finite `{name}`", count(*rows as u64))
            };
            let failed = (data.failed > 0).then(|| format!("{} failed", count(data.failed as u64)));
            let causes: Vec<String> = failed.into_iter().chain(data.gaps.iter().map(gap)).collect();
            warnings.push(format!(
                "The fit leaves out {} of {}, whose event or predictors are unknown{}. If those \
                 differ from the rest it is biased: supply the values, or set `on_failure`.",
                count((data.trials - data.rows()) as u64),
                counted(data.trials as u64, "trial"),
                if causes.is_empty() { String::new() } else { format!(" ({})", listed(&causes)) },
            ));
        } else if data.failed > 0 {
            let failed = counted(data.failed as u64, "failed trial");
            warnings.push(format!("The fit includes {failed}, with any outputs as assumed."));
        }
        for (name, reason) in data.unusable.iter().filter(|_| data.trials > 0) {
            warnings.push(format!(
                "`{name}` is not a predictor, because {reason}. Leave it out of `inputs` and \
                 `watch`, or make a number of it in `features`."
            ));
        }
        warnings
    }

    fn model_warnings(&self, analysis: &Analysis) -> Vec<String> {
        let data = self.data;
        let mut warnings = Vec::new();
        if data.rarer() == 0 {
            return vec![
                "A fit needs trials with the event and trials without. Run more trials, \
                         or widen the inputs."
                    .into(),
            ];
        }
        for degree in [Degree::Linear, Degree::Quadratic] {
            let name = degree.name();
            let model = match &analysis.models[degree as usize] {
                Ok(model) => model,
                Err(reason) => {
                    warnings.push(format!("There is no {name} model, because {reason}."));
                    continue;
                }
            };
            if model.lacks_products {
                warnings.push(format!(
                    "The quadratic model has no products, because a model may have {} terms and \
                     needs two trials for each. Name fewer `inputs` to see how they interact.",
                    count(MAX_TERMS as u64)
                ));
            }
            if model.fit.method == Method::Firth {
                warnings.push(format!(
                    "The {name} model separates some or all of the outcomes perfectly, so it was \
                     fitted by Firth's method. Trust the signs and ratios of its coefficients, \
                     not their sizes."
                ));
            }
            if !model.fit.converged {
                warnings.push(format!("The {name} fit did not converge. Name fewer `inputs`."));
            }
        }
        if let Some(model) = analysis.chosen_model().or_else(|| analysis.fitted().next()) {
            let wanted = (EVENTS_A_TERM * model.effects.len()).max(3 * EVENTS_A_TERM);
            if data.rarer() < wanted {
                warnings.push(format!(
                    "There are few {} for the {} model: {}, where its tests and intervals need \
                     about {}. Run more trials, or name fewer `inputs`.",
                    if data.rarer() == data.events { "events" } else { "trials without the event" },
                    model.degree.name(),
                    count(data.rarer() as u64),
                    count(wanted as u64),
                ));
            }
        }
        warnings
    }
}
