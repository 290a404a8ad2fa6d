//! Misspelt names that break nothing, and would give the answer to another question.

use serde_json::json;

use crate::support::Study;

const SIMULATE: &str = "  - sample: {trials: 4}\n  - simulate: {model: m}\n";

const PYTHON: &str = "\
def run(load, speed=1.0, x2=0):
    return {'y': load * speed}
def other(sped): return 1
def loose(speed=1, **more): return 1
";

const COIN: &str = "\
constant LIMIT = 3
system Flip = (real bias = 0.5) { variable H : boolean } weight if(H, bias, 1 - bias) end
system Coin = (real chance = 0.5)
  { constant K = 2  variable Side : {heads, tails} }
  weight if(Side = heads, chance, 1 - chance)
end
";

const SMOKE: &str = "\
variable smoke { type discrete [ 2 ] { yes, no }; }
variable cough { type discrete [ 2 ] { mild, severe }; }
probability ( smoke ) { table 0.2, 0.8; }
probability ( cough | smoke ) { (yes) 0.5, 0.5; (no) 0.75, 0.25; }
";

fn study(inputs: &str, models: &str, stages: &str) -> Study {
    Study::new(&format!("name: s\ninputs: {{{inputs}}}\nmodels: {{{models}}}\nstages:\n{stages}"))
        .with("sim.py", PYTHON)
        .with("front.py", "from sim import run\n")
        .with("coin.sig", COIN)
        .with("smoke.bif", SMOKE)
}

fn warnings(study: &Study) -> String {
    let said = study.oddsmill(&["validate"]).exits(0).stderr;
    said.lines().filter_map(|line| line.strip_prefix("warning: ")).collect::<Vec<_>>().join("\n")
}

#[test]
fn an_input_misspelt_for_a_python_default_is_warned_of_and_still_runs() {
    let warning = "The model `m` has no parameter `sped`, and its `speed` keeps its default. \
                   Did you mean `speed`?";
    let stages =
        format!("{SIMULATE}  - estimate: {{mean: y}}\n  - propagate: {{output: y, samples: 16}}");
    let study = study("load: 'uniform(2, 3)', sped: 5", "m: {python: 'sim.py:run'}", &stages);
    assert_eq!(warnings(&study), warning);
    // The second run finds every trial stored, and starts no Python.
    for _ in 0..2 {
        let results = study.run(&[]).exits(0).says(&format!("warning: {warning}")).json();
        assert_eq!(results["stages"]["simulate"]["warnings"], json!([warning]));
        assert_eq!(results["stages"]["propagate"]["warnings"][0], warning);
    }
    assert!(study.read("out/report.html").contains("keeps its default"));
}

#[test]
fn an_input_that_has_a_use_gets_no_warning() {
    let (run, by) = ("m: {python: 'sim.py:run'}", "  - estimate: {mean: y, by: site}");
    for (inputs, models, more, expected) in [
        ("sped: 5", "m: {python: 'front.py:run'}", "", "Did you mean `speed`?"),
        ("Speed: 5", "m: {python: 'sim.py:loose'}", "", "Did you mean `speed`?"),
        ("velocity: 5", run, "", "rename it: `speed`, `x2`."),
        ("velocity: 5", "m: {python: 'sim.py:loose'}", "", ""),
        ("velocity: 5, speed: 2 * velocity", run, "", ""),
        ("site: 5", run, by, ""),
        ("x1: 5, speed: x1", run, "", ""),
        ("sped: 5, speed: 1, x2: 1", run, "", ""),
        (
            "sped: 5",
            "m: {python: 'sim.py:run'}, o: {python: 'sim.py:other'}",
            "  - simulate: {model: o, from: sample}",
            "",
        ),
    ] {
        let said =
            warnings(&study(&format!("load: 1, {inputs}"), models, &format!("{SIMULATE}{more}")));
        assert!(
            said.ends_with(expected) && said.is_empty() == expected.is_empty(),
            "{inputs}: {said}"
        );
    }
}

#[test]
fn an_input_that_does_not_reach_a_system_is_warned_of() {
    for (input, expected) in [
        ("chanse: 0.9", "Did you mean `chance`?"),
        ("limit: 9", "Did you mean `LIMIT`?"),
        ("bias: 0.9", "it belongs to another system"),
        ("K: 3", "it is a constant inside a system"),
        ("Side: \"'heads'\"", "use `evidence`"),
    ] {
        let stages = study(input, "m: {sig: coin.sig}", "  - infer: {marginals: true}").stages(&[]);
        assert!(stages["infer"]["warnings"][0].as_str().unwrap().contains(expected), "{stages}");
        assert_eq!(stages["infer"]["marginals"]["Side"]["heads"], 0.5);
    }
    assert_eq!(warnings(&study("chance: 0.9", "m: {sig: coin.sig}", SIMULATE)), "");
}

#[test]
fn a_misspelt_state_of_an_output_is_refused_wherever_the_column_goes() {
    let network = |stages: &str| {
        study("u: 'uniform(0, 1)'", "m: {network: smoke.bif}", &format!("{SIMULATE}{stages}"))
    };
    for stages in [
        "  - estimate: {event: smoke == 'yse'}",
        "  - filter: {where: \"smoke in ['no', 'YES']\"}",
        "  - derive: {columns: {habit: smoke}}\n  - estimate: {event: habit != 'yse'}",
        "  - simulate: {prefix: b_}\n  - estimate: {event: b_smoke == 'yse'}",
        "  - simulate: {name: b, from: sample}\n  - join: {with: simulate, prefix: a_}\n  - estimate: {event: a_smoke == 'yse'}",
        "  - propagate: {output: smoke == 'yse'}",
        "  - split: {event: smoke == 'yse', score: u}",
    ] {
        network(stages).run(&[]).exits(2).says("is never").says("did you mean 'yes'?");
    }
    let far = network("  - estimate: {event: smoke == 'mild'}").stages(&[]);
    assert_eq!(
        far["estimate"]["warnings"][0],
        "`smoke` is never 'mild'. Its values are 'yes', 'no'."
    );
    assert_eq!(warnings(&network("  - estimate: {event: smoke == 'no' or cough == 'mild'}")), "");

    for inputs in ["", "chance: 'uniform(0, 1)'"] {
        let stages = format!("{SIMULATE}  - estimate: {{event: Side == 'head'}}");
        study(inputs, "m: {sig: coin.sig}", &stages)
            .run(&[])
            .exits(2)
            .says("did you mean 'heads'?");
    }
}
