//! Where the threads of a run meet: the latest overview, and the flow's mailbox.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::Instant;

use oddsmill_base::Name;
use oddsmill_base::model::Halt;
use oddsmill_base::overview::{Overview, Status, Usage};
use oddsmill_base::report::Report;

use crate::chunk::Chunk;
use crate::graph::TableId;
use crate::protocol::JobId;

const MOST_NOTES: usize = 20;

/// Something that the flow must attend to.
pub(crate) enum Event {
    /// These trials are in the store.
    Stored(JobId, Chunk),
    Glanced {
        stage: usize,
        report: Option<Box<Report>>,
    },
    /// The model is wrong for this trial.
    Mistake(JobId, u64, Halt),
    Halt(Halt),
    Interrupt,
}

/// How many trials of each table's source it has taken in.
pub(crate) type Extents = BTreeMap<TableId, u64>;

pub(crate) struct Board {
    began: Instant,
    shown: Mutex<Shown>,
    mail: Mutex<Mail>,
}

#[derive(Default)]
pub(crate) struct Shown {
    pub overview: Overview,
    pub extents: Extents,
    pub wanted: BTreeMap<Name, u64>,
}

#[derive(Default)]
struct Mail {
    events: VecDeque<Event>,
    reader: Option<Thread>,
    interrupted: bool,
}

impl Board {
    pub fn new(overview: Overview) -> Self {
        let shown = Mutex::new(Shown { overview, ..Shown::default() });
        Self { began: Instant::now(), shown, mail: Mutex::default() }
    }

    pub fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    pub fn shown(&self) -> MutexGuard<'_, Shown> {
        let mut shown = self.shown.lock().unwrap_or_else(PoisonError::into_inner);
        if shown.overview.status == Status::Running {
            shown.overview.progress.seconds = self.seconds();
        }
        shown
    }

    pub fn set_usage(&self, usage: Usage, wanted: BTreeMap<Name, u64>) {
        let mut shown = self.shown();
        (shown.overview.usage, shown.wanted) = (usage, wanted);
    }

    pub fn note(&self, note: String) {
        let notes = &mut self.shown().overview.notes;
        if notes.len() < MOST_NOTES && !notes.contains(&note) {
            notes.push(note);
        }
    }

    fn mail(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Wakes the flow, which parks inside timely.
    pub fn send(&self, event: Event) {
        let mut mail = self.mail();
        mail.interrupted |= matches!(event, Event::Interrupt);
        mail.events.push_back(event);
        mail.reader.iter().for_each(Thread::unpark);
    }

    pub fn was_interrupted(&self) -> bool {
        self.mail().interrupted
    }

    /// The events so far. The next one unparks the calling thread.
    pub fn receive(&self) -> VecDeque<Event> {
        let mut mail = self.mail();
        mail.reader.get_or_insert_with(std::thread::current);
        std::mem::take(&mut mail.events)
    }
}
