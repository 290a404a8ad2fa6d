//! `oddsmill validate`.

use std::path::PathBuf;
use std::time::Duration;

use oddsmill_base::format::{count, counted, printable, seconds, significant};
use oddsmill_base::overview::{Overview, Status};
use oddsmill_engine::{Options, Pipeline, Run};

use super::Exit;
use super::run::{self, Changes};
use crate::console;

/// Check a pipeline for mistakes, and forecast the trials that it will need
#[derive(clap::Args)]
pub struct Args {
    /// The pipeline file, or a folder that holds `pipeline.yaml`
    #[arg(default_value = "pipeline.yaml")]
    pipeline: PathBuf,
    #[command(flatten)]
    changes: Changes,
    /// Also run it for this long, keeping nothing, to forecast its time [default: 3s]
    #[arg(long, value_name = "TIME", value_parser = run::time)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "3s")]
    pilot: Option<Duration>,
}

impl Args {
    pub fn run(self) -> Exit {
        let mut pipeline = Pipeline::read(&self.pipeline)?;
        self.changes.apply(&mut pipeline);
        let plan = run::plan(&pipeline)?;
        let stages = plan.outlook();
        let mut lines = vec![format!(
            "`{}` is valid, with {}.",
            plan.name(),
            counted(stages.len() as u64, "stage")
        )];
        let width = stages.iter().map(|(name, ..)| name.chars().count()).max().unwrap_or(0);
        for (name, kind, outlook) in stages {
            let line = format!("  {name:width$}  {kind:11}  {}", outlook.unwrap_or_default());
            lines.push(line.trim_end().to_owned());
        }
        console::print(printable(&lines.join("\n")))?;
        run::warn(&plan);
        if self.pilot.is_none() {
            console::say("No trial was run. `--pilot` runs some, to forecast the time.");
            return Ok(0);
        }
        pipeline.time_limit = self.pilot;
        let overview = run::attend(Run::start(run::plan(&pipeline)?, Options::default())?);
        if let Some(error) = &overview.error {
            console::say(error);
            return Ok(overview.exit_status());
        }
        console::print(forecast(&overview)).map(|()| 0)
    }
}

fn forecast(Overview { status, progress, usage, .. }: &Overview) -> String {
    let (done, took) = (counted(progress.trials, "trial"), seconds(progress.seconds));
    if matches!(status, Status::Complete | Status::Unmet) {
        return format!("The pilot reached the end, after {done} and {took}.");
    }
    if usage.trials == 0 {
        return format!("No trial ended in {took}. Give the pilot longer, such as `--pilot=1m`.");
    }
    let each = usage.busy_seconds / usage.trials as f64;
    let pace = format!("The pilot ran {done}, of {} s each.", significant(each, 2));
    let Some(all) = progress.expected else {
        return format!("{pace} That is too few to tell how many are needed.");
    };
    let slots = oddsmill_engine::cores();
    let time = seconds(all as f64 * each / slots as f64);
    format!(
        "{pace} Expect about {} trials, and {time} on {}.",
        count(all),
        counted(slots as u64, "slot")
    )
}
