//! Sobol's indices: the shares of an output's variance that are due to each input.
//!
//! The output is split into a fitted polynomial and a rest. Each part of the variance is then the
//! polynomial's, which is known exactly, plus twice a covariance and the rest's own part. Only those
//! two are estimated, each as the mean of a score for each sample, and they are small.

use crate::interval::{Margin, Misses};
use crate::polynomial::{Polynomial, Split};
use crate::radial::{Outputs, Samples};
use crate::study::Estimate;

pub struct Indices {
    pub mean: f64,
    pub variance: f64,
    pub first: Vec<Estimate>,
    pub total: Vec<Estimate>,
    /// Each pair of factors, if there are mirrored trials.
    pub second: Vec<([usize; 2], Estimate)>,
    /// The share that is left when every input is fixed, if there are reseeded trials.
    pub noise: Option<Estimate>,
}

#[derive(Clone, Copy)]
enum Part {
    Whole,
    First(usize),
    Total(usize),
    Second(usize, usize),
    Noise,
}

impl Part {
    /// Whether it includes the interaction of just these factors.
    fn includes(self, factors: &[usize]) -> bool {
        match self {
            Self::Whole => true,
            Self::First(i) => factors == [i],
            Self::Total(i) => factors.contains(&i),
            Self::Second(i, j) => factors == [i, j],
            Self::Noise => false,
        }
    }

    fn scores(self, outputs: &Outputs) -> Vec<f64> {
        let Outputs { a, b, changes, mirrored, noise } = outputs;
        let (samples, noise) = (0..a.len(), |n: usize| noise.get(n).copied().unwrap_or(0.0));
        match self {
            Self::Whole => samples.map(|n| (a[n] * a[n] + b[n] * b[n]) / 2.0).collect(),
            // Saltelli and others (2010). B has a seed of its own, so noise adds nothing.
            Self::First(i) => b.iter().zip(&changes[i]).map(|(b, change)| b * change).collect(),
            // Half the squared change is Jansen's (1999). It includes whatever noise the shared
            // seed does not cancel, and the mean of `change * noise` is just that much.
            Self::Total(i) => {
                samples.map(|n| changes[i][n] * (changes[i][n] / 2.0 - noise(n))).collect()
            }
            // Of the four products within each, only the interaction of `i` and `j` survives.
            Self::Second(i, j) => samples
                .map(|n| (changes[i][n] * mirrored[j][n] + changes[j][n] * mirrored[i][n]) / 2.0)
                .collect(),
            Self::Noise => samples.map(|n| noise(n) * noise(n) / 2.0).collect(),
        }
    }
}

impl Split {
    fn scores(&self, part: Part) -> Vec<f64> {
        let mut scores = part.scores(&self.rest);
        let components = self.components.iter().zip(&self.changes);
        for (component, change) in components.filter(|(c, _)| part.includes(&c.factors)) {
            // A component averages to zero over any one factor, so the product of these two changes
            // has twice its covariance with the rest as its mean.
            let both = change.iter().zip(&self.rest.changes[component.weakest]);
            let exact = component.variance();
            scores.iter_mut().zip(both).for_each(|(sum, (own, rest))| *sum += exact + own * rest);
        }
        scores
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Indices {
    /// `None` if the output varied in none of the trials that measure its variance.
    pub fn of(samples: &Samples, margin: Margin) -> Option<Self> {
        let outputs = &samples.outputs;
        if outputs.a.iter().chain(&outputs.b).all(|&y| y == outputs.a[0]) {
            return None;
        }
        // Samples that were left out may leave a hole in the cube, and the polynomial's parts are
        // known only over all of it.
        let fitted = (samples.left_out == 0).then(|| Self::with(samples, Polynomial::fit, margin));
        fitted.flatten().or_else(|| Self::with(samples, |_| Polynomial::default(), margin))
    }

    fn with(samples: &Samples, fit: fn(&Samples) -> Polynomial, margin: Margin) -> Option<Self> {
        // Each half is split by the fit to the other, so that no fit is judged on its own samples.
        let (outputs, [early, late]) = (&samples.outputs, samples.halves());
        let (of_early, of_late) = (fit(&early), fit(&late));
        let splits = [of_late.split(early), of_early.split(late)];
        let scores = |part: Part| splits.each_ref().map(|split| split.scores(part)).concat();
        // The outputs are centred on the mean of all trials, and this is what that mean missed.
        let rests = splits.iter().flat_map(|split| split.rest.a.iter().chain(&split.rest.b));
        let offset = rests.sum::<f64>() / (2 * samples.len()) as f64;
        let whole: Vec<f64> = scores(Part::Whole).iter().map(|x| x - offset * offset).collect();
        let variance = mean(&whole);
        let share = |part: Part| {
            let scores = scores(part);
            let value = mean(&scores) / variance;
            // The delta method for a ratio.
            let misses = scores.iter().zip(&whole).map(|(score, whole)| score - value * whole);
            let scale = 1.0 / (variance * samples.len() as f64);
            (value, Misses::of(misses.map(|miss| miss * scale)))
        };
        let (factors, mirrored) = (outputs.changes.len(), outputs.mirrored.len());
        let pairs = (0..mirrored).flat_map(|i| (i + 1..mirrored).map(move |j| [i, j]));
        let first: Vec<_> = (0..factors).map(Part::First).map(share).collect();
        let total: Vec<_> = (0..factors).map(Part::Total).map(share).collect();
        // An input that seldom changes the output may not yet have shown how much it can, or not in
        // a sample that its index depends on. The others of that kind are the only guide.
        let is_seldom = |changes: &Vec<f64>| {
            2 * changes.iter().filter(|&&change| change != 0.0).count() < changes.len()
        };
        let seldom: Vec<bool> = outputs.changes.iter().map(is_seldom).collect();
        let steps = (0..factors).filter(|&i| seldom[i]).flat_map(|i| [first[i].1, total[i].1]);
        let step = steps.map(|misses| misses.largest).fold(0.0, f64::max);
        let estimate = |(value, mut misses): (f64, Misses), is_seldom: bool| {
            misses.largest = misses.largest.max(if is_seldom { step } else { 0.0 });
            Estimate { value, half_width: margin.half_width(misses) }
        };
        let each = |all: &[_]| all.iter().zip(&seldom).map(|(&it, &s)| estimate(it, s)).collect();
        let pair = |[i, j]: [usize; 2]| estimate(share(Part::Second(i, j)), seldom[i] || seldom[j]);
        (variance > 0.0).then(|| Self {
            mean: samples.centre + samples.scale * offset,
            variance: variance * samples.scale * samples.scale,
            first: each(&first),
            total: each(&total),
            second: pairs.map(|factors| (factors, pair(factors))).collect(),
            noise: (!outputs.noise.is_empty()).then(|| estimate(share(Part::Noise), false)),
        })
    }

    /// The half-width of the widest interval.
    pub fn precision(&self) -> f64 {
        let all =
            self.first.iter().chain(&self.total).chain(self.second.iter().map(|pair| &pair.1));
        all.chain(&self.noise).map(|index| index.half_width).fold(0.0, f64::max)
    }
}
