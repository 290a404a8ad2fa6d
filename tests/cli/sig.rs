//! The `sig` and `network` models, `infer` and `compile`, as a user meets them.

mod reference;

use std::io::{BufRead, BufReader};

use serde_json::{Value as Json, json};

use crate::support::{Study, assert_covers};

const WEATHER: &str = "\
domain Sky = {dry, wet}
system Weather = (integer N, real stay = 0.8)
  { variable Sky[i] i=0 to N : Sky, Umbrella[i] i=1 to N : boolean }
  (| Sky[0] = dry
   | loop i=1 to N
       (| weight if(Sky[i] = Sky[i-1], stay, 1 - stay)
        | weight if(Umbrella[i] = (Sky[i] = wet), 0.9, 0.1)
        |)
     end
   |)
end
";

const LAWN: &str = "\
variable Rain { type discrete [ 2 ] { TRUE, FALSE }; }
variable Wet { type discrete [ 2 ] { 0, 1 }; }
probability ( Rain ) { table 0.2, 0.8; }
probability ( Wet | Rain ) { (TRUE) 0.0, 1.0; (FALSE) 0.75, 0.25; }
";

fn weather(stages: &str) -> Study {
    let pipeline = format!(
        "name: w\ninputs: {{N: 2}}\nmodels: {{m: {{sig: weather.sig}}}}\nstages:\n{stages}"
    );
    Study::new(&pipeline).with("weather.sig", WEATHER)
}

#[track_caller]
fn assert_close(found: &Json, exact: f64) {
    let near =
        found.as_f64().is_some_and(|found| (found - exact).abs() <= 1e-10 * exact.abs().max(1.0));
    assert!(near, "{found} is not {exact}");
}

#[test]
fn evidence_may_be_a_map_a_list_or_a_table() {
    let forms = [
        r#"{"Umbrella[1]": true, "Umbrella[N]": true}"#,
        "{Umbrella: [true, true]}",
        "{Umbrella: [null, 1, TRUE]}",
        "seen.csv",
        "pairs.csv",
    ];
    let stage = |(n, form)| {
        format!("  - infer: {{name: s{n}, evidence: {form}, marginals: Sky, best: true}}\n")
    };
    let study = weather(&forms.iter().enumerate().map(stage).collect::<String>())
        .with("seen.csv", "day,Umbrella\r\n1,true\r\n2,true\r\n")
        .with("pairs.csv", "variable,state\nUmbrella[2],true\nUmbrella[1],true\n");
    let stages = study.stages(&[]);
    // The four paths: dry dry, dry wet, wet dry, wet wet.
    let weights = [0.64 * 0.01, 0.16 * 0.09, 0.04 * 0.09, 0.16 * 0.81];
    let total: f64 = weights.iter().sum();
    for entry in stages.as_object().unwrap().values() {
        assert_close(&entry["log_evidence"], total.ln());
        assert_close(&entry["marginals"]["Sky[1]"]["wet"], (weights[2] + weights[3]) / total);
        assert_close(&entry["best"]["log_weight"], weights[3].ln());
        assert_eq!(
            entry["best"]["assignment"],
            json!({"Sky": ["dry", "wet", "wet"], "Umbrella": [null, true, true]})
        );
    }
    assert!(stages["s3"]["warnings"][0].as_str().unwrap().contains("`day`"));
}

#[test]
fn trials_are_draws_whose_parameters_are_inputs() {
    let study = weather(
        "  - sample: {trials: 6000}
  - simulate: {}
  - estimate: {name: wet, event: \"Sky[1] == 'wet'\", confidence: 0.9999}
  - estimate: {name: open, event: \"Umbrella[1]\", confidence: 0.9999}
  - attribute: {event: \"Sky[1] == 'wet'\", inputs: [stay]}\n",
    );
    study.write(
        "pipeline.yaml",
        study
            .read("pipeline.yaml")
            .replace("{N: 2}", "{N: 'integer(1, 3)', stay: 'uniform(0.5, 0.9)'}"),
    );
    let stages = study.stages(&["--jobs", "1"]);
    assert_covers(&stages["wet"], 0.3);
    assert_covers(&stages["open"], 0.3 * 0.9 + 0.7 * 0.1);
    assert!(stages["attribute"]["linear"]["terms"][1]["beta"].as_f64().unwrap() < 0.0);
    study.run_into("again", &["--jobs", "3"]).exits(0);
    assert_eq!(study.read("again/results.json"), study.read("out/results.json"));
}

#[test]
fn a_network_is_drawn_from_given_its_evidence() {
    let pipeline = "name: lawn
models: {lawn: {network: lawn.bif, evidence: {Wet: 1}}}
stages:
  - infer: {marginals: true, best: true}
  - sample: {trials: 4000}
  - simulate: {}
  - estimate: {event: \"Rain == 'TRUE'\", confidence: 0.9999}";
    let utf16: Vec<u8> = format!("\u{feff}{}", LAWN.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let stages = Study::new(pipeline).with("lawn.bif", utf16).stages(&[]);
    assert_close(&stages["infer"]["marginals"]["Rain"]["TRUE"], 0.5);
    assert_eq!(stages["infer"]["best"]["assignment"]["Wet"], "1");
    assert_covers(&stages["estimate"], 0.5);
}

#[test]
fn mistakes_are_bad_input() {
    let fails = |stage: &str| weather(&format!("  - infer: {stage}\n")).run(&[]).exits(2);
    fails("{marginals: [Umbrela]}").says("pipeline.yaml:5:").says("did you mean `Umbrella`");
    fails("{evidence: {Sky: [dry, wot]}}")
        .says("`Sky[1]` has no state `wot`")
        .says("did you mean `wet`");
    fails("{evidence: {Umbrella: [true, true, true]}}").says("2 elements, but 3 observations");
    fails("{events: {odd: N % 2 = 1}}").says("write `a mod b`");
    fails("{evidence: {Sky: [wet, wet, wet]}}")
        .says("the evidence Sky[0] = wet")
        .says("line 4: Sky[0] = dry");
    let study = weather("  - infer: {}\n");
    study.run(&["--set", "N=integer(1, 2)"]).exits(2).says("`N` is set by a random input");
    study.run(&["--set", "N="]).exits(2).says("weather.sig:2:").says("`N` has no value");
    let formula = Study::new("name: f\nmodels: {m: {formula: {y: 1}}}\nstages: [infer: {}]");
    formula.run(&[]).exits(2).says("`m` cannot be inferred exactly");
}

#[test]
fn a_compiled_system_runs_in_place_of_its_source() {
    let study = weather("  - infer: {marginals: true}\n");
    let compile = ["compile", "weather.sig", "--set", "N=2", "--evidence", "Sky[2]=wet"];
    study
        .oddsmill(&[&compile[..], &["--graph"]].concat())
        .exits(0)
        .says("digraph \"Weather\"")
        .says("v1 -> s3;");
    study.oddsmill(&["compile", "weather.sig", "--set", "M=2"]).exits(2).says("no parameter `M`");
    study
        .write("weather.sig", study.oddsmill(&compile).exits(0).says("given Sky[1] weight").stdout);
    let entry = &study.stages(&[])["infer"];
    assert_close(&entry["log_evidence"], 0.0);
    assert_close(&entry["marginals"]["Sky[1]"]["wet"], 0.5);
}

#[test]
fn the_diagnosis_bounds_what_depends_on_the_operator() {
    let diagnosis = &Study::example("alarms").stages(&[])["diagnosis"];
    let (trip, pumps) = (&diagnosis["events"]["trip"], &diagnosis["events"]["both_pumps"]);
    assert_close(&trip["lower"], pumps["probability"].as_f64().unwrap());
    assert!(trip["probability"].is_null() && trip["upper"].as_f64().unwrap() > 0.9);
    assert_eq!(diagnosis["best"]["free"]["Bypass"], json!([false, true]));
}

#[test]
fn the_probability_of_the_evidence_covers_the_models_own() {
    let pipeline = "name: lawn
models: {lawn: {network: lawn.bif, evidence: {Wet: 1}}}
stages:
  - infer: {name: wet, probability: true}
  - infer: {name: both, probability: true, evidence: {Rain: 'TRUE'}}";
    let stages = Study::new(pipeline).with("lawn.bif", LAWN).stages(&[]);
    assert_close(&stages["wet"]["probability"], 0.4);
    assert_close(&stages["both"]["probability"], 0.2);
}

/// Each bound of each free variable is a sweep of the whole chain, so all of them would take hours.
fn endless_inference() -> Study {
    let chain = "system Chain = { variable X[i] i=0 to 50000, F[i] i=1 to 50000 : boolean }
        loop i=1 to 50000 (| weight if(X[i] = X[i-1], 2, 1) | F[i] or X[i] |) end end";
    let stages = "  - infer: {name: long, model: chain, marginals: [F]}\n  \
                  - infer: {name: short, model: lawn, marginals: true}";
    let models = "{chain: {sig: chain.sig}, lawn: {network: lawn.bif}}";
    Study::new(&format!("name: e\nmodels: {models}\nstages:\n{stages}"))
        .with("chain.sig", chain)
        .with("lawn.bif", LAWN)
}

#[test]
fn a_time_limit_cuts_a_long_inference_short_and_spares_a_short_one() {
    let results = endless_inference().run(&["--time-limit", "200ms"]).exits(3).json();
    assert_eq!(results["status"], "time_limit");
    assert_eq!(results["stages"]["long"]["log_evidence"], Json::Null);
    assert!(results["stages"]["long"]["warnings"][0].as_str().unwrap().contains("cut short"));
    assert_close(&results["stages"]["short"]["marginals"]["Rain"]["TRUE"], 0.2);
}

#[test]
fn an_interrupt_cuts_a_long_inference_short() {
    let study = endless_inference();
    let mut running = study.start(&["run", "pipeline.yaml", "--json", "--out", "out"]);
    // Its first line of progress shows that it is under way.
    let stderr = running.child().stderr.as_mut().unwrap();
    BufReader::new(stderr).read_line(&mut String::new()).unwrap();
    let results = running.interrupt().exits(130).json();
    assert_eq!(results["status"], "interrupted");
    assert_eq!(results["stages"]["long"]["log_evidence"], Json::Null);
}
