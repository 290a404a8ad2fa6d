//! Each way to a rare event is unbiased, and precise enough to show it.

use oddsmill_base::paths::{Goal, Path, Paths, Score, Status};

use super::*;
use crate::rare::Quest;

/// One replication of splitting: the lowest paths go on, and clones replace those that miss.
fn replicate(quest: &mut Quest, budget: usize, dice: &mut Dice) -> f64 {
    let mut paths = vec![Path::default(); budget];
    paths.iter_mut().for_each(|path| quest.start(path, &[], 0).unwrap());
    let mut factor = 1.0;
    let open = |paths: &[Path]| {
        paths.iter().filter(|p| p.status == Status::Open).map(|p| p.score).reduce(f64::min)
    };
    while let Some(level) = open(&paths) {
        for path in &mut paths {
            quest.advance(path, level, dice.below(usize::MAX) as u64, &Unwatched).unwrap();
            assert_ne!(path.status, Status::Undecided);
        }
        paths.retain(|path| path.status != Status::Missed);
        let survivors = paths.len();
        factor *= survivors as f64 / budget as f64;
        while survivors > 0 && paths.len() < budget {
            paths.push(paths[dice.below(survivors)].clone());
        }
    }
    factor * paths.iter().map(|path| path.weight).sum::<f64>() / budget as f64
}

fn quest(model: &str, property: &str, score: Score, may_chart: bool) -> Quest {
    let goal = Goal { event: "p0".into(), score, typical: Vec::new(), varying: Vec::new() };
    Quest::with(&spec(model, &[property]), &goal, may_chart).unwrap_or_else(|halt| panic!("{halt}"))
}

/// Checks the guide, and then the distance with this budget. Returns what the distance says of itself.
#[track_caller]
fn check(model: &str, property: &str, exact: f64, budget: usize) -> String {
    let mut description = String::new();
    for (may_chart, budget) in [(true, 10), (false, budget)] {
        let mut quest = quest(model, property, Score::Derived, may_chart);
        assert_eq!(quest.is_weighted(), may_chart, "{property}");
        description = quest.describe().join(" ");
        let estimates: Vec<f64> =
            (0..40).map(|seed| replicate(&mut quest, budget, &mut Dice::new(seed))).collect();
        assert_mean(&estimates, exact, &description);
    }
    description
}

/// The chance that a small CTMC has reached its last state by `time`, by uniformisation.
fn reached(rates: &[(usize, usize, f64)], time: f64) -> f64 {
    let last = rates.iter().map(|rate| rate.1).max().unwrap();
    let fastest: f64 = rates.iter().map(|rate| rate.2).sum();
    let (mut law, mut total) = (vec![0.0; last + 1], 0.0);
    law[0] = 1.0;
    for jumps in 0..(3.0 * fastest * time) as u32 + 60 {
        let n = f64::from(jumps);
        total += law[last]
            * libm::exp(n * libm::log(fastest * time) - fastest * time - libm::lgamma(n + 1.0));
        let before = law.clone();
        for &(from, to, rate) in rates {
            law[from] -= before[from] * rate / fastest;
            law[to] += before[from] * rate / fastest;
        }
    }
    total
}

const RUIN: &str = "dtmc module m x : [0..14] init 1; [] x>0 & x<14 -> 0.25 : (x'=x+1) + 0.75 : (x'=x-1); endmodule";

#[test]
fn a_gamblers_ruin() {
    let exact = 2.0 / (3_f64.powi(14) - 1.0);
    assert!(check(RUIN, "P=? [ F x=14 ]", exact, 100).contains("*(14 - x)"));
    let mut scored = quest(RUIN, "P=? [ F x=14 ]", Score::Expression("min(x, 20)".into()), true);
    let estimates: Vec<f64> =
        (0..40).map(|seed| replicate(&mut scored, 100, &mut Dice::new(seed))).collect();
    assert_mean(&estimates, exact, "a given score");
}

#[test]
fn a_long_run_of_luck() {
    let model = "dtmc module m out : bool; [] !out -> 0.5 : true + 0.5 : (out'=true); endmodule";
    assert!(check(model, "P=? [ G<=20 !out ]", 0.5_f64.powi(20), 100).contains("steps"));
}

#[test]
fn a_flag_is_traced_to_the_counter_that_sets_it() {
    let model = "dtmc module m s : [0..2]; tries : [0..8];
        [] s=0 & tries<8 -> 0.25 : (tries'=tries+1) + 0.75 : (s'=1); [] s=0 & tries=8 -> (s'=2); endmodule";
    assert!(check(model, "P=? [ F s=2 ]", 0.25_f64.powi(8), 100).contains("tries"));
}

#[test]
fn parts_that_fail_at_very_different_rates_with_a_common_cause() {
    let model = "ctmc module m a : bool; b : bool;
        [] !a -> 1e-3 : (a'=true); [] !b -> 1e-7 : (b'=true); [] !a & !b -> 1e-10 : (a'=true) & (b'=true);
        [] a -> 1 : (a'=false); [] b -> 0.5 : (b'=false); endmodule";
    let rates = [
        (0, 1, 1e-3),
        (0, 2, 1e-7),
        (0, 3, 1e-10),
        (1, 0, 1.0),
        (1, 3, 1e-7),
        (2, 0, 0.5),
        (2, 3, 1e-3),
    ];
    for time in [0.5, 300.0] {
        let description =
            check(model, &format!("P=? [ F<={time} a & b ]"), reached(&rates, time), 60);
        assert!(description.contains("forced"), "{description}");
    }
}

#[test]
fn a_repairable_pool_over_many_repairs() {
    let model = "ctmc module m down : [0..3];
        [] down<3 -> (3-down)*2e-3 : (down'=down+1); [] down>0 -> 2 : (down'=down-1); endmodule";
    let rates = [(0, 1, 6e-3), (1, 2, 4e-3), (2, 3, 2e-3), (1, 0, 2.0), (2, 1, 2.0)];
    check(model, "P=? [ F<=1000 down=3 ]", reached(&rates, 1000.0), 40);
}

#[test]
fn rare_steps_in_a_dtmc_under_a_nested_formula() {
    let model = "dtmc module m x : [0..4];
        [] x<3 -> 1e-4 : (x'=x+1) + 0.5 : (x'=4) + 0.4999 : true; [] x=3 -> 0.5 : (x'=4) + 0.5 : true; endmodule";
    let exact = (1e-4_f64 / 0.5001).powi(3);
    check(model, "P=? [ F x=3 ]", exact, 40);
    let mut nested = quest(model, "P=? [ F (x=3 & (X x=3)) ]", Score::Derived, true);
    let estimates: Vec<f64> =
        (0..40).map(|seed| replicate(&mut nested, 60, &mut Dice::new(seed))).collect();
    assert_mean(&estimates, exact / 2.0, "nested");
}

#[test]
fn a_rare_jump_is_forced_under_any_formula_with_a_horizon() {
    let model = |failure: f64| {
        format!(
            "ctmc module m up : bool init true;
            [] up -> {failure} : (up'=false); [] !up -> 1 : (up'=true); endmodule"
        )
    };
    // Those with a rate of 1e-7 leave out second failures, which add less than 1e-6 of them.
    let down_at = |time: f64| 0.004 / 1.004 * -libm::expm1(-1.004 * time);
    for (failure, formula, exact) in [
        (1e-7, "F<=2 (G<=1 !up)", 2e-7 * libm::exp(-1.0)),
        (1e-7, "(F<=2 !up) & (F<=3 !up)", 2e-7),
        (1e-7, "F[2,3] !up", 1e-7 * (2.0 - libm::exp(-2.0))),
        (0.004, "F=2 !up", down_at(2.0)),
    ] {
        let property = format!("P=? [ {formula} ]");
        let mut quest = quest(&model(failure), &property, Score::Derived, false);
        let estimates: Vec<f64> =
            (0..40).map(|seed| replicate(&mut quest, 200, &mut Dice::new(seed))).collect();
        assert_mean(&estimates, exact, formula);
    }
}

#[test]
fn narrating_a_leg_changes_nothing() {
    let pool = "ctmc module m down : [0..3];
        [] down<3 -> 1e-2 : (down'=down+1); [] down>0 -> 2 : (down'=down-1); endmodule";
    for (model, property) in [(RUIN, "P=? [ F x=14 ]"), (pool, "P=? [ F<=500 down=3 ]")] {
        for may_chart in [true, false] {
            let (mut quest, mut story) =
                (quest(model, property, Score::Derived, may_chart), Vec::new());
            for seed in 0..30 {
                let mut quiet = Path::default();
                quest.start(&mut quiet, &[], 0).unwrap();
                let mut told = quiet.clone();
                for leg in 0..3 {
                    let (level, seed) = (quiet.score, 3 * seed + leg);
                    quest.advance(&mut quiet, level, seed, &Unwatched).unwrap();
                    quest.narrate(&mut told, level, seed, &Unwatched, &mut story).unwrap();
                    let view = |path: &Path| (path.status, path.score, path.weight, path.steps);
                    assert_eq!(view(&quiet), view(&told));
                }
            }
            assert!(String::from_utf8(story).unwrap().contains("step 2"));
        }
    }
}
