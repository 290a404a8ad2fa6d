//! A plan under way: its threads, and what others may ask of it while it runs.

mod analyses;
pub(crate) mod board;
mod conductor;
mod cutoff;
pub(crate) mod recorder;
mod views;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use oddsmill_base::model::Halt;
use oddsmill_base::overview::{Overview, Status};
use oddsmill_base::{Diagnostic, Name, format};

pub(crate) use self::analyses::Analyses;
use self::board::{Board, Event};
use self::conductor::Conductor;
use self::recorder::Recorder;
use crate::dispatch::{Desk, LocalSlots};
use crate::protocol::ToRunner;
use crate::store::{self, Store};
use crate::stored::facts;
use crate::{Accepts, Link, Offer, Plan};

/// Room for the recursion of the analyses.
const STACK: usize = 32 << 20;

/// How to run a plan. None of it changes the answers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The folder for the store and `results.json`. Without one, nothing is kept.
    pub out: Option<PathBuf>,
    /// How many trials this process runs at a time.
    pub slots: usize,
    /// The models that those slots run.
    pub local: Accepts,
    /// Runs again the trials that failed in an earlier attempt.
    pub retry_failed: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { out: None, slots: crate::cores(), local: Accepts::All, retry_failed: false }
    }
}

/// What the parts of a run share.
#[derive(Clone)]
pub(crate) struct Services {
    pub store: Arc<Store>,
    pub board: Arc<Board>,
    pub desk: Desk,
    pub recorder: Recorder,
    pub options: Options,
}

pub struct Run {
    handle: Handle,
    thread: JoinHandle<()>,
}

/// Watches and steers a run, from any thread.
#[derive(Clone)]
pub struct Handle {
    board: Arc<Board>,
    desk: Desk,
}

impl Run {
    /// Opens the store and starts the trials. It fails if the folder is in use or cannot be written.
    pub fn start(plan: Plan, options: Options) -> Result<Self, Halt> {
        let store = Arc::new(options.out.as_deref().map_or_else(Store::temporary, Store::create)?);
        let board = Arc::new(Board::new(views::opening(&plan)));
        facts::put_plan(&store, &plan)?;
        store.write(&facts::snapshot(&board))?;
        let no_thread =
            |error: io::Error| Halt::cannot_run(format!("cannot start a thread: {error}"));
        let (recorder, recording) =
            Recorder::start(store.clone(), board.clone()).map_err(no_thread)?;
        let local = LocalSlots {
            count: options.slots,
            accepts: options.local.clone(),
            catalog: plan.catalog.clone(),
            folder: plan.folder.clone(),
        };
        let sink = recorder.clone();
        let sink = Box::new(move |job, chunk| sink.record(job, chunk));
        let (desk, dispatching) = Desk::open(board.clone(), sink, local).map_err(no_thread)?;
        let handle = Handle { board: board.clone(), desk: desk.clone() };
        let services = Services { store, board, desk, recorder, options };
        let work = move || {
            let ended = conduct(plan, &services);
            services.desk.close(Duration::ZERO);
            let _ = dispatching.join();
            services.recorder.finish();
            let _ = recording.join();
            conclude(services, ended);
        };
        let thread = thread::Builder::new().name("flow".into()).stack_size(STACK).spawn(work);
        Ok(Self { handle, thread: thread.map_err(no_thread)? })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for its end, by which time the results are written and the folder is free.
    pub fn wait(self) -> Overview {
        let joined = self.thread.join();
        let mut overview = self.handle.overview();
        if let Err(panic) = joined {
            views::fail(&mut overview, &bug(&*panic));
        }
        overview
    }
}

impl Handle {
    pub fn overview(&self) -> Overview {
        self.board.shown().overview.clone()
    }

    /// The unfinished trials that each model has been asked for, leased ones included.
    pub fn wanted(&self) -> BTreeMap<Name, u64> {
        self.board.shown().wanted.clone()
    }

    /// Ends the run soon, with the answers so far.
    pub fn interrupt(&self) {
        self.board.send(Event::Interrupt);
    }

    /// Ends the run as failed.
    pub fn fail(&self, why: Halt) {
        self.board.send(Event::Halt(why));
    }

    /// Adds a slot. `sender` must not block. It is dropped when the slot is no longer wanted.
    pub fn attach(&self, offer: Offer, sender: Box<dyn Fn(ToRunner) + Send>) -> Link {
        self.desk.attach(offer, sender)
    }
}

fn conduct(plan: Plan, services: &Services) -> Result<Status, Halt> {
    let secrets = plan.secrets.clone();
    let ended = catch_unwind(AssertUnwindSafe(|| Conductor::new(plan, services.clone()).run()));
    ended.unwrap_or_else(|panic| Err(bug(&*panic))).map_err(|halt| match halt {
        Halt::BadInput(text) => Halt::BadInput(secrets.hide_in_output(&text)),
        Halt::CannotRun(text) => Halt::CannotRun(secrets.hide_in_output(&text)),
    })
}

fn bug(panic: &(dyn std::any::Any + Send)) -> Halt {
    let problem = Diagnostic::new(format!("oddsmill has a bug: {}", crate::panic_message(panic)));
    Halt::CannotRun(problem.help("the finished trials are stored; please report it").to_string())
}

/// Writes the results and the last overview, and only then shows that the run has ended.
fn conclude(Services { store, board, options, .. }: Services, ended: Result<Status, Halt>) {
    if store.damaged() > 0 {
        let records = format::counted(store.damaged(), "damaged record");
        board.note(format!("The store had {records}, whose work was done again."));
    }
    let (mut overview, extents) = {
        let shown = board.shown();
        (shown.overview.clone(), shown.extents.clone())
    };
    overview.progress.seconds_left = None;
    match ended {
        Ok(Status::Complete) if overview.is_unmet() => overview.status = Status::Unmet,
        Ok(status) => overview.status = status,
        Err(halt) => views::fail(&mut overview, &halt),
    }
    let results = format!("{:#}\n", overview.results());
    let write = |out: &PathBuf| write_whole(&out.join("results.json"), results.as_bytes());
    let written = options.out.as_ref().map_or(Ok(()), write);
    let stored = store.write(&facts::state(&overview, &extents));
    if let (Err(halt), None) = (stored.and(written), &overview.error) {
        views::fail(&mut overview, &halt);
    }
    drop(store);
    let mut shown = board.shown();
    shown.overview = overview;
    shown.wanted.clear();
}

/// Writes a file so that a reader, or a crash, finds the old one or the new one and never a part.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), Halt> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}.part", std::process::id()));
    let write = || {
        let mut file = std::fs::File::create(&draft)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        std::fs::rename(&draft, path)
    };
    write().map_err(|error| {
        let _ = std::fs::remove_file(&draft);
        store::cannot_write(path, &error)
    })
}
