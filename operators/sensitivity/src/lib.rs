//! The `sensitivity` stage, which ranks a model's inputs, and the `propagate` stage, which carries
//! their uncertainty to its output.
//!
//! Both ask about a `study`. `sensitivity` runs the trials of one `radial` design, from which
//! `sobol` and `effects` each take their measures; `polynomial` sharpens those of `sobol`, and
//! `interval` bounds them all. `findings` reports them, under a `headline`. `propagate` sweeps an
//! input and gives the `spread` at each value.

mod effects;
mod findings;
mod headline;
mod interval;
mod polynomial;
mod propagate;
mod radial;
mod sensitivity;
mod sobol;
mod spread;
mod study;
#[cfg(test)]
mod tests;

use oddsmill_base::operator::StageKind;

pub const STAGES: &[StageKind] = &[
    StageKind {
        name: "sensitivity",
        help: "Ranks the inputs by how much they move an output of a model.",
        keys: sensitivity::KEYS,
        plan: sensitivity::plan,
    },
    StageKind {
        name: "propagate",
        help: "Gives the mean, quantiles and maximum of an output at each value of one input.",
        keys: propagate::KEYS,
        plan: propagate::plan,
    },
];
