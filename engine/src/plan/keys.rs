//! The keys that the engine itself reads.

use oddsmill_base::design;
use oddsmill_base::operator::{FROM, MODEL};
use oddsmill_base::settings::{Key, Shape};

pub(super) const TOP: &[Key] = &[
    Key::new("name", Shape::Text, "Names the run, and its default folder `runs/NAME`."),
    Key::new("seed", Shape::Count, "Decides every random number. By default, 0."),
    Key::new("inputs", Shape::Map(&Shape::Any), "Constants, distributions and expressions."),
    Key::new("units", Shape::Map(&Shape::Text), "The units of inputs and outputs, for the report."),
    Key::new("models", Shape::Map(&Shape::Any), "The simulators, by name."),
    Key::new("stages", Shape::List(&Shape::Any), "What to do, in order."),
];

pub(super) const EVERY_MODEL: &[Key] = &[
    Key::new("timeout", Shape::Time, "The longest that one trial may take. By default, no limit."),
    Key::new("retries", Shape::Count, "How often a failed trial is run again. By default, 1."),
    Key::new("env", Shape::Map(&Shape::Text), "Environment variables for the simulator."),
    Key::new("files", Shape::List(&Shape::Text), "Other files and folders that it needs."),
    Key::new("cpus", Shape::Number, "How many slots one trial takes up. By default, 1."),
    Key::new(
        "isolate",
        Shape::OneOf(&["network", "pod"]),
        "Gives each trial a loopback network of its own, or on a cluster a fresh pod.",
    ),
    Key::new("on_failure", Shape::Map(&Shape::Any), "The outputs to assume for a failed trial."),
    Key::new("pod", Shape::Map(&Shape::Any), "Its image and resources, on Kubernetes only."),
];

pub(super) const EVERY_STAGE: &[Key] =
    &[Key::new("name", Shape::Text, "Names its entry in the results. By default, its kind.")];

/// A kind of stage that makes a table.
pub(super) struct TableKind {
    pub name: &'static str,
    pub help: &'static str,
    pub keys: &'static [&'static [Key]],
}

pub(super) const TABLES: &[TableKind] = &[
    TableKind { name: "sample", help: "Draws the inputs of trials.", keys: &[design::KEYS] },
    TableKind {
        name: "load",
        help: "Reads a table from a file.",
        keys: &[
            &[Key::new("file", Shape::Text, "A CSV, TSV, JSON Lines or Parquet file.")],
            oddsmill_tables::KEYS,
        ],
    },
    TableKind {
        name: "simulate",
        help: "Runs a model on each row, and adds its outputs.",
        keys: &[&[
            FROM,
            MODEL,
            Key::new("prefix", Shape::Text, "Goes before the name of each output."),
            Key::new("keep", Shape::Bool, "`false` stores summaries and failures, but no rows."),
        ]],
    },
    TableKind {
        name: "derive",
        help: "Adds columns that are worked out from the others.",
        keys: &[&[
            FROM,
            Key::new("columns", Shape::Map(&Shape::Expression), "Each may use those before it."),
        ]],
    },
    TableKind {
        name: "filter",
        help: "Keeps the rows that meet a condition.",
        keys: &[&[FROM, Key::new("where", Shape::Expression, "The condition.")]],
    },
    TableKind {
        name: "join",
        help: "Adds the columns of another table.",
        keys: &[&[
            FROM,
            Key::new("with", Shape::Text, "The stage whose columns are added."),
            Key::new("on", Shape::List(&Shape::Text), "The columns to match. By default, `trial`."),
            Key::new("prefix", Shape::Text, "Goes before the name of each added column."),
        ]],
    },
];
