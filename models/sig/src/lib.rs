//! SIG systems and Bayesian networks, drawn from and inferred exactly.
//!
//! A file of either kind is read into a program (`language`, `network`), and with its parameters
//! expanded into a graph of tables. `calculus` tells its random variables from its free ones and
//! orients it, using the variable elimination of `exact`. The result is drawn from (`draw`,
//! `stream`), questioned (`answer`) or printed (`print`).

mod answer;
mod calculus;
mod cancel;
mod draw;
mod evidence;
mod exact;
mod hash;
mod language;
mod model;
mod network;
mod print;
mod stream;
mod subject;
#[cfg(test)]
mod tests;

pub use model::MODELS;
pub use print::{Compiled, Options};
