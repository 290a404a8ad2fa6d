//! How often the intervals of Sobol's indices cover, on models whose indices are known exactly.
//!
//! `ODDSMILL_COVERAGE=1000` makes that many runs, at more sample sizes, and prints each coverage.

use std::f64::consts::{E, PI};

use oddsmill_base::seed::Stream;
use oddsmill_base::special::normal_quantile;

use super::{Problem, UNIT, number, warns};

const NORMAL: &str = "normal(0, 1)";

/// The variance that is due to just the inputs in each mask. That of no inputs is the noise.
type Parts = Vec<(u32, f64)>;

/// For a sum of terms with these variances, one for each input.
fn sum(variances: &[f64], noise: f64) -> Parts {
    (0..).zip(variances).map(|(i, &variance)| (1 << i, variance)).chain([(0, noise)]).collect()
}

/// For a product of terms with these means and variances.
fn product(terms: &[(f64, f64)]) -> Parts {
    let part = |mask: u32| {
        let factor = |(i, &(mean, variance)): (u32, &(f64, f64))| {
            if mask >> i & 1 == 1 { variance } else { mean * mean }
        };
        (mask, (0..).zip(terms).map(factor).product())
    };
    (1..1 << terms.len()).map(part).collect()
}

/// The least share of runs in which any one index is covered; the same, if a warning counts as
/// covering; and the share that are warned of.
fn coverage(problem: Problem, parts: &Parts, samples: &str, runs: u64) -> [f64; 3] {
    let share = |counts: &dyn Fn(u32) -> bool| {
        let all = parts.iter().map(|part| part.1).sum::<f64>();
        parts.iter().filter(|part| counts(part.0)).map(|part| part.1).sum::<f64>() / all
    };
    let mut exact = vec![("/noise".to_owned(), share(&|mask| mask == 0))];
    for i in 0..problem.inputs.len() {
        exact.push((format!("/inputs/x{}/first", i + 1), share(&|mask| mask == 1 << i)));
        exact.push((format!("/inputs/x{}/total", i + 1), share(&|mask| mask >> i & 1 == 1)));
    }
    let (mut missed, mut warned) = (vec![[0_u32; 2]; exact.len()], 0_u32);
    for seed in 0..runs {
        let report = problem.rank(seed, &[("samples", samples), ("methods", "sobol")]);
        let is_warned = warns(&report, "a few trials carry") || warns(&report, "was constant");
        warned += u32::from(is_warned);
        for ((path, value), [all, silent]) in exact.iter().zip(&mut missed) {
            let end = |end| number(&report.entry, &format!("{path}_interval/{end}"));
            if warns(&report, "was constant") || !(end(0) - 1e-12..end(1) + 1e-12).contains(value) {
                (*all, *silent) = (*all + 1, *silent + u32::from(!is_warned));
            }
        }
    }
    let least = |kind: usize| runs as u32 - missed.iter().map(|it| it[kind]).max().unwrap();
    [least(0), least(1), warned].map(|count| f64::from(count) / runs as f64)
}

/// Checks the coverage at 256 samples, and gives the share of runs that are warned of.
#[track_caller]
fn check(inputs: &[&str], function: fn(&[f64], Stream) -> f64, parts: Parts) -> f64 {
    let (problem, runs) = (Problem { inputs, function }, 200);
    if let Ok(runs) = std::env::var("ODDSMILL_COVERAGE") {
        let at = |samples| coverage(problem, &parts, samples, runs.parse().unwrap());
        let name = std::thread::current().name().unwrap().to_owned();
        println!("{name}: {:.3?}", ["32", "64", "256", "1024"].map(|size| (size, at(size))));
    }
    let [covered, honest, warned] = coverage(problem, &parts, "256", runs);
    let least = 0.95 - 3.5 * (0.95 * 0.05 / runs as f64).sqrt();
    assert!(if warned > 0.9 { honest } else { covered } >= least, "{covered}, {honest}, {warned}");
    warned
}

#[test]
fn a_line_in_skewed_noise() {
    let function: fn(&[f64], Stream) -> f64 =
        |x, noise| 2.0 * x[0] + x[1] + 0.3 * x[2] - 2.0 * noise.uniform(x[0].to_bits()).ln();
    assert!(check(&[NORMAL; 3], function, sum(&[4.0, 1.0, 0.09], 4.0)) < 0.1);
}

#[test]
fn ten_inputs_in_normal_noise() {
    let function: fn(&[f64], Stream) -> f64 = |x, noise| {
        (1..).zip(x).map(|(i, x)| 6.0 * x / f64::from(i)).sum::<f64>()
            + normal_quantile(noise.uniform(0))
    };
    let variances: Vec<f64> = (1..=10).map(|i| 3.0 / f64::from(i * i)).collect();
    assert_eq!(check(&[UNIT; 10], function, sum(&variances, 1.0)), 0.0);
}

#[test]
fn a_coin_whose_chance_the_inputs_set() {
    let mut parts = product(&[(0.5, 1.0 / 12.0); 2]);
    parts.push((0, 0.25 - 1.0 / 9.0));
    check(&[UNIT; 2], |x, noise| f64::from(noise.uniform(0) < x[0] * x[1]), parts);
}

#[test]
fn waves_too_short_for_a_polynomial() {
    let function: fn(&[f64], Stream) -> f64 =
        |x, _| (1.0 + (18.0 * PI * x[0]).sin()) * (2.0 + (30.0 * PI * x[1]).cos()) * (1.0 + x[2]);
    let parts = product(&[(1.0, 0.5), (2.0, 0.5), (1.5, 1.0 / 12.0)]);
    assert_eq!(check(&[UNIT; 3], function, parts), 0.0);
}

#[test]
fn an_event_on_which_one_input_seldom_bears() {
    let parts = product(&[0.4, 0.5, 0.6, 0.98].map(|p| (p, p * (1.0 - p))));
    check(
        &[UNIT; 4],
        |x, _| f64::from(x[0] < 0.4 && x[1] > 0.5 && x[2] < 0.6 && x[3] > 0.02),
        parts,
    );
}

#[test]
fn a_count_times_a_size() {
    let parts = product(&[(2.0, 2.0), (2.0, 2.0), (1.5, 1.0 / 12.0)]);
    check(&["poisson(2)", "gamma(2, 1)", "uniform(1, 2)"], |x, _| x[0] * x[1] * x[2], parts);
}

#[test]
fn a_weibull_tail() {
    check(&["weibull(0.5, 1)", NORMAL], |x, _| x[0] + 4.0 * x[1], sum(&[20.0, 16.0], 0.0));
}

#[test]
fn a_lognormal_tail() {
    let parts = sum(&[E * (E - 1.0), 2.0, 0.25], 0.0);
    check(
        &["lognormal(mu=0, sigma=1)", "gamma(2, 1)", "bernoulli(0.5)"],
        |x, _| x.iter().sum(),
        parts,
    );
}

#[test]
fn a_pareto_tail_of_index_4() {
    check(&[UNIT; 2], |x, _| x[0].powf(-0.25) + x[1], sum(&[2.0 / 9.0, 1.0 / 12.0], 0.0));
}

#[test]
fn a_pareto_tail_of_index_2_5() {
    let parts = sum(&[20.0 / 9.0, 0.75], 0.0);
    assert!(check(&[UNIT; 2], |x, _| x[0].powf(-0.4) + 3.0 * x[1], parts) > 0.9);
}
