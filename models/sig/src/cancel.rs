//! Lets long work be given up, from however deep within it.
//!
//! The loops that can run long count their work here, and now and then that asks the watch. Giving
//! up unwinds to [`watched`], so the inner loops carry neither a watch nor a result. Nothing that
//! outlives the work may be left half changed by that.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use oddsmill_base::model::Watch;

/// The work between two looks at the watch, in units of about a nanosecond. Work that is less than
/// this in all is always finished.
const BETWEEN_LOOKS: u64 = 1 << 25;

/// The work of a step that is more than arithmetic on one entry of a table.
pub const STEP: u64 = 64;

thread_local! {
    static WATCH: Cell<Option<*const dyn Watch>> = const { Cell::new(None) };
    static WORK_LEFT: Cell<u64> = const { Cell::new(BETWEEN_LOOKS) };
}

struct Cancelled;

/// Gives `None` if `watch` cancelled the work.
pub fn watched<T>(watch: &dyn Watch, work: impl FnOnce() -> T) -> Option<T> {
    // SAFETY: only the lifetime changes, and the pointer is taken back before this returns.
    let watch = unsafe { std::mem::transmute::<&dyn Watch, &'static dyn Watch>(watch) };
    let outer = WATCH.replace(Some(watch));
    WORK_LEFT.set(BETWEEN_LOOKS);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    WATCH.set(outer);
    match outcome {
        Ok(done) => Some(done),
        Err(cause) if cause.is::<Cancelled>() => None,
        Err(panic) => resume_unwind(panic),
    }
}

/// Counts work, and does not return if it has been cancelled.
#[inline(always)]
pub fn count(work: u64) {
    match WORK_LEFT.get().checked_sub(work) {
        Some(left) => WORK_LEFT.set(left),
        None => look(),
    }
}

#[cold]
fn look() {
    WORK_LEFT.set(BETWEEN_LOOKS);
    // SAFETY: it is set only while `watched`, further up this thread's stack, borrows the watch.
    let is_cancelled = WATCH.get().is_some_and(|watch| unsafe { &*watch }.is_cancelled());
    // In a program that is built not to unwind, the work runs to its end.
    if is_cancelled && cfg!(panic = "unwind") {
        resume_unwind(Box::new(Cancelled));
    }
}
