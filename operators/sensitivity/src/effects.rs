//! Measures of one input in the output's own units: Morris's, and feature importance.

use crate::interval::{Margin, Misses};
use crate::radial::{Radial, Samples};
use crate::study::Estimate;

/// The elementary effects of an input (Morris, 1991; Campolongo and others, 2007): the change in
/// the output over the change in the input's quantile.
pub struct Morris {
    pub mu: f64,
    pub mu_star: Estimate,
    pub sigma: f64,
}

/// The mean of `(value, weight)` pairs.
fn weighted_mean(pairs: impl Iterator<Item = (f64, f64)> + Clone, margin: Margin) -> Estimate {
    let weight: f64 = pairs.clone().map(|pair| pair.1).sum();
    let value = pairs.clone().map(|(x, weight)| x * weight).sum::<f64>() / weight;
    let misses = Misses::of(pairs.map(|(x, own)| own * (x - value) / weight));
    Estimate { value, half_width: margin.unsquared().half_width(misses) }
}

fn in_own_units(estimate: Estimate, samples: &Samples) -> Estimate {
    Estimate {
        value: estimate.value * samples.scale,
        half_width: estimate.half_width * samples.scale,
    }
}

impl Morris {
    pub fn of(design: &Radial, samples: &Samples, factor: usize, margin: Margin) -> Self {
        let steps = samples.points.a[factor].iter().zip(&samples.points.b[factor]);
        let effects: Vec<(f64, f64)> = (steps.zip(&samples.outputs.changes[factor]))
            .map(|((&a, &b), change)| (change / (b - a), design.step_weight(a, b)))
            .filter(|&(_, weight)| weight > 0.0)
            .collect();
        let mean = |of: &dyn Fn(f64) -> f64| {
            weighted_mean(effects.iter().map(|&(effect, weight)| (of(effect), weight)), margin)
        };
        let (mu, count) = (mean(&|effect| effect).value, effects.len() as f64);
        let variance = mean(&|effect| (effect - mu).powi(2)).value * count / (count - 1.0);
        Self {
            mu: mu * samples.scale,
            mu_star: in_own_units(mean(&f64::abs), samples),
            sigma: variance.sqrt() * samples.scale,
        }
    }
}

/// Permutation importance (Breiman, 2001): how much the mean absolute error grows, in predicting a
/// trial by running the model, when one input is replaced by an independent draw.
pub fn importance(samples: &Samples, factor: usize, margin: Margin) -> Estimate {
    let growth = |(n, change): (usize, &f64)| {
        let noise = samples.outputs.noise.get(n).copied().unwrap_or(0.0);
        ((change - noise).abs() - noise.abs(), 1.0)
    };
    let changes = samples.outputs.changes[factor].iter().enumerate();
    in_own_units(weighted_mean(changes.map(growth), margin), samples)
}

/// The place of each score, counting from 1 at the highest. Equal scores share their places.
fn places(scores: &[f64]) -> Vec<f64> {
    let place = |score: &f64| {
        let count = |test: fn(&f64, &f64) -> bool| scores.iter().filter(|s| test(s, score)).count();
        count(f64::gt) as f64 + (count(f64::eq) + 1) as f64 / 2.0
    };
    scores.iter().map(place).collect()
}

/// Each input's mean place over the methods, and the standard deviation of its places.
pub fn combined_ranks(by_method: &[Vec<f64>]) -> Vec<(f64, f64)> {
    let places: Vec<Vec<f64>> = by_method.iter().map(|scores| places(scores)).collect();
    let methods = places.len() as f64;
    let combine = |input: usize| {
        let mean = places.iter().map(|places| places[input]).sum::<f64>() / methods;
        let squares: f64 = places.iter().map(|places| (places[input] - mean).powi(2)).sum();
        (mean, (squares / (methods - 1.0).max(1.0)).sqrt())
    };
    (0..places.first().map_or(0, Vec::len)).map(combine).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_averaged_over_the_methods_and_ties_share_them() {
        let ranks =
            combined_ranks(&[vec![9.0, 0.0, 0.0], vec![9.0, 2.0, 1.0], vec![9.0, 1.0, 2.0]]);
        assert_eq!(ranks, [(1.0, 0.0), (2.5, 0.5), (2.5, 0.5)]);
    }
}
