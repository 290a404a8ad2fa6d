//! The report and the live view, without a browser.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;

use crate::support::{Running, Study, eventually};

/// Its trials after the first 200 wait for a file `gate-1`, and those after 400 for `gate-2`.
pub fn gated() -> Study {
    let pipeline = "
name: gated
inputs: {x: 'uniform(0, 1)'}
models:
  m: {python: 'sim.py:f'}
stages:
  - sample: {trials: 600}
  - simulate: {}
  - estimate: {name: chance, event: result}
";
    let code = "
import os, time
def f(x, trial):
    while trial >= 200 and not os.path.exists(f'gate-{trial // 200}'):
        time.sleep(0.02)
    return x < 0.3
";
    Study::new(pipeline).with("sim.py", code)
}

/// Starts the study with a live view, and gives the address that it prints.
pub fn watch(study: &Study, port: u16) -> (Running, String) {
    let mut running =
        study.start(&["run", "--out", "out", "--jobs", "1", &format!("--watch={port}")]);
    let lines = BufReader::new(running.child().stderr.as_mut().unwrap()).lines();
    let url = lines
        .map(Result::unwrap)
        .find_map(|line| Some(line.strip_prefix("Watch it at ")?.to_owned()));
    (running, url.expect("it prints an address"))
}

/// Markup and terminal escapes in a name, a group, an error and a log, and a secret in `env`.
pub fn hostile() -> Study {
    let pipeline = r#"
name: hostile
inputs: {"<img src=x onerror=alert(1)>": 'uniform(0, 1)'}
models:
  m: {python: 'sim.py:f', env: {KEY: hunter2-hunter2}}
stages:
  - sample: {trials: 200}
  - simulate: {}
  - estimate: {mean: "`<img src=x onerror=alert(1)>`", by: label}
"#;
    let code = r#"
import os
MARKUP = "</text></svg></pre><script>alert(1)</script>\x1b[2J\x9b"
def f(trial):
    if trial == 9:
        print(MARKUP, os.environ["KEY"])
        raise ValueError("<img> " + os.environ["KEY"])
    return {"label": MARKUP + str(trial % 2)}
"#;
    Study::new(pipeline).with("sim.py", code)
}

#[test]
fn a_simulators_text_stays_text_and_secrets_stay_out() {
    let study = hostile();
    let ran = study.oddsmill(&["run", "--out", "out"]).exits(0).says("<script>");
    assert!(!(ran.stdout + &ran.stderr).contains(['\x1b', '\u{9b}']));
    study.oddsmill(&["report", "out", "--figures", "svg"]).exits(0);
    let figures = std::fs::read_dir(study.path("svg")).unwrap();
    let figures: String =
        figures.map(|it| std::fs::read_to_string(it.unwrap().path()).unwrap()).collect();
    for markup in [study.read("out/report.html"), figures] {
        assert!(markup.contains("&lt;script&gt;") && markup.contains("&lt;img"));
        for words in ["<script", "<img", "\x1b", "hunter2"] {
            assert!(!markup.contains(words), "{words}");
        }
    }
}

#[test]
fn a_report_is_made_from_a_live_store_and_again_after_the_end() {
    let study = gated();
    let running = study.start(&["run", "--out", "out"]);
    eventually("the report shows the run under way", || {
        study.oddsmill(&["report", "out", "--out", "draft.html"]);
        study.read("draft.html").contains("so far")
    });
    study.write("gate-1", "");
    study.write("gate-2", "");
    running.wait().exits(0);
    let written = study.read("out/report.html");
    assert!(
        written.contains("600 trials") && written.contains("sim.py") && !written.contains("so far")
    );
    std::fs::remove_file(study.path("out/report.html")).unwrap();
    study.oddsmill(&["report", "out"]).exits(0);
    assert_eq!(study.read("out/report.html"), written);
}

#[test]
fn a_port_in_use_is_refused_before_any_trial() {
    let (study, taken) = (gated(), TcpListener::bind("127.0.0.1:0").unwrap());
    let flag = format!("--watch={}", taken.local_addr().unwrap());
    study.run(&[&flag]).exits(2).says("cannot serve the live view");
    assert!(!study.path("out").exists());
}

#[test]
fn units_reach_the_axes_that_are_measured_in_them() {
    let study = Study::new(
        "
name: beam
inputs: {load: 'uniform(1, 2)', depth: 'uniform(1, 2)'}
units: {load: kN, depth: cm, sag: mm, bent: never, sagg: mm}
models:
  m: {formula: {sag: load / depth, bent: 'load + normal(0, 0.3) > 1.5'}}
stages:
  - sample: {trials: 2000}
  - simulate: {}
  - estimate: {name: level, mean: sag}
  - estimate: {name: chance, event: bent}
  - attribute: {event: bent}
  - sensitivity: {output: sag, samples: 64}
  - propagate: {output: sag, sweep: {depth: [1, 2]}}
",
    );
    let ran = study.oddsmill(&["run", "--out", "out"]).exits(0);
    ran.says("Units: `sag` in mm.").says("`units` names `sagg`");
    let page = study.read("out/report.html");
    for label in ["mean of sag (mm)", "sag (mm)", "load (kN)", "depth (cm)", "chance of bent"] {
        assert!(page.contains(&format!(">{label}</text>")), "{label}");
    }
    assert!(page.contains("effect on sag (mm)") && !page.contains("`</text>"));
}

const COIN: &str = "dtmc
const int N;
const double p;
module coin
  s : [0..N];
  out : bool;
  [] s<N & !out -> p : (s'=s+1) + 1-p : (out'=true);
endmodule
rewards true : 1; endrewards
";

#[test]
fn a_sweep_of_check_is_one_table_and_curve_with_each_warning_placed() {
    let study = Study::empty().with("coin.pm", COIN);
    let flags = ["-c", "N=1:3,p=0:0.5:1", "--trials", "1000", "--out", "out"];
    let ran = study.oddsmill(&[&["check", "coin.pm", "P=? [ F s=N ]"][..], &flags].concat());
    let ran =
        ran.exits(0).says("over 9 sets of constants").says("For N=1, p=0; N=2, p=0; N=3, p=0:");
    let stages = &study.read("out/results.json").parse::<serde_json::Value>().unwrap()["stages"];
    let exact = format!("{:.3}", stages["N=2,p=0.5"]["estimate"].as_f64().unwrap());
    let is_its_row = |line: &str| line.split_whitespace().take(4).eq(["2", "0.5", "1,000", &exact]);
    assert!(ran.stdout.lines().any(is_its_row), "{}", ran.stdout);
    let page = study.read("out/report.html");
    assert_eq!(page.matches("<article").count(), 1);
    assert!(page.contains("The answer against N") && page.contains(">p=0.5</text>"));
}

#[test]
fn a_report_that_is_made_again_keeps_the_verdicts_of_check() {
    let study = Study::empty().with("coin.pm", COIN);
    study.oddsmill(&["check", "coin.pm", "R<1 [ C<=5 ]", "-c", "N=2,p=0.5", "-o", "out"]).exits(3);
    study.oddsmill(&["report", "out", "--out", "again.html"]).exits(0);
    assert!(study.read("again.html").contains("fails: "));
    assert_eq!(study.read("again.html"), study.read("out/report.html"));
}
