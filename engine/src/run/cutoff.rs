//! Tells an analysis that is working out its report when the run must stop.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use oddsmill_base::model::Watch;
use oddsmill_base::overview::Status;

use super::board::Board;

pub(crate) struct Cutoff {
    board: Arc<Board>,
    deadline: Option<Instant>,
    told: Cell<Option<Status>>,
}

impl Cutoff {
    pub fn new(board: Arc<Board>, deadline: Option<Instant>) -> Self {
        Self { board, deadline, told: Cell::new(None) }
    }

    /// Why an analysis was told to stop, if one was. One that never asked has its whole answer.
    pub fn told(&self) -> Option<Status> {
        self.told.get()
    }
}

impl Watch for Cutoff {
    fn should_pause(&self) -> bool {
        self.is_cancelled()
    }

    fn is_cancelled(&self) -> bool {
        if self.board.was_interrupted() {
            self.told.set(Some(Status::Interrupted));
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.told.set(Some(Status::TimeLimit));
        }
        self.told().is_some()
    }
}
