//! The parts of a run's page: the answers, each stage's evidence, the run, and how to repeat it.

use oddsmill_base::format::{count, counted};
use oddsmill_base::overview::{Cause, Overview, Provenance, StageView, Status};
use oddsmill_base::report::{Grid, Report};

use crate::gallery::{Gallery, table};
use crate::text::{breakable, code, columns, escape, paragraphs, prose};
use crate::{run, sweep};

/// A longer entry is left to `results.json`.
const ENTRY_BYTES: usize = 12_000;
const PIPELINE_BYTES: usize = 200_000;
const CAUSES_SHOWN: usize = 20;
/// A longer headline would be a wall of large type.
const HEADLINE_COLUMNS: usize = 90;

pub fn all(overview: &Overview) -> Vec<String> {
    let overview = &*sweep::gathered(overview);
    let mut gallery = Gallery::new();
    let of_run = gallery.show(&run::figures(overview));
    let mut sections = vec![header(overview), answers(overview)];
    let stages = overview.stages.iter().enumerate();
    sections
        .extend(stages.filter_map(|(index, stage)| evidence(overview, index, stage, &mut gallery)));
    sections.extend(the_run(overview, &of_run));
    sections.push(how_to_repeat(overview));
    sections
}

pub fn badge(status: Status) -> String {
    let class = match status {
        Status::Running => "busy",
        Status::Complete => "good",
        Status::Unmet | Status::TimeLimit | Status::Interrupted => "doubtful",
        Status::Failed => "bad",
    };
    format!("<span class=\"badge {class}\">{}</span>", status.phrase())
}

pub fn progress_bar(overview: &Overview) -> String {
    let trials = overview.progress.trials;
    let expected = overview.progress.expected.filter(|_| overview.status == Status::Running);
    let bar = |all: u64| format!("<progress value=\"{trials}\" max=\"{}\"></progress>", all.max(1));
    expected.map(bar).unwrap_or_default()
}

fn header(overview: &Overview) -> String {
    let mut facts = vec![run::effort(overview)];
    facts.extend(run::time_left(overview).map(|time| format!("{time} left")));
    facts.extend(run::warnings(overview));
    let mut html = format!(
        "<header><h1>{}</h1><p class=\"facts\">{} {}</p>{}",
        escape(&overview.name),
        badge(overview.status),
        facts.join(" · "),
        progress_bar(overview),
    );
    if let Some(error) = &overview.error {
        put!(html, "<pre class=\"error\">{}</pre>", escape(error));
    }
    html + "</header>"
}

fn answers(overview: &Overview) -> String {
    let has_answers = overview.stages.iter().any(|stage| !stage.table);
    let mut html = "<section id=\"answers\">".to_owned();
    for (index, stage) in overview.stages.iter().enumerate() {
        if !stage.table || !has_answers {
            let sources = if has_answers { tables_behind(overview, stage) } else { Vec::new() };
            html.push_str(&answer(index, stage, &sources));
        }
    }
    html + "</section>"
}

/// The tables that a stage's answer rests on, from the top.
fn tables_behind<'a>(overview: &'a Overview, stage: &'a StageView) -> Vec<&'a StageView> {
    let (mut used, mut tables): (Vec<&String>, _) = (stage.from.iter().collect(), Vec::new());
    // References point upward, so one pass finds them all.
    for other in overview.stages.iter().rev() {
        if used.contains(&&other.name) {
            used.extend(&other.from);
            tables.extend(other.table.then_some(other));
        }
    }
    tables.reverse();
    tables
}

fn answer(index: usize, stage: &StageView, sources: &[&StageView]) -> String {
    let name = match has_evidence(stage) {
        true => format!("<a href=\"#stage-{index}\">{}</a>", breakable(&stage.name)),
        false => breakable(&stage.name),
    };
    let mut html = format!("<article class=\"answer\" id=\"answer-{index}\"><h2>{name}</h2><div>");
    match &stage.report {
        None => html.push_str("<p class=\"aside\">No answer.</p>"),
        Some(report) => {
            let long = if columns(&report.headline) > HEADLINE_COLUMNS { " long" } else { "" };
            put!(html, "<p class=\"headline{long}\">{}</p>", headline(stage, report));
            paragraphs(&report.sentences).iter().for_each(|it| put!(html, "<p>{}</p>", prose(it)));
        }
    }
    warnings(stage, sources).iter().for_each(|it| html.push_str(&warning(it)));
    if let Some(report) = stage.report.as_ref().filter(|_| !stage.table) {
        html.extend(grids(report).0.iter().map(table));
    }
    html + "</div></article>"
}

fn headline(stage: &StageView, report: &Report) -> String {
    let remark = match (stage.done, report.unmet) {
        (false, _) => " <small>so far</small>",
        (true, true) => " <span class=\"badge doubtful\">unmet</span>",
        (true, false) => "",
    };
    prose(&report.headline) + remark
}

/// A stage's own warnings, and those of its sources that it does not repeat.
fn warnings(stage: &StageView, sources: &[&StageView]) -> Vec<String> {
    let own = stage.report.as_ref().map_or(&[][..], |report| &report.warnings);
    let is_news = |text: &&String| {
        let opening = text.split_inclusive(". ").next().unwrap_or_default();
        !own.iter().any(|own| own.starts_with(opening))
    };
    let inherited = sources.iter().flat_map(|source| {
        let all = source.report.iter().flat_map(|report| &report.warnings);
        all.filter(is_news).map(|text| format!("In `{}`: {text}", source.name))
    });
    own.iter().cloned().chain(inherited).collect()
}

/// A short first grid, such as a few groups' estimates, is part of the answer. The rest is evidence.
fn grids(report: &Report) -> (&[Grid], &[Grid]) {
    let is_short = report.grids.first().is_some_and(|grid| grid.rows.len() <= 10);
    report.grids.split_at(usize::from(is_short))
}

fn warning(text: &str) -> String {
    format!("<p class=\"warning\"><b>Warning.</b> {}</p>", prose(text))
}

fn has_evidence(stage: &StageView) -> bool {
    let report = stage.report.as_ref();
    report.is_some_and(|it| !stage.table || !it.figures.is_empty() || !it.grids.is_empty())
}

fn evidence(
    overview: &Overview,
    index: usize,
    stage: &StageView,
    gallery: &mut Gallery,
) -> Option<String> {
    let report = stage.report.as_ref().filter(|_| has_evidence(stage))?;
    let kind = if stage.kind == stage.name { "" } else { &stage.kind };
    let doubts = match warnings(stage, &tables_behind(overview, stage)).len() as u64 {
        all @ 1.. if !stage.table => {
            format!(
                " <a class=\"badge doubtful\" href=\"#answer-{index}\">{}</a>",
                counted(all, "warning")
            )
        }
        _ => String::new(),
    };
    let mut html = format!(
        "<section id=\"stage-{index}\"><h2>{} <small>{}</small></h2><p>{}{doubts}</p>",
        breakable(&stage.name),
        escape(kind),
        headline(stage, report),
    );
    let grids = if stage.table { &report.grids } else { grids(report).1 };
    html.push_str(&gallery.show(&report.figures));
    if !grids.is_empty() {
        put!(html, "<div class=\"grids\">{}</div>", grids.iter().map(table).collect::<String>());
    }
    let entry = serde_json::to_string_pretty(&report.entry).unwrap_or_default();
    if entry.len() <= ENTRY_BYTES && !report.entry.is_null() {
        html.push_str(&folded("Every digit, as in results.json", &entry));
    } else {
        html.push_str("<p class=\"aside\">Every digit is in results.json.</p>");
    }
    Some(html + "</section>")
}

fn folded(summary: &str, text: &str) -> String {
    format!("<details><summary>{summary}</summary><pre>{}</pre></details>", escape(text))
}

fn the_run(overview: &Overview, figures: &str) -> Option<String> {
    let mut html = String::new();
    overview.notes.iter().for_each(|note| put!(html, "<p>{}</p>", prose(note)));
    for stage in overview.stages.iter().filter(|stage| stage.table) {
        let Some(report) = &stage.report else { continue };
        let (name, headline) = (escape(&stage.name), prose(&report.headline));
        let more = prose(&report.sentences.join(" "));
        put!(html, "<p class=\"table\"><b>{name}</b> {headline} <small>{more}</small></p>");
        report.warnings.iter().for_each(|it| html.push_str(&warning(it)));
    }
    for stage in overview.stages.iter().filter(|stage| !stage.failures.is_empty()) {
        put!(html, "<h3>Failed trials of {}</h3>", code(&stage.name));
        html.extend(stage.failures.iter().take(CAUSES_SHOWN).map(cause));
        if let Some(rest) = stage.failures.get(CAUSES_SHOWN..).filter(|rest| !rest.is_empty()) {
            let trials = count(rest.iter().map(|cause| cause.count).sum());
            put!(html, "<p class=\"aside\">{trials} more failed for other reasons.</p>");
        }
    }
    html.push_str(figures);
    let usage = &overview.usage;
    if overview.status == Status::Running {
        let slots = counted(usage.slots as u64, "slot");
        put!(html, "<h3>Runners</h3><p>{} of {slots} busy.</p>", usage.busy);
        let rows = usage.runners.iter().map(|(name, slots)| vec![name.clone(), slots.to_string()]);
        let header = vec!["runner".to_owned(), "slots".to_owned()];
        html.extend(
            (!usage.runners.is_empty()).then(|| table(&Grid { header, rows: rows.collect() })),
        );
    }
    (!html.is_empty()).then(|| format!("<section id=\"run\"><h2>The run</h2>{html}</section>"))
}

fn cause(cause: &Cause) -> String {
    let mut html = format!(
        "<div class=\"cause\"><p><b>{}</b> {}</p><pre>{}</pre>",
        counted(cause.count, "trial"),
        prose(&cause.reason),
        escape(&cause.replay),
    );
    if !cause.detail.trim().is_empty() {
        html.push_str(&folded(&format!("What trial {} said", cause.trial), &cause.detail));
    }
    html + "</div>"
}

fn how_to_repeat(overview: &Overview) -> String {
    let Provenance { version, pipeline, overrides, files } = &overview.provenance;
    let mut html = format!(
        "<section id=\"repeat\"><h2>To repeat it</h2>\
         <p>Run this pipeline with oddsmill {} and <code>--seed {}</code>",
        escape(version),
        overview.seed,
    );
    overrides.iter().for_each(|it| put!(html, " {}", code(&format!("--set {it}"))));
    let shown = &pipeline[..pipeline.floor_char_boundary(PIPELINE_BYTES)];
    put!(html, ".</p><pre>{}</pre>", escape(shown.trim_end()));
    if shown.len() < pipeline.len() {
        html.push_str("<p class=\"aside\">The pipeline is too long to show whole.</p>");
    }
    if !files.is_empty() {
        let rows = files.iter().map(|(path, hash)| vec![path.clone(), hash.clone()]).collect();
        let header = vec!["file".to_owned(), "BLAKE3 hash".to_owned()];
        put!(html, "<div class=\"hashes\">{}</div>", table(&Grid { header, rows }));
    }
    html + "</section>"
}
