//! Intervals for the mean of a score that is skewed, and may have a heavy tail.
//!
//! The scores are squares and products of outputs. A sample that happens to lack their rare large
//! values has both a low mean and a low standard error, so Student's interval misses on that side.
//! Each interval here allows for one more sample than was seen, as extreme as the most extreme (as
//! Fay and Feuer's does for a weighted count), and more so if the output's tail is heavy.

use oddsmill_base::special::student_quantile;

use crate::radial::Samples;

/// The unseen sample is at most four times the largest seen. Past that, only a warning can serve.
const MAX_SHAPE: f64 = 0.75;

/// With the variance in fewer trials than this, standard errors are themselves guesses.
const MIN_CARRIERS: f64 = 10.0;

/// The same, where the tail seems to give the variance no finite variance of its own.
const MIN_CARRIERS_IF_HEAVY: f64 = 50.0;

/// How far the samples' scores are from their mean.
#[derive(Clone, Copy, Default)]
pub struct Misses {
    count: f64,
    squares: f64,
    pub largest: f64,
}

impl Misses {
    /// Each is one sample's share of the error of the mean, so its miss over their number.
    pub fn of(shares: impl Iterator<Item = f64>) -> Self {
        shares.fold(Self::default(), |Self { count, squares, largest }, share| Self {
            count: count + 1.0,
            squares: squares + share * share,
            largest: if share.abs() > largest { share.abs() } else { largest },
        })
    }
}

/// What the intervals of one study share.
#[derive(Clone, Copy)]
pub struct Margin {
    /// Student's quantile.
    errors: f64,
    /// Of the tail of the squared output, as a generalised Pareto distribution.
    shape: f64,
    /// A few trials carry the variance, so that no interval can be trusted.
    pub is_unsure: bool,
}

impl Margin {
    pub fn new(samples: &Samples, confidence: f64) -> Self {
        let outputs = samples.outputs.a.iter().chain(&samples.outputs.b);
        let squares: Vec<f64> = outputs.map(|y| y * y).collect();
        let fourths: f64 = squares.iter().map(|square| square * square).sum();
        let carriers = squares.iter().sum::<f64>().powi(2) / fourths;
        // The shape alone is too noisy to tell. A normal output's kurtosis is 3.
        let (kurtosis, shape) = (squares.len() as f64 / carriers, tail_shape(squares));
        let is_heavy = shape > 0.5 && kurtosis > 4.0;
        Self {
            errors: student_quantile(samples.len() as f64 - 1.0, (1.0 + confidence) / 2.0),
            shape: shape.min(MAX_SHAPE),
            is_unsure: carriers < if is_heavy { MIN_CARRIERS_IF_HEAVY } else { MIN_CARRIERS },
        }
    }

    /// For a score that is the size of a change in the output, and not a square or a product.
    pub fn unsquared(self) -> Self {
        Self { shape: self.shape / 2.0, ..self }
    }

    pub fn half_width(self, Misses { count, squares, largest }: Misses) -> f64 {
        // The mean of a Pareto variable, given that it is beyond the largest.
        let unseen = largest / (1.0 - self.shape);
        unseen + self.errors * (squares * count / (count - 1.0) + unseen * unseen).sqrt()
    }
}

/// The shape of a generalised Pareto distribution with the same first two L-moments as the largest
/// values (Hosking and Wallis, 1987). It is 0 for a light tail, and nears 1 as the mean is lost.
fn tail_shape(mut values: Vec<f64>) -> f64 {
    const FEWEST: usize = 5;
    let tail = (2.0 * (values.len() as f64).sqrt()).min(values.len() as f64 / 5.0) as usize;
    let below = values.len() - tail - 1;
    let (_, &mut threshold, above) = values.select_nth_unstable_by(below, f64::total_cmp);
    above.sort_unstable_by(f64::total_cmp);
    let above = &above[above.partition_point(|&value| value <= threshold)..];
    let count = above.len() as f64;
    let mean = above.iter().map(|value| value - threshold).sum::<f64>() / count;
    let weighted =
        above.iter().enumerate().map(|(i, x)| (x - threshold) * (2.0 * i as f64 + 1.0 - count));
    let spread = weighted.sum::<f64>() / (count * (count - 1.0));
    if above.len() >= FEWEST && spread > mean / 2.0 { 2.0 - mean / spread } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shape_of_a_pareto_tail_is_found_and_a_bounded_one_has_none() {
        let shape = |quantile: fn(f64) -> f64| {
            tail_shape((0..40_000).map(|i| quantile((f64::from(i) + 0.5) / 40_000.0)).collect())
        };
        assert!((shape(|u| u.powf(-0.25)) - 0.25).abs() < 0.01);
        assert_eq!([shape(|u| u), shape(|u| f64::from(u < 0.001)), shape(|_| 1.0)], [0.0; 3]);
    }
}
