//! PRISM models through the binary: `check`, pipelines, replay, and the reference cases.

use serde_json::Value as Json;

use crate::support::{Study, assert_covers, reference};

/// It climbs with probability `p`, and otherwise gives up.
const LADDER: &str = "dtmc
const int N;
const double p;
module ladder
  s : [0..N];
  fell : bool;
  [up] s<N & !fell -> p : (s'=s+1) + 1-p : (fell'=true);
endmodule
label \"top\" = s=N;
rewards \"tries\" [up] true : 1; endrewards
";

const TOP: &str = "P=? [ F \"top\" ]";
const SURE: [&str; 2] = ["--confidence", "0.9999"];

fn ladder() -> Study {
    Study::empty().with("ladder.pm", LADDER)
}

fn check(study: &Study, args: &[&str]) -> crate::support::Ran {
    study.oddsmill(&[&["check", "ladder.pm"], args].concat())
}

#[track_caller]
fn stages(study: &Study, args: &[&str]) -> Json {
    check(study, &[args, &SURE, &["--json"]].concat()).exits(0).json()["stages"].take()
}

#[test]
fn check_gives_the_same_bytes_on_any_slots_compiled_or_not() {
    let study = ladder();
    let args = [TOP, "--const", "N=3,p=0.5", "--trials", "5000", "--json", SURE[0], SURE[1]];
    let run = |more: &[&str]| check(&study, &[&args, more].concat()).exits(0);
    let first = run(&["--jobs", "1"]);
    assert_covers(&first.json()["stages"]["estimate"], 0.125);
    assert_eq!(first.stdout, run(&["--jobs", "3"]).stdout);
    assert_eq!(first.stdout, run(&["--interpret"]).stdout);
}

#[test]
fn a_property_file_and_a_sweep_give_an_answer_for_each() {
    let properties =
        "const int k;\nlabel \"far\" = s>=k;\n\"far\": P=? [ F \"far\" ];\nR=? [ C<=2 ]\n";
    let utf16: Vec<u8> = format!("\u{feff}{}", properties.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let study = ladder().with("l.props", utf16);
    let all = stages(&study, &["l.props", "--const", "N=9,p=0.5,k=1:2:3", "--trials", "4000"]);
    assert_covers(&all["far k=1"], 0.5);
    assert_covers(&all["far k=3"], 0.125);
    assert_covers(&all["p2 k=3"], 1.5);
    assert_eq!(all["far k=3"]["constants"]["k"], 3);
    let one = stages(&study, &["l.props", "far", "--const", "N=9,p=0.5,k=2", "--trials", "4000"]);
    assert_covers(&one["far"], 0.25);
    assert!(one.get("p2").is_none());
}

#[test]
fn a_threshold_is_tested_and_sets_the_exit_status() {
    let study = ladder();
    for (property, status, verdict) in [
        ("P>=0.1 [ F \"top\" ]", 0, "holds"),
        ("P>=0.9 [ F \"top\" ]", 3, "fails"),
        ("P>=1 [ F \"top\" | fell ]", 0, "holds"),
        ("P>=1 [ F \"top\" ]", 3, "fails"),
        ("P>0 [ F \"top\" ]", 0, "holds"),
        ("R<2 [ C<=5 ]", 0, "holds"),
        ("R<1 [ C<=5 ]", 3, "fails"),
    ] {
        let results = check(&study, &[property, "-c", "N=2,p=0.5", "--json"]).exits(status).json();
        let mut entries = results["stages"].as_object().unwrap().values();
        assert_eq!(entries.next_back().unwrap()["verdict"], verdict, "{property}");
    }
}

#[test]
fn a_path_at_the_step_limit_is_undecided_and_widens_the_interval() {
    let args = [TOP, "-c", "N=20,p=0.9", "--max-steps", "5", "--trials", "2000"];
    let entry = stages(&ladder(), &args)["estimate"].take();
    assert!(entry["undecided"].as_u64().unwrap() > 1000, "{entry:#}");
    assert_covers(&entry, 0.9_f64.powi(20));
}

#[test]
fn a_reward_with_undecided_paths_has_no_interval_and_no_verdict() {
    // The paths that end within 5 steps average 2.8 tries, and all paths 8.8.
    let args = ["R<5 [ C<=20 ]", "-c", "N=20,p=0.9", "--json"];
    let whole = check(&ladder(), &args).exits(3).json();
    assert_eq!(whole["stages"]["estimate"]["verdict"], "fails");
    let cut = check(&ladder(), &[&args[..], &["--max-steps", "5"]].concat()).exits(3).json();
    let entry = &cut["stages"]["estimate"];
    assert_eq!(entry["verdict"], "undecided");
    assert!(entry["interval"].is_null() && entry["target_met"] == false, "{entry:#}");
}

#[test]
fn an_infinite_reward_is_an_answer_if_its_sign_is_known() {
    let rewards = "rewards \"rent\" fell : 1; endrewards rewards \"debt\" fell : -1; endrewards";
    let study = Study::empty().with("ladder.pm", [LADDER, rewards].concat());
    let ask = |property| check(&study, &[property, "-c", "N=9,p=0.5"]);
    ask("R=? [ F \"top\" ]").exits(0).says("infinite");
    ask("R{\"rent\"}>=3 [ C ]").exits(0).says("holds: infinite");
    ask("R{\"debt\"}>=3 [ C ]").exits(3).says("undecided: infinite");
}

#[test]
fn a_claim_of_certainty_is_judged_in_its_own_words() {
    let ask = |property| check(&ladder(), &[property, "-c", "N=2,p=0.5"]);
    ask("P>0 [ F \"top\" ]").exits(0).says("above 0 holds").says("its chance is not 0");
    ask("P>=1 [ F \"top\" ]").exits(3).says("exactly 1 fails").says("broke the formula");
    ask("P<=0 [ F s=3 ]").exits(0).says("exactly 0 holds").says("within 0.001");
}

#[test]
fn advice_names_the_flags_of_check() {
    let study = ladder();
    let never = check(&study, &[TOP, "-c", "N=40,p=0.1", "--max-trials", "500"]).exits(3);
    never.says("`--max-trials`").says("use `--half-width`").says("`--rare` can estimate it");
    let close = ["P>0.25 [ F \"top\" ]", "-c", "N=2,p=0.5", "--max-trials", "3"];
    check(&study, &close).exits(3).says("widen `--margin`");
    let flat = check(&study, &["R=? [ C<=1 ]", "-c", "N=2,p=0.5", "--trials", "9"]).exits(0);
    assert!(!flat.says("the same value").stdout.contains("range"));
    check(&study, &[TOP, "-c", "N=2,p=1"]).exits(0).says("the chance of the opposite");
    check(&study, &[TOP, "-c", "N=2,p=0.1:0.5", "--trials", "9"]).exits(0).says("only 0.1");
}

#[test]
fn a_check_gives_up_when_only_undecided_paths_could_satisfy_it() {
    let args = [TOP, "-c", "N=20,p=0.9", "--max-steps", "5", "--json"];
    let entry = check(&ladder(), &args).exits(3).json()["stages"]["estimate"].take();
    assert!(entry["trials"].as_u64().unwrap() < 100_000, "{entry:#}");
    assert!(entry["warnings"].to_string().contains("`--max-steps`"), "{entry:#}");
    assert_covers(&entry, 0.9_f64.powi(20));
}

#[test]
fn mistakes_are_named_and_exit_with_2() {
    let study = ladder();
    check(&study, &[TOP]).exits(2).says("--const N=...,p=...");
    check(&study, &[TOP, "-c", "N=2.5,p=1"]).exits(2).says("`N` is an int");
    check(&study, &[TOP, "-c", "N=2,q=1"]).exits(2).says("there is no constant `q`");
    check(&study, &[TOP, "-c", "N=2,p=1.5"]).exits(2).says("negative").says("s=0, fell=false");
    check(&study, &[TOP, "-c", "N=2,p=1", "--confidence", "95"]).exits(2).says("--confidence");
    check(&study, &["P=? [ F \"tip\" ]", "-c", "N=2,p=1"]).exits(2).says("did you mean `top`?");
    check(&study, &["gone.props"]).exits(2).says("there is no file `gone.props`");
    check(&study, &[TOP, "-const", "N=2,p=1"]).exits(2).says("`--const` has two dashes");
    study.write("l.props", format!("\"summit\": {TOP}"));
    check(&study, &["l.props", "sumit", "-c", "N=2,p=1"]).exits(2).says("did you mean `summit`?");
    study.write("ladder.pm", format!("{LADDER} const int k; formula far = s>=k;"));
    check(&study, &["l.props", "far", "-c", "N=2,p=1"]).exits(2).says("--const k=");
    study.write("ladder.pm", LADDER.replace("fell", "score"));
    let emit = ["F<=2 score", "-c", "N=2,p=1", "--emit-observer"];
    check(&study, &emit).exits(2).says("rename the model's variable");
}

#[test]
fn a_path_is_printed_step_by_step() {
    let study = ladder();
    let story =
        "step 0: s=0, fell=false\nstep 1: [up] ladder:7 -> s=1\nstep 2: [up] ladder:7 -> s=2\n";
    check(&study, &[TOP, "-c", "N=2,p=1", "--path", "0"]).exits(0).says(story);
    check(&study, &[TOP, "-c", "N=2,p=1", "--trials", "9", "--out", "kept"]).exits(0);
    study.oddsmill(&["replay", "kept", "3"]).exits(0).says("step 2: [up] ladder:7 -> s=2");
}

#[test]
fn an_emitted_observer_has_the_formulas_answer() {
    let (study, constants) = (ladder(), ["-c", "N=9,p=0.8"]);
    let formula = "F<=#3 (s=2 & (G<=#2 !fell))";
    let emitted = check(&study, &[&[formula, "--emit-observer"], &constants[..]].concat()).exits(0);
    study.write("o.obs", emitted.stdout);
    let args = ["P=? [ F holds ]", "--observer", "o.obs", "--trials", "4000"];
    assert_covers(&stages(&study, &[&args[..], &constants].concat())["estimate"], 0.8_f64.powi(4));
}

#[test]
fn inputs_set_constants_and_a_trace_lists_states() {
    let study = Study::new(
        "name: ladder
inputs: {N: 2, p: 'uniform(0, 1)'}
models:
  ladder: {prism: ladder.pm, properties: {top: 'P=? [ F s=N ]'}, trace: {of: s, steps: 3}}
stages:
  - sample: {trials: 4000}
  - simulate: {}
  - estimate: {event: top, confidence: 0.9999}",
    )
    .with("ladder.pm", LADDER);
    assert_covers(&study.stages(&[])["estimate"], 1.0 / 3.0);
    let trial =
        study.oddsmill(&["replay", "pipeline.yaml", "0", "--set", "p=1", "--json"]).exits(0);
    assert_eq!(trial.json()["outputs"]["states"], serde_json::json!([0, 1, 2, 2]));
}

#[test]
fn a_rare_event_is_found_with_each_kind_of_score() {
    let observer = "observer chainObserver
          score : double init 0;
          decided : bool init false;
          [] s != 11 & score < s -> (score’=score+1);
          [] s>=10 -> (decided’=true);
        endobserver";
    let study = ladder().with("chain.obs", observer);
    let args = [TOP, "-c", "N=10,p=0.2", "--rare", "--relative-half-width", "0.4"];
    for score in [
        &[][..],
        &["--score", "s"],
        &["--score", "s", "--levels", "2,4,6,8"],
        &["--observer", "chain.obs"],
    ] {
        assert_covers(&stages(&study, &[&args, score].concat())["split"], 0.2_f64.powi(10));
    }
}

#[test]
fn a_rare_event_averages_over_uncertain_constants() {
    let study = Study::new(
        "name: ladder
inputs: {N: 4, p: 'uniform(0.001, 0.002)'}
models:
  ladder: {prism: ladder.pm, properties: {top: 'P=? [ F s=N ]'}}
stages:
  - split: {event: top, confidence: 0.9999, relative_half_width: 0.2}",
    )
    .with("ladder.pm", LADDER);
    assert_covers(&study.stages(&[])["split"], 31.0 / 5.0 * 1e-12);
}

/// The entry for each reference case that is rare or not, with its exact value.
fn reference_cases(
    rare: bool,
    seed_of: impl Fn(usize) -> usize,
    flags: &[&str],
) -> Vec<(Json, f64)> {
    let text = std::fs::read_to_string(reference("prism/cases.json")).unwrap();
    let all: Json = serde_json::from_str(&text).unwrap();
    let cases = all.as_array().unwrap().iter();
    let run = |(index, case): (usize, &Json)| {
        let seed = format!("--seed={}", seed_of(index));
        let model = reference("prism").join(case["model"].as_str().unwrap());
        let constants = case["constants"].as_object().unwrap().iter();
        let constants: Vec<_> =
            constants.map(|(name, value)| format!("--const={name}={value}")).collect();
        let mut args =
            vec!["check", model.to_str().unwrap(), case["property"].as_str().unwrap(), "--json"];
        args.push(&seed);
        args.extend(constants.iter().map(String::as_str).chain(flags.iter().copied()));
        let mut results = Study::empty().oddsmill(&args).exits(0).json();
        let entry = results["stages"][if rare { "split" } else { "estimate" }].take();
        (entry, case["exact"].as_f64().unwrap())
    };
    cases.filter(|case| case["rare"] == rare).enumerate().map(run).collect()
}

#[test]
#[ignore = "needs the reference models"]
fn every_ordinary_reference_case_is_covered() {
    let cases = reference_cases(false, |_| 0, &["--relative-error", "0.02", SURE[0], SURE[1]]);
    assert!(cases.len() > 30);
    for (entry, exact) in cases {
        assert_covers(&entry, exact);
        assert_eq!(entry["undecided"], 0, "{entry:#}");
    }
}

#[test]
#[ignore = "needs the reference models"]
fn the_rare_reference_cases_are_covered_without_a_score() {
    let (mut covered, mut errors) = (0, Vec::new());
    for round in 0..10 {
        // Cases that shared a seed would err together.
        for (entry, exact) in reference_cases(true, |case| 5 * round + case, &["--rare"]) {
            let [low, high] = [0, 1].map(|end| entry["interval"][end].as_f64().unwrap());
            let estimate = entry["estimate"].as_f64().unwrap();
            assert!(low >= 0.9 * estimate && high <= 1.1 * estimate, "{entry:#}");
            covered += usize::from((low..=high).contains(&exact));
            errors.push(estimate / exact - 1.0);
        }
    }
    // Of 50 intervals at 95%, fewer than 41 cover about once in 6,000 times.
    assert!(errors.len() == 50 && covered >= 41, "{covered} of {} cover", errors.len());
    let (sum, squares) = (errors.iter().sum::<f64>(), errors.iter().map(|e| e * e).sum::<f64>());
    assert!(sum.abs() < 4.0 * squares.sqrt(), "the errors sum to {sum}");
}

#[test]
#[ignore = "needs the reference models"]
fn a_walk_that_takes_for_ever_is_undecided_and_never_false() {
    let model = reference("prism/haddad-monmege.pm");
    let args =
        ["check", model.to_str().unwrap(), "P=? [ F \"Target\" ]", "-c", "N=100,p=0.7", "--json"];
    let results = Study::empty().oddsmill(&args).exits(3).json();
    let entry = &results["stages"]["estimate"];
    assert_eq!(entry["undecided"], entry["trials"]);
    assert_covers(entry, 0.7);
}

#[test]
fn a_form_that_tools_read_differently_gets_a_warning() {
    let study = ladder();
    let answer = |property| {
        let mut all = stages(&study, &[property, "--const", "N=3,p=0.5", "--trials", "4000"]);
        (all["simulate"]["warnings"].to_string(), all["estimate"].take())
    };
    for (doubtful, plain, exact) in
        [("P=? [ F s=2^1^2 ]", "P=? [ F s=2^(1^2) ]", 0.25), ("X s=1 U s=2", "X (s=1 U s=2)", 0.25)]
    {
        let ((warnings, entry), (none, same)) = (answer(doubtful), answer(plain));
        assert!(warnings.contains("Put parentheses in"), "{warnings}");
        assert!(!none.contains("parentheses"), "{none}");
        assert_covers(&entry, exact);
        assert_eq!(entry["estimate"], same["estimate"]);
    }
}

#[test]
fn a_timed_operator_inside_a_late_one_gets_a_warning() {
    let model = "ctmc module m up : bool init true; [] up -> 1 : (up'=false); endmodule";
    let study = Study::empty().with("ladder.pm", model);
    let ask = |property| stages(&study, &[property, "--trials", "4000"]);
    // A path that is up at time 1 has been in that state since time 0.
    let late = ask("P=? [ F=1 (up & (G<=0.5 up)) ]");
    assert!(late["simulate"]["warnings"].to_string().contains("when a state was entered"));
    assert_covers(&late["estimate"], (-1.0_f64).exp());
    let plain = ask("P=? [ G[1,1.5] up ]");
    assert_eq!(plain["simulate"]["warnings"], serde_json::json!([]));
    assert_covers(&plain["estimate"], (-1.5_f64).exp());
}
