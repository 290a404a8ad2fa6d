//! `oddsmill check`: a PRISM model and its properties, without a pipeline file.

mod advice;
mod pipeline;
mod verdicts;

use std::path::PathBuf;
use std::time::Duration;

use oddsmill_engine::{Run, Stored, write_whole};

use super::run::{self, Flags};
use super::{Exit, find};
use crate::console;

const EXAMPLES: &str = "\
Examples:
  oddsmill check brp.prism 'P=? [ F s=5 ]' --const N=64,MAX=2 --relative-error 0.01
  oddsmill check queue.sm queue.props --const size=4:2:10
  oddsmill check queue.sm 'P<0.01 [ F<=10 \"full\" ]'
  oddsmill check queue.sm 'P=? [ F<=10 \"full\" ]' --const size=60 --rare";

/// Check properties of a PRISM or RML model
///
/// `P=?` and `R=?` are estimated, and a threshold such as `P>=0.9` is tested. Several properties
/// share each path.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A DTMC or a CTMC
    model: String,
    /// Properties, or a file of them; beside a file, a property may be a name in it
    #[arg(required = true, value_name = "PROPERTY")]
    properties: Vec<String>,
    /// Set undefined constants, such as `N=64,p=0.1`; `N=4:2:10` checks each of 4, 6, 8 and 10
    #[arg(long = "const", short, value_name = "NAME=VALUE", value_delimiter = ',')]
    constants: Vec<String>,
    /// A file of observers, whose variables the properties may read; with `--rare` it keeps the score
    #[arg(long, value_name = "FILE")]
    observer: Option<String>,
    /// A longer path is undecided [default: 1e6, or 1e8 if every property is bounded]
    #[arg(long, value_name = "N")]
    max_steps: Option<String>,
    /// Interpret the model: the same paths, but slower
    #[arg(long)]
    interpret: bool,
    /// Print an observer file for the one BLTL property, and check nothing
    #[arg(long, conflicts_with_all = ["rare", "observer", "json", "path"])]
    emit_observer: bool,
    /// Print the steps of path N, counting from 0, and check nothing
    #[arg(long, value_name = "N", conflicts_with_all = ["rare", "json"])]
    path: Option<u64>,
    #[command(flatten)]
    precision: Precision,
    #[command(flatten)]
    risks: Risks,
    #[command(flatten)]
    rare: Rare,
    /// Keep the trials, the results and a report in this folder, to resume or `replay` them
    #[arg(long, short, value_name = "DIR", help_heading = "Running")]
    out: Option<PathBuf>,
    /// The seed [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop after this long, such as `30s` or `2h`, with the answers so far
    #[arg(long, value_name = "TIME", value_parser = run::time)]
    time_limit: Option<Duration>,
    #[command(flatten)]
    flags: Flags,
}

// Numbers stay as text, so that the stages read them and their mistakes are worded as in a pipeline.
#[derive(clap::Args)]
#[command(next_help_heading = "Estimates")]
struct Precision {
    /// Stop once the standard error is at most this share of the estimate [default: 0.01]
    #[arg(long, value_name = "SHARE", group = "target")]
    relative_error: Option<String>,
    /// Stop once both ends of the interval are this close to the estimate
    #[arg(long, value_name = "WIDTH", group = "target")]
    half_width: Option<String>,
    /// The same, as a share of the estimate [default with `--rare`: 0.1]
    #[arg(long, value_name = "SHARE", group = "target")]
    relative_half_width: Option<String>,
    /// Run exactly this many paths
    #[arg(long, value_name = "N", group = "target", conflicts_with_all = ["rare", "max_trials"])]
    trials: Option<String>,
    /// Give up after this many paths, or with `--rare` replications
    #[arg(long, value_name = "N")]
    max_trials: Option<String>,
    /// How often an interval must hold the true value [default: 0.95]
    #[arg(long, value_name = "LEVEL")]
    confidence: Option<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Thresholds")]
struct Risks {
    /// Within this distance of a threshold, either verdict will do
    #[arg(long, value_name = "WIDTH")]
    margin: Option<String>,
    /// The risk that a false claim holds [default: 0.05]
    #[arg(long, value_name = "RISK")]
    alpha: Option<String>,
    /// The risk that a true claim fails [default: 0.05]
    #[arg(long, value_name = "RISK")]
    beta: Option<String>,
}

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Rare events")]
struct Rare {
    /// Estimate by splitting and importance sampling, for a probability too small for plain paths
    #[arg(long)]
    rare: bool,
    /// An expression that rises as the event comes nearer [default: derived]
    #[arg(long, value_name = "EXPRESSION", requires = "rare", allow_hyphen_values = true)]
    score: Option<String>,
    /// The scores at which to split, rising [default: adaptive]
    #[arg(
        long,
        value_name = "A,B,...",
        requires = "rare",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    levels: Vec<String>,
    /// The paths at each level of one replication [default: chosen by a pilot]
    #[arg(long, value_name = "N", requires = "rare")]
    budget: Option<String>,
}

impl Args {
    pub fn run(self) -> Exit {
        if self.emit_observer {
            return console::print(oddsmill_prism::observer(&self.only_model()?)?).map(|()| 0);
        }
        if self.path.is_some() {
            self.only_model()?;
        }
        let (mut pipeline, asked) = self.pipeline()?;
        self.short_sweeps().for_each(|warning| console::say(format_args!("warning: {warning}")));
        (pipeline.time_limit, pipeline.threads) = (self.time_limit, self.flags.threads());
        if let Some(number) = self.path {
            let stored = Stored::unrun(&run::plan(&find::unending(pipeline))?)?;
            let (catalog, mut story) = (oddsmill::catalog(), Vec::new());
            let outcome = stored.replay(&catalog, None, number)?.run(&catalog, &mut story);
            console::print(String::from_utf8_lossy(&story))?;
            return outcome.map(|outputs| outputs.is_err().into());
        }
        let run = Run::start(run::plan(&pipeline)?, self.flags.options(self.out.clone()))?;
        let mut overview = run::attend(run);
        verdicts::annotate(&mut overview, &asked, self.out.is_some());
        if let Some(out) = self.out.as_ref().filter(|_| overview.error.is_none()) {
            Stored::revise(out, &overview)?;
            write_whole(
                &out.join("results.json"),
                format!("{:#}\n", overview.results()).as_bytes(),
            )?;
        }
        run::conclude(&overview, self.out.as_deref(), self.flags.json)
    }
}
