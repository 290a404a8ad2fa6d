//! Both stages, driven through their traits on functions whose answers are known.

mod coverage;

use std::f64::consts::PI;

use oddsmill_base::files::Files;
use oddsmill_base::inputs::Inputs;
use oddsmill_base::model::{Halt, ModelSpec, Opened};
use oddsmill_base::node::Node;
use oddsmill_base::operator::{Ending, Forgetful, ModelRef, StageContext, Step, Table};
use oddsmill_base::report::Report;
use oddsmill_base::seed::Stream;
use oddsmill_base::settings::Settings;
use oddsmill_base::special::normal_quantile;
use oddsmill_base::{Column, Kind, Problems, Schema};
use serde_json::{Value as Json, json};

use crate::STAGES;

/// A model of the inputs `x1`, `x2` and so on, and of a stream that its seed starts.
#[derive(Clone, Copy)]
struct Problem<'a> {
    inputs: &'a [&'a str],
    function: fn(&[f64], Stream) -> f64,
}

struct Context(Inputs, u64);

impl StageContext for Context {
    fn stage_name(&self) -> &str {
        "stage"
    }

    fn stream(&self) -> Stream {
        Stream::new(self.1)
    }

    fn inputs(&self) -> &Inputs {
        &self.0
    }

    fn table(&self, _: &Settings<'_>, _: &str) -> Option<Table> {
        None
    }

    fn model(&self, _: &Settings<'_>) -> Option<ModelRef> {
        let outputs = Schema::closed(vec![("y".into(), Some(Kind::Number))]);
        Some(ModelRef { name: "model".into(), spec: Some(ModelSpec::new("test", &())), outputs })
    }

    fn open(&self, _: &ModelSpec) -> Opened {
        Err(Halt::cannot_run("these stages open no model"))
    }

    fn files(&self) -> &dyn Files {
        unreachable!("these stages read no file")
    }

    fn threads(&self) -> usize {
        1
    }
}

impl Problem<'_> {
    fn run(self, stage: usize, seed: u64, keys: &[(&str, &str)]) -> Report {
        let problems = Problems::default();
        let names: Vec<String> = (1..=self.inputs.len()).map(|i| format!("x{i}")).collect();
        let scalar = |text: &str| Node::scalar("test", text);
        let inputs = names.iter().zip(self.inputs).map(|(name, text)| (&**name, scalar(text)));
        let inputs = Inputs::read(Node::map("test", inputs).entries().unwrap(), &problems);
        let node = Node::map("test", keys.iter().map(|&(key, text)| (key, scalar(text))));
        let settings = Settings::new(&node, &node.place, &[STAGES[stage].keys], &problems);
        let operator = (STAGES[stage].plan)(&settings, &Context(inputs, seed));
        let mut operator = operator.unwrap_or_else(|| panic!("{problems:?}"));
        for feed in 0..operator.feeds().len() {
            while let Some(batch) = operator.propose(feed).unwrap() {
                let columns: Vec<_> =
                    batch.inputs.columns().iter().map(|c| c.1.numbers()).collect();
                let output = |(row, &seed): (usize, &u32)| {
                    let x: Vec<f64> = columns.iter().map(|column| column[row]).collect();
                    (self.function)(&x, Stream::new(seed.into()))
                };
                let y = Column::Numbers(batch.seeds.iter().enumerate().map(output).collect());
                let block = batch.inputs.clone().with("y", y);
                let trials = block.trials().span().end;
                let step = Step { trials, last: false, totals: &[], rows: Some(&block) };
                operator.admit(feed, &step, &Forgetful).unwrap();
            }
        }
        operator.report(Ending::Complete, &Forgetful).unwrap()
    }

    fn rank(self, seed: u64, keys: &[(&str, &str)]) -> Report {
        self.run(0, seed, keys)
    }
}

const UNIT: &str = "uniform(0, 1)";

const ISHIGAMI: Problem = Problem {
    inputs: &["uniform(-pi, pi)"; 3],
    function: |x, _| x[0].sin() * (1.0 + 0.1 * x[2].powi(4)) + 7.0 * x[1].sin().powi(2),
};

/// The first-order variances of `x1` and `x2`, and the interaction of `x1` and `x3`.
fn ishigami_parts() -> [f64; 3] {
    [(1.0 + 0.02 * PI.powi(4)).powi(2) / 2.0, 49.0 / 8.0, 0.08 * PI.powi(8) / 225.0]
}

fn number(entry: &Json, path: &str) -> f64 {
    entry.pointer(path).and_then(Json::as_f64).unwrap_or_else(|| panic!("no {path} in {entry}"))
}

fn warns(report: &Report, words: &str) -> bool {
    report.warnings.iter().any(|warning| warning.contains(words))
}

/// Checks that each field's interval covers its exact value in 95% of runs, or more.
fn check_coverage(run: impl Fn(u64) -> Report, exact: &[(&str, f64)]) {
    let runs = 200;
    let entries: Vec<Json> = (0..runs).map(|seed| run(seed).entry).collect();
    for (path, value) in exact {
        let end = |entry, end| number(entry, &format!("{path}_interval/{end}"));
        let covered = entries.iter().filter(|e| (end(e, 0)..=end(e, 1)).contains(value)).count();
        let least = 0.95 - 3.5 * (0.95 * 0.05 / runs as f64).sqrt();
        assert!(covered as f64 >= least * runs as f64, "{path} covered in {covered} of {runs}");
    }
}

#[test]
fn the_intervals_cover_ishigamis_indices() {
    let parts = ishigami_parts();
    let [one, two, pair] = parts.map(|part| part / parts.iter().sum::<f64>());
    let exact = [
        ("/inputs/x1/first", one),
        ("/inputs/x1/total", one + pair),
        ("/inputs/x2/first", two),
        ("/inputs/x3/first", 0.0),
        ("/inputs/x3/total", pair),
        ("/pairs/x1*x3/second", pair),
        ("/pairs/x1*x2/second", 0.0),
    ];
    for samples in ["64", "500"] {
        let keys = [("samples", samples), ("second_order", "true")];
        check_coverage(|seed| ISHIGAMI.rank(seed, &keys), &exact);
    }
}

#[test]
fn the_intervals_cover_where_no_polynomial_fits() {
    let steps = Problem {
        inputs: &["normal(0, 1)", "bernoulli(0.3)", UNIT],
        function: |x, _| f64::from(x[0] > 0.0 && x[1] > 0.0),
    };
    let variance = 0.15 * 0.85;
    let exact = [
        ("/inputs/x1/first", 0.25 * 0.09 / variance),
        ("/inputs/x1/total", 0.25 * 0.3 / variance),
        ("/inputs/x2/first", 0.21 * 0.25 / variance),
        ("/inputs/x2/total", 0.21 * 0.5 / variance),
        ("/inputs/x3/total", 0.0),
    ];
    check_coverage(|seed| steps.rank(seed, &[("samples", "256")]), &exact);
}

#[test]
fn noise_is_kept_out_of_the_indices_whether_or_not_a_seed_keeps_it_in_step() {
    let in_step: fn(&[f64], Stream) -> f64 = |x, noise| x[0] + normal_quantile(noise.uniform(0));
    let chaotic: fn(&[f64], Stream) -> f64 =
        |x, noise| x[0] + normal_quantile(noise.uniform((x[0] + x[1]).to_bits()));
    let exact = [
        ("/noise", 0.2),
        ("/inputs/x1/first", 0.8),
        ("/inputs/x1/total", 0.8),
        ("/inputs/x2/total", 0.0),
        ("/inputs/x2/importance", 0.0),
    ];
    for function in [in_step, chaotic] {
        let problem = Problem { inputs: &["normal(0, 2)", UNIT], function };
        check_coverage(|seed| problem.rank(seed, &[("samples", "256")]), &exact);
    }
}

#[test]
fn pure_noise_ranks_no_input() {
    let noise = Problem { inputs: &[UNIT; 2], function: |_, noise| noise.uniform(0) };
    assert!(noise.rank(0, &[]).headline.starts_with("no input stands out"));
}

#[test]
fn the_headline_ranks_neither_tied_inputs_nor_inert_ones() {
    let exact = Problem { inputs: &[UNIT; 4], function: |x, _| x[0] + x[1] };
    let noisy = Problem {
        function: |x, noise| 3.0 * x[0] + 3.0 * x[1] + noise.uniform(x[2].to_bits()),
        ..exact
    };
    for (problem, methods) in
        [(exact, "sobol"), (exact, "morris"), (noisy, "sobol"), (noisy, "importance")]
    {
        let is_right = |&seed: &u64| {
            let headline = problem.rank(seed, &[("samples", "256"), ("methods", methods)]).headline;
            let headline = headline.trim_end_matches(" (not converged)");
            ["x1 and x2", "x2 and x1"]
                .iter()
                .any(|both| headline == format!("{both} matter most, in no clear order"))
        };
        // One miss in 20 would give more than 7 in 40 once in 1,400 tries.
        assert!((0..40).filter(is_right).count() >= 33, "{methods}");
    }
    let steep = Problem { function: |x, _| x[0] + 3.0 * x[2], ..exact };
    assert_eq!(steep.rank(0, &[]).headline, "x3 matters most, then x1");
}

#[test]
fn an_elementary_effect_is_the_slope_times_the_range() {
    let plane = Problem { inputs: &["uniform(0, 10)", UNIT], function: |x, _| x[1] - 3.0 * x[0] };
    for keys in [&[("methods", "morris")][..], &[]] {
        let entry = plane.rank(0, keys).entry;
        for (field, exact) in [("mu_star", 30.0), ("mu", -30.0), ("sigma", 0.0), ("rank", 1.0)] {
            assert!((number(&entry, &format!("/inputs/x1/{field}")) - exact).abs() < 1e-9);
        }
    }
    assert_eq!(plane.rank(0, &[("methods", "morris")]).entry["trials"], 64 * 3);
}

#[test]
fn both_designs_average_over_the_same_steps() {
    // A step across the middle has effect 1 / length. Lengths over 1/4 have density 2 (1 - length)
    // over 9/16, and the share min(1, length / (1 - length)) of them cross.
    let jump = Problem { inputs: &[UNIT], function: |x, _| f64::from(x[0] > 0.5) };
    let exact = (0.5 + 2.0 * 2.0_f64.ln() - 1.0) * 16.0 / 9.0;
    for methods in ["morris", "sobol"] {
        let all = [("samples", "256"), ("methods", methods)];
        let keys = &all[..if methods == "morris" { 2 } else { 1 }];
        check_coverage(|seed| jump.rank(seed, keys), &[("/inputs/x1/mu_star", exact)]);
    }
    check_coverage(|seed| jump.rank(seed, &[("samples", "64")]), &[("/inputs/x1/importance", 0.5)]);
}

#[test]
fn the_units_of_the_output_change_no_index() {
    let total = |output| number(&ISHIGAMI.rank(0, &[("output", output)]).entry, "/inputs/x1/total");
    for output in ["1e200 * y", "1e-200 * y", "1e8 + y"] {
        assert!((total(output) - total("y")).abs() < 1e-7, "{output}");
    }
}

#[test]
fn a_sample_with_a_gap_is_left_out_whole_and_counted() {
    let holed = Problem {
        inputs: &[UNIT; 2],
        function: |x, _| if x[0] > 0.5 { f64::NAN } else { x[0] + x[1] },
    };
    let report = holed.rank(0, &[]);
    assert_eq!((&report.entry["samples"], &report.entry["left_out"]), (&json!(256), &json!(768)));
    assert!(warns(&report, "768 of 1,024 samples were left out"));
    // What is left of `x1` has a quarter of the variance of `x2`.
    check_coverage(|seed| holed.rank(seed, &[]), &[("/inputs/x1/total", 0.2)]);
}

#[test]
fn a_constant_or_absent_output_gives_no_indices() {
    let constant = Problem { inputs: &[UNIT; 2], function: |_, _| 0.1 }.rank(0, &[]);
    let absent = Problem { inputs: &[UNIT; 2], function: |_, _| f64::INFINITY }.rank(0, &[]);
    assert!(warns(&constant, "was constant"));
    assert!(warns(&absent, "at least 16 complete samples") && absent.unmet);
    for report in [constant, absent] {
        assert!(report.entry["inputs"]["x1"].as_object().unwrap().values().all(Json::is_null));
    }
}

#[test]
fn it_says_when_the_indices_have_not_converged() {
    let heavy = Problem { inputs: &["lognormal(mu=0, sigma=3)"; 2], function: |x, _| x[0] * x[1] };
    for report in [ISHIGAMI.rank(0, &[("samples", "16")]), heavy.rank(0, &[])] {
        assert!(report.entry["converged"] == false && warns(&report, "not converged"));
    }
    assert!(ISHIGAMI.rank(0, &[]).warnings.is_empty());
}

#[test]
fn a_dependent_input_is_credited_with_its_own_draw() {
    let chain = Problem { inputs: &[UNIT, "uniform(x1, x1 + 1)"], function: |x, _| x[1] };
    let report = chain.rank(0, &[]);
    assert!(warns(&report, "`x2` on `x1`"));
    assert!((number(&report.entry, "/inputs/x1/total") - 0.5).abs() < 1e-3);
}

#[test]
fn the_propagated_mean_is_covered() {
    let product =
        Problem { inputs: &[UNIT; 2], function: |x, noise| x[0] * x[1] * noise.uniform(0) };
    check_coverage(|seed| product.run(1, seed, &[("samples", "256")]), &[("/rows/0/mean", 0.125)]);
}
