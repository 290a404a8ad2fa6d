//! What a stage has found: for programs, in words, and in pictures.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::model::ModelSpec;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The stage's entry in `results.json`, an object. The engine adds `warnings` to it.
    pub entry: Json,
    /// The answer in one short line, without the stage's name: "0.214 (95%: 0.210 to 0.218)".
    pub headline: String,
    /// Plain sentences that say more.
    pub sentences: Vec<String>,
    /// Shown in the terminal as well as in the report, so keep each to a few dozen rows.
    pub grids: Vec<Grid>,
    /// Sentences on whatever should weaken the reader's trust, each with what to do about it.
    pub warnings: Vec<String>,
    /// A test did not hold or a target was not met, so the run exits with 3.
    pub unmet: bool,
    /// Their size does not grow with the number of trials.
    pub figures: Vec<Figure>,
    /// Text files to write beside `results.json`, by their extension: `STAGE.EXTENSION`.
    pub attachments: Vec<(String, String)>,
    /// A model for later stages, and for `oddsmill predict`.
    pub model: Option<ModelSpec>,
}

impl Report {
    pub fn new(entry: &impl Serialize, headline: impl Into<String>) -> Self {
        let entry = serde_json::to_value(entry).expect("an entry is plain data with text keys");
        Self { entry, headline: headline.into(), ..Self::default() }
    }
}

/// A small table of text, already formatted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

/// What a picture shows. How it looks is the renderer's business.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Figure {
    pub title: String,
    /// How to read it, in a sentence.
    pub caption: String,
    pub plot: Plot,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Plot {
    /// Marks on two numeric axes, the first lowest.
    Xy { x: Axis, y: Axis, marks: Vec<Mark> },
    /// A row for each name, from the top, with a value from each series. They are bars from
    /// `baseline` if there is one, and dots otherwise.
    Ranked { axis: Axis, baseline: Option<f64>, names: Vec<String>, series: Vec<Series> },
    /// `cells[row][column]`, the first row on top. NaN is an empty cell.
    Heat { x: Categories, y: Categories, legend: String, cells: Vec<Vec<f64>> },
    /// Boxes and arrows. An edge is two positions in `nodes` and a label.
    Graph { nodes: Vec<String>, edges: Vec<(usize, usize, String)> },
    /// A table too long for the terminal, such as the steps of a path.
    Grid(Grid),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Axis {
    /// If it ends with a column's name in backticks, the engine adds that column's unit.
    pub label: String,
    pub log: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: true }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Categories {
    pub label: String,
    pub names: Vec<String>,
}

/// Marks with the same label share a colour and a line of the legend. An empty label has no line.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Mark {
    /// Points are `[x, y]`.
    Line { label: String, points: Vec<[f64; 2]> },
    /// A dashed line to compare with: a diagonal, a boundary, a threshold.
    Guide { label: String, points: Vec<[f64; 2]> },
    /// Points are `[x, low, high]`.
    Band { label: String, points: Vec<[f64; 3]> },
    /// `names` is empty, or has a name to print beside each point.
    Dots { label: String, points: Vec<[f64; 2]>, names: Vec<String> },
    /// Bins are `[from, to, height]`.
    Bins { label: String, bins: Vec<[f64; 3]> },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    pub label: String,
    /// A value for each name, and its interval if it has one.
    pub values: Vec<(f64, Option<[f64; 2]>)>,
}
