//! Models that are programs: commands, workers and Python functions.
//!
//! `command` starts a process for each trial. `worker` and `python` hold a `conversation` with one
//! that lives long. Each runs its `child` at a `site`, and the `watchdog` clears up behind them all
//! however this process ends. Only `linux` uses what other Unix systems lack.

mod answer;
mod arguments;
mod child;
mod command;
mod conversation;
mod imports;
mod json;
mod linux;
mod log;
mod python;
mod reply;
mod request;
mod signature;
mod site;
mod template;
mod watchdog;
mod worker;

use oddsmill_base::model::ModelKind;

pub const MODELS: &[ModelKind] = &[command::KIND, worker::KIND, python::KIND];
