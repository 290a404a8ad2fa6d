//! Renders runs that are hostile, huge or nearly empty.

use oddsmill_base::overview::{Cause, Overview, Progress, Provenance, StageView, Status, Usage};
use oddsmill_base::report::{Axis, Categories, Figure, Grid, Mark, Plot, Report, Series};
use oddsmill_base::seed::Stream;

use crate::{figures, html, summary};

/// One plot of each kind, with `size` of everything.
fn plots(text: &str, size: usize, number: &dyn Fn(usize) -> f64) -> Vec<Plot> {
    let names = || (0..size).map(|index| format!("{text}{index}")).collect::<Vec<_>>();
    let pairs = || (0..size).map(|at| [number(at), number(at + size)]).collect::<Vec<_>>();
    let triples = || (0..size).map(|at| [at, at + 1, at + 2].map(number)).collect::<Vec<_>>();
    let label = || text.to_owned();
    let marks = vec![
        Mark::Band { label: label(), points: triples() },
        Mark::Bins { label: label(), bins: triples() },
        Mark::Guide { label: label(), points: pairs() },
        Mark::Line { label: label(), points: pairs() },
        Mark::Dots { label: label(), points: pairs(), names: names() },
    ];
    let values = triples().iter().map(|&[value, low, high]| (value, Some([low, high]))).collect();
    let series = vec![Series { label: label(), values }; 2];
    let categories = || Categories { label: label(), names: names() };
    let cells = (0..size).map(|row| (0..size).map(|at| number(row + at)).collect()).collect();
    let edges = |wrap: usize| (0..size).map(|at| (at, (at + 1) % wrap, label())).collect();
    vec![
        Plot::Xy { x: Axis::linear(text), y: Axis::linear(text), marks: marks.clone() },
        Plot::Xy { x: Axis::log(text), y: Axis::log(text), marks },
        Plot::Ranked {
            axis: Axis::linear(text),
            baseline: Some(0.0),
            names: names(),
            series: series.clone(),
        },
        Plot::Ranked { axis: Axis::log(text), baseline: None, names: names(), series },
        Plot::Heat { x: categories(), y: categories(), legend: label(), cells },
        Plot::Graph { nodes: names(), edges: edges(size + 1) },
        Plot::Graph { nodes: names(), edges: edges(size) },
        Plot::Grid(Grid {
            header: vec![label()],
            rows: names().into_iter().map(|it| vec![it]).collect(),
        }),
    ]
}

/// A run with `text` wherever text can be.
fn run_of(text: &str, plots: Vec<Plot>) -> Overview {
    let text = || text.to_owned();
    let report = Report {
        sentences: vec![text()],
        warnings: vec![text()],
        grids: vec![Grid { header: vec![text()], rows: vec![vec![text(), text()], vec![]] }],
        figures: plots
            .into_iter()
            .map(|plot| Figure { title: text(), caption: text(), plot })
            .collect(),
        ..Report::new(&serde_json::json!({text(): text()}), text())
    };
    let cause = Cause { reason: text(), count: 1, trial: 0, detail: text(), replay: text() };
    let stage =
        StageView { name: text(), kind: text(), failures: vec![cause], ..StageView::default() };
    let table = StageView {
        table: true,
        report: Some(Report { figures: vec![], ..report.clone() }),
        ..stage.clone()
    };
    Overview {
        name: text(),
        error: Some(text()),
        stages: vec![table, StageView { from: vec![text()], report: Some(report), ..stage }],
        usage: Usage { runners: vec![(text(), 1)], ..Usage::default() },
        provenance: Provenance {
            version: text(),
            pipeline: text(),
            overrides: vec![text()],
            files: vec![(text(), text())],
        },
        notes: vec![text()],
        ..Overview::default()
    }
}

#[test]
fn markup_and_terminal_escapes_stay_text_everywhere() {
    let text = "\"><evil a='`\x1b[2J\u{9b}\u{202e}\0/../";
    let run = run_of(text, plots(text, 3, &|at| 1.0 + at as f64));
    let listing = crate::page::Page::of_runs(&[(text.into(), run.clone())], str::to_owned);
    let (names, files): (Vec<String>, Vec<String>) = figures(&run).into_iter().unzip();
    assert_eq!(files.len(), 8);
    assert!(names.iter().all(|name| !name.contains('/') && !name.contains("..")));
    let is_live = |character: char| "\x1b\u{9b}\u{202e}\0".contains(character);
    for markup in files.into_iter().chain([html(&run), listing.document(None)]) {
        assert!(markup.contains("&quot;&gt;&lt;evil"));
        assert!(!markup.contains("<evil") && !markup.contains("a='") && !markup.contains(is_live));
    }
    assert!(!summary(&run, false, 80).contains(is_live));
    assert!(!summary(&run, true, 80).contains("\x1b[2J"));
}

#[test]
fn no_numbers_at_all_put_a_bad_coordinate_in_a_figure() {
    const AWKWARD: [f64; 12] = [
        0.0,
        -0.0,
        1.0,
        1.0 + f64::EPSILON,
        -3.5,
        1e-320,
        1e-200,
        9e299,
        f64::MAX,
        f64::MIN,
        f64::INFINITY,
        f64::NAN,
    ];
    let rounds = std::env::var("ODDSMILL_FUZZ").map_or(300, |text| text.parse().unwrap());
    for round in 0..rounds {
        let stream = Stream::new(round);
        let pick =
            |at: usize| AWKWARD[stream.bits(at as u64 % (1 + round % 5)) as usize % AWKWARD.len()];
        for (_, svg) in figures(&run_of("x", plots("x", round as usize % 4, &pick))) {
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "round {round}: {svg}");
        }
    }
}

#[test]
fn a_page_stays_under_two_megabytes_whatever_its_figures() {
    let many = plots("input ", 400, &|at| Stream::new(1).uniform(at as u64));
    let page = html(&run_of("x", many.iter().cycle().take(80).cloned().collect()));
    assert!(page.len() < 2_000_000, "{} bytes", page.len());
    assert!(page.contains("To keep this page small"));
}

fn worked_example() -> Overview {
    let strings = |texts: &[&str]| texts.iter().map(|&text| text.to_owned()).collect::<Vec<_>>();
    let stage = |name: &str, from: &[&str], report| StageView {
        name: name.into(),
        from: strings(from),
        done: true,
        report: Some(report),
        ..StageView::default()
    };
    let cause = Cause {
        reason: "timed out after 1 s".into(),
        count: 2,
        trial: 7,
        detail: String::new(),
        replay: "oddsmill replay runs/storm 7".into(),
    };
    let simulated =
        Report { warnings: strings(&["2 were lost."]), ..Report::new(&(), "1,200 trials") };
    let rows =
        vec![strings(&["fog on the hills and in the valleys", "0.5"]), strings(&["晴", "12.25"])];
    let estimated = Report {
        sentences: strings(&["A sentence that is too long for one line of the screen."]),
        grids: vec![Grid { header: strings(&["sky", "estimate"]), rows }],
        ..Report::new(&(), "0.21 (95%: 0.19 to 0.23)")
    };
    Overview {
        name: "storm".into(),
        status: Status::Complete,
        progress: Progress { trials: 1200, seconds: 3.0, ..Progress::default() },
        stages: vec![
            StageView { table: true, failures: vec![cause], ..stage("simulate", &[], simulated) },
            StageView { table: true, ..stage("derive", &["simulate"], Report::new(&(), "")) },
            stage("chance", &["derive"], estimated),
        ],
        ..Overview::default()
    }
}

#[test]
fn the_summary_is_aligned_and_fits_the_screen() {
    let expected = "\
storm: complete, 1,200 trials in 3.0 s

simulate  1,200 trials
          warning: 2 were lost.
          2 trials failed: timed out after 1 s
            oddsmill replay runs/storm 7

chance    0.21 (95%: 0.19 to 0.23)
          A sentence that is too long for one
          line of the screen.

          sky                         estimate
          fog on the hills and in          0.5
          the valleys
          晴                             12.25
";
    assert_eq!(summary(&worked_example(), false, 46), expected);
}

#[test]
fn a_warning_upstream_stands_beside_the_answer_that_it_affects() {
    let page = html(&worked_example());
    let answer = page.split("<article").nth(1).unwrap().split("</article>").next().unwrap();
    assert!(
        answer.contains("0.21 (95%") && answer.contains("In <code>simulate</code>: 2 were lost.")
    );
}

fn heat(cells: [f64; 3]) -> Plot {
    let axis = |names: &[&str]| Categories {
        label: String::new(),
        names: names.iter().map(|&name| name.to_owned()).collect(),
    };
    let (x, y) = (axis(&["a", "b", "c"]), axis(&["d"]));
    Plot::Heat { x, y, legend: "rate".into(), cells: vec![cells.into()] }
}

fn drawn(plots: Vec<Plot>) -> Vec<String> {
    figures(&run_of("x", plots)).into_iter().map(|(_, svg)| svg).collect()
}

#[test]
fn heat_maps_that_are_to_be_compared_give_a_value_one_colour() {
    let files = drawn(vec![heat([0.3, 0.5, 0.9]), heat([0.3, 0.2, 0.4])]);
    let of_first_cell = |svg: &str| {
        let path = svg.split("<path").find(|path| path.contains("M0 0h1")).unwrap();
        path.split(" d=").next().unwrap().to_owned()
    };
    assert_eq!(of_first_cell(&files[0]), of_first_cell(&files[1]));
    assert!(files[1].contains(">0</text>") && files[1].contains(">0.900</text>"));
}

#[test]
fn a_small_chance_is_not_written_as_zero() {
    let svg = &drawn(vec![heat([0.5, 1e-4, 0.4])])[0];
    assert!(svg.contains(">≈0<") && !svg.contains(">0.00<"));
}

#[test]
fn long_names_that_differ_only_in_the_middle_are_told_apart() {
    let part = "the_rate_at_which_something_or_other_happens";
    let names = ["pump", "valve"].map(|middle| format!("{part}_{middle}*{part}")).into();
    let series = vec![Series { label: String::new(), values: vec![(1.0, None); 2] }];
    let plot = Plot::Ranked { axis: Axis::log("odds"), baseline: None, names, series };
    let svg = &drawn(vec![plot])[0];
    assert!(svg.contains("pump") && svg.contains("valve") && !svg.contains('…'));
    assert!(svg.contains("odds, log scale"));
}

#[test]
fn an_answer_keeps_its_doubts_where_it_is_repeated() {
    let mut run = worked_example();
    run.stages[2].report.as_mut().unwrap().unmet = true;
    let page = html(&run);
    let evidence = page.split("id=\"stage-2\"").nth(1).unwrap().split("</p>").next().unwrap();
    assert!(evidence.contains(">unmet<") && evidence.contains("#answer-2\">1 warning<"));
}
