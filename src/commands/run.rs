//! `oddsmill run`, and its parts that other commands use to run a pipeline.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use oddsmill_base::Diagnostic;
use oddsmill_base::format::counted;
use oddsmill_base::model::Halt;
use oddsmill_base::node::Node;
use oddsmill_base::overview::Overview;
use oddsmill_engine::{Options, Pipeline, Plan, Run, cores, write_whole};

use super::{Exit, find, runner};
use crate::console;
use crate::progress::Progress;
use crate::system::Interrupts;
use crate::watch::{self, Watch};

pub const MOST_JOBS: i64 = 4096;
const MOST_MISTAKES: usize = 50;

/// Run a pipeline, or resume it
///
/// Stored trials are never run again, so repeating the command resumes, and a tighter target or a
/// new analysis pays only for what is new. Ctrl-C prints the answers so far.
#[derive(clap::Args)]
#[command(mut_arg("jobs", |jobs| {
    jobs.value_parser(clap::value_parser!(u16).range(0..=MOST_JOBS)).requires_if("0", "listen")
}))]
pub struct Args {
    /// The pipeline file, or a folder that holds `pipeline.yaml`
    #[arg(default_value = "pipeline.yaml")]
    pipeline: PathBuf,
    /// The folder for the results, the report and the store [default: runs/NAME]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Serve a live view of the run, on this machine unless an address says otherwise
    ///
    /// Anywhere but on loopback it needs a token: ODDSMILL_WATCH_TOKEN, or else a new one.
    #[arg(long, value_name = "[HOST:]PORT", require_equals = true, value_parser = watch::address)]
    watch: Option<Option<SocketAddr>>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    flags: Flags,
    /// Let `oddsmill runner` lend other machines to it; `--jobs 0` leaves every trial to them
    #[arg(long, value_name = "[HOST:]PORT", value_parser = runner::listen_address)]
    listen: Option<std::net::SocketAddr>,
}

/// The flags that alter a pipeline.
#[derive(clap::Args)]
pub struct Changes {
    /// Use this seed in place of the pipeline's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Change a value, such as `speed=3` or `chance.half_width=0.01`; an empty value removes it
    ///
    /// KEY starts with the name of an input, a stage or a model. Repeat the flag for more.
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Stop after this long, such as `30s` or `2h`, with the answers so far
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub time_limit: Option<Duration>,
}

/// The flags that say how to run it.
#[derive(clap::Args)]
pub struct Flags {
    /// How many trials run at a time; it may exceed the cores [default: the cores]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_JOBS))]
    pub jobs: Option<u16>,
    /// Run again the trials that failed before
    #[arg(long)]
    pub retry_failed: bool,
    /// Print `results.json` in place of the summary
    #[arg(long)]
    pub json: bool,
}

pub fn time(text: &str) -> Result<Duration, String> {
    Node::scalar("", text)
        .read()
        .map_err(|_| "write it like `500ms`, `30s`, `5m` or `2h`".to_owned())
}

impl Args {
    pub fn run(self) -> Exit {
        let mut pipeline = Pipeline::read(&self.pipeline)?;
        self.changes.apply(&mut pipeline);
        pipeline.threads = self.flags.threads();
        let plan = plan(&pipeline)?;
        warn(&plan);
        let out = self.out.unwrap_or_else(|| find::default_out(plan.name()));
        let watch = self.watch.map(|address| Watch::start(address, plan.name())).transpose()?;
        let options = self.flags.options(Some(out.clone()));
        let (run, listener) = runner::start(plan, options, self.listen)?;
        watch.iter().for_each(|watch| watch.follow(run.handle()));
        let overview = attend(run);
        listener.into_iter().for_each(oddsmill_remote::Listener::finish);
        let exit = conclude(&overview, Some(&out), self.flags.json);
        watch.into_iter().for_each(Watch::end);
        exit
    }
}

impl Changes {
    pub fn apply(&self, pipeline: &mut Pipeline) {
        pipeline.overrides.extend(self.set.iter().cloned());
        pipeline.overrides.extend(self.seed.map(|seed| format!("seed={seed}")));
        pipeline.time_limit = self.time_limit;
    }
}

impl Flags {
    /// How many threads an analysis may use.
    pub fn threads(&self) -> usize {
        self.jobs.map_or(usize::MAX, usize::from).clamp(1, cores())
    }

    pub fn options(&self, out: Option<PathBuf>) -> Options {
        let mut options = Options::default();
        options.out = out;
        options.slots = self.jobs.map_or(options.slots, usize::from);
        options.retry_failed = self.retry_failed;
        options
    }
}

/// The plan, or one error that shows all of the pipeline's mistakes.
pub fn plan(pipeline: &Pipeline) -> Result<Plan, Halt> {
    Plan::new(pipeline, &oddsmill::catalog()).map_err(mistakes)
}

/// Says what looks like a slip, before any time is spent on it.
pub fn warn(plan: &Plan) {
    for warning in plan.warnings() {
        console::say(format_args!("warning: {}", oddsmill_base::format::printable(warning)));
    }
}

pub fn mistakes(all: Vec<Diagnostic>) -> Halt {
    let mut shown: Vec<_> = all.iter().take(MOST_MISTAKES).map(ToString::to_string).collect();
    shown.extend(
        (all.len() > 1).then(|| format!("{} in all.", counted(all.len() as u64, "mistake"))),
    );
    Halt::BadInput(shown.join("\n\n"))
}

/// Shows the run's progress and passes on Ctrl-C, until it ends.
pub fn attend(run: Run) -> Overview {
    let (handle, mut interrupts, mut progress) =
        (run.handle(), Interrupts::catch(), Progress::new());
    let mut pause = Duration::from_micros(500);
    while !run.is_finished() {
        std::thread::sleep(pause);
        pause = pause.mul_f32(1.2).min(Duration::from_millis(20));
        if interrupts.poll() {
            progress.say("Stopping. Another Ctrl-C ends it at once, without the answers so far.");
            handle.interrupt();
        }
        progress.update(|| handle.overview());
    }
    run.wait()
}

/// Writes `report.html` into `out`, prints the answers, and gives the exit status.
pub fn conclude(overview: &Overview, out: Option<&Path>, json: bool) -> Exit {
    let report = out.map(|out| out.join("report.html"));
    let write = |path: &PathBuf| write_whole(path, oddsmill_report::html(overview).as_bytes());
    let written = report.as_ref().map_or(Ok(()), write);
    console::show(overview, json)?;
    if overview.error.is_none() {
        written?;
        report
            .iter()
            .for_each(|path| console::say(format_args!("\nThe report is in {}", path.display())));
    }
    Ok(overview.exit_status())
}
