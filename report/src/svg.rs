//! Draws a [`Plot`] as SVG. Colours come from classes, so one drawing serves light, dark and print.

mod canvas;
mod graph;
mod heat;
mod legend;
mod ranked;
mod scale;
mod xy;

use oddsmill_base::report::{Figure, Plot};

pub use canvas::{Canvas, STYLE};

/// The plot to compare with the one at `at`: a heat map next to it with the same rows and columns.
pub fn twin(figures: &[Figure], at: usize) -> Option<usize> {
    let axes = |at: usize| match &figures.get(at)?.plot {
        Plot::Heat { x, y, .. } => Some([x, y].map(|axis| (&axis.label, &axis.names))),
        _ => None,
    };
    let own = axes(at)?;
    [at + 1, at.wrapping_sub(1)].into_iter().find(|&other| axes(other) == Some(own))
}

/// Gives nothing for a grid, or for a plot with nothing in it that can be drawn.
pub fn draw(figures: &[Figure], at: usize) -> Option<Canvas> {
    let beside = match twin(figures, at).map(|other| &figures[other].plot) {
        Some(Plot::Heat { cells, .. }) => &cells[..],
        _ => &[],
    };
    match &figures[at].plot {
        Plot::Xy { x, y, marks } => xy::draw(x, y, marks),
        Plot::Ranked { axis, baseline, names, series } => {
            ranked::draw(axis, *baseline, names, series)
        }
        Plot::Heat { x, y, legend, cells } => heat::draw(x, y, legend, cells, beside),
        Plot::Graph { nodes, edges } => graph::draw(nodes, edges),
        Plot::Grid(_) => None,
    }
}
