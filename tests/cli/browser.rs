//! The report and the live view in headless Chromium.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use crate::chromium::Browser;
use crate::report::{gated, hostile, watch};
use crate::support::{Study, project};

/// Each text that sticks out of its figure, and the page itself if it scrolls sideways.
const CLIPPED: &str = "[...document.querySelectorAll('svg text')].filter(text => {
    const [box, frame] = [text, text.ownerSVGElement].map(it => it.getBoundingClientRect());
    return box.left < frame.left - 1 || box.right > frame.right + 1
        || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
}).map(text => text.textContent).concat(document.documentElement.scrollWidth > innerWidth ? ['page'] : [])";

/// Each two texts of a figure that run into each other.
const COLLIDING: &str = "[...document.querySelectorAll('svg')].flatMap(svg => {
    const texts = [...svg.querySelectorAll('text')].map(it => [it.textContent, it.getBoundingClientRect()]);
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.3 * Math.min(a.width, b.width, 8)
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.3 * Math.min(a.height, b.height);
    return texts.flatMap(([one, a], at) =>
        texts.slice(0, at).filter(([, b]) => meet(a, b)).map(([other]) => `${one} | ${other}`));
})";

#[track_caller]
fn check(browser: &mut Browser, report: &Path) {
    let url = format!("file://{}", report.display());
    browser.open(&url);
    assert_eq!(browser.evaluate("document.querySelectorAll('.answer').length > 0"), true, "{url}");
    assert_eq!(browser.evaluate("document.querySelectorAll('script, img').length"), 0, "{url}");
    for width in [1200, 360] {
        browser.resize(width);
        assert_eq!(browser.evaluate(CLIPPED), json!([]), "{url} at {width}");
        assert_eq!(browser.evaluate(COLLIDING), json!([]), "{url} at {width}");
    }
    assert_eq!(browser.complaints, [""; 0], "{url}");
    assert_eq!(browser.requests.len(), 1, "{:?}", browser.requests);
}

/// `ODDSMILL_EXAMPLE_RUNS` may name a folder of finished runs, one for each example by its name.
/// Without it, each example is run here.
#[test]
#[ignore = "needs Chromium"]
fn every_examples_report_opens_cleanly_and_offline() {
    let (mut browser, study) = (Browser::start(), Study::empty());
    let given = std::env::var_os("ODDSMILL_EXAMPLE_RUNS").map(PathBuf::from);
    for example in fs::read_dir(project("pipelines")).unwrap().map(Result::unwrap) {
        let (pipeline, name) = (example.path().join("pipeline.yaml"), example.file_name());
        if !pipeline.is_file() {
            continue;
        }
        let out = given.clone().unwrap_or_else(|| study.path("runs")).join(name);
        if given.is_none() {
            study
                .oddsmill(&["run", pipeline.to_str().unwrap(), "--out", out.to_str().unwrap()])
                .exits(0);
        }
        check(&mut browser, &fs::canonicalize(out.join("report.html")).unwrap());
        let squeezed = |text: &str| text.split_whitespace().collect::<String>();
        let answer = browser.evaluate("document.querySelector('.headline').innerText");
        let page = browser.first_printed_page();
        assert!(squeezed(&page).contains(&squeezed(answer.as_str().unwrap())), "{page}");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn awkward_reports_stay_legible() {
    let long = |index| {
        format!("a_very_long_name_for_the_rate_at_which_something_or_other_happens_{index}")
    };
    let inputs: String =
        (0..100).map(|index| format!("  {}: uniform(0, 1)\n", long(index))).collect();
    let wide = format!(
        "name: wide\ninputs:\n{inputs}models:\n  m: {{formula: {{y: {} + {}}}}}\nstages:\n\
         - sample: {{trials: 1}}\n- simulate: {{}}\n- estimate: {{name: one, mean: y}}\n\
         - sample: {{name: more, trials: 300}}\n- simulate: {{name: again}}\n\
         - estimate: {{name: never, event: y > 9}}\n- attribute: {{event: y > 9}}\n\
         - sensitivity: {{output: y, samples: 64}}\n",
        long(0),
        long(1),
    );
    let mut browser = Browser::start();
    for study in [hostile(), Study::new(&wide)] {
        study.run(&[]).exits(0);
        check(&mut browser, &study.path("out/report.html"));
        let longest =
            "Math.max(...[...document.querySelectorAll('p')].map(p => p.innerText.length))";
        assert!(browser.evaluate(longest).as_u64().unwrap() < 1000);
    }
}

#[test]
#[ignore = "needs Chromium"]
fn the_live_page_follows_a_run_through_a_restart_to_its_results() {
    const TRIALS: &str =
        "JSON.parse(document.querySelector('#stage-2 pre')?.textContent ?? '{}').trials";
    let (mut browser, study) = (Browser::start(), gated());
    let (running, url) = watch(&study, 0);
    let (origin, _) = url.split_once("/runs/").unwrap();
    browser.open(origin);
    browser.wait_until("document.querySelector('.listed a')?.textContent == 'gated'");
    browser.open(&url);
    browser.wait_until(&format!("{TRIALS} > 0 && {TRIALS} <= 200"));
    browser.evaluate("document.querySelector('#stage-2 pre').closest('details').open = true");
    study.write("gate-1", "");
    browser.wait_until(&format!("{TRIALS} > 200 && {TRIALS} <= 400"));
    assert_eq!(
        browser.evaluate("document.querySelector('#stage-2 pre').closest('details').open"),
        true
    );
    assert_eq!(browser.complaints, [""; 0]);

    running.kill();
    browser.wait_until("!document.querySelector('#lost').hidden");
    let (running, _) = watch(&study, origin.rsplit(':').next().unwrap().parse().unwrap());
    browser.wait_until("document.querySelector('#lost').hidden");
    study.write("gate-2", "");
    browser.wait_until("document.querySelector('.badge').textContent == 'complete'");
    running.wait().exits(0);

    let mut stored =
        study.read("out/results.json").parse::<Json>().unwrap()["stages"]["chance"].take();
    stored.as_object_mut().unwrap().remove("warnings");
    let shown = browser.evaluate("document.querySelector('#stage-2 pre').textContent");
    assert_eq!(shown.as_str().unwrap().parse::<Json>().unwrap(), stored);
    let headline = browser.evaluate("parseFloat(document.querySelector('.headline').textContent)");
    assert!((headline.as_f64().unwrap() - stored["estimate"].as_f64().unwrap()).abs() < 0.001);
    assert!(browser.requests.iter().all(|request| request.starts_with(origin)));
}
