//! The live view's list of experiments.

use oddsmill_base::format::counted;
use oddsmill_base::overview::{Overview, Status};

use crate::run::{effort, time_left, warnings};
use crate::sections::{badge, progress_bar};
use crate::text::{escape, prose};

pub fn sections(runs: &[(String, Overview)], address: fn(&str) -> String) -> Vec<String> {
    let running = runs.iter().filter(|(_, run)| run.status == Status::Running).count();
    let facts = match runs.len() {
        0 => "There are none yet. Each appears here as it starts.".to_owned(),
        all => format!("{}, {running} running", counted(all as u64, "experiment")),
    };
    let header = format!("<header><h1>Experiments</h1><p class=\"facts\">{facts}</p></header>");
    let entries = runs.iter().map(|(name, overview)| entry(&address(name), name, overview));
    [header].into_iter().chain(entries).collect()
}

fn entry(address: &str, name: &str, overview: &Overview) -> String {
    let (mut facts, usage) = (vec![effort(overview)], &overview.usage);
    if overview.status == Status::Running {
        facts.push(counted(usage.runners.len() as u64, "runner"));
        facts.push(format!("{} of {} busy", usage.busy, counted(usage.slots as u64, "slot")));
        facts.extend(time_left(overview).map(|time| format!("{time} left")));
    }
    let reports = || overview.stages.iter().filter_map(|it| Some((it, it.report.as_ref()?)));
    facts.extend(warnings(overview));
    let leading = reports().find(|(stage, _)| !stage.table).map(|(stage, report)| {
        format!("<p><b>{}</b> {}</p>", escape(&stage.name), prose(&report.headline))
    });
    format!(
        "<section class=\"listed\"><h2><a href=\"{}\">{}</a></h2>{}\
         <p class=\"facts\">{} {}</p>{}</section>",
        escape(address),
        escape(name),
        leading.unwrap_or_default(),
        badge(overview.status),
        facts.join(" · "),
        progress_bar(overview),
    )
}
