//! The key above a plot, with the strokes that the plot and its key share.

use super::canvas::{Anchor, Canvas, LINE, Point, colour, dashes, polyline, rectangle, text_width};

const MOST_ENTRIES: usize = 21;
const SWATCH: f64 = 20.0;
pub const BAND_OPACITY: f64 = 0.22;
pub const BAR_OPACITY: f64 = 0.75;

/// How one mark is drawn. The number is its series, which decides its colour.
#[derive(Clone, Copy, PartialEq)]
pub enum Pen {
    Line(usize),
    /// Guides are grey, and told apart by their dashes.
    Guide(usize),
    Area(usize, f64),
    Dot(usize),
}

impl Pen {
    /// Draws path data. Dots have [`Canvas::marker`] instead.
    pub fn trace(self, canvas: &mut Canvas, data: &str) {
        match self {
            Self::Line(series) | Self::Dot(series) => {
                canvas.path(&format!("line {}", colour(series)), &dashes(series), data);
            }
            Self::Guide(index) => {
                let pattern = ["6 4", "1.5 3", "10 3 2 3", "14 5"][index % 4];
                canvas.path("thin grey", &format!(" stroke-dasharray=\"{pattern}\""), data);
            }
            Self::Area(series, opacity) => {
                let opacity = format!(" fill-opacity=\"{opacity:.2}\"");
                canvas.path(&format!("solid {}", colour(series)), &opacity, data);
            }
        }
    }

    fn swatch(self, canvas: &mut Canvas, [x, y]: Point) {
        match self {
            Self::Dot(series) => canvas.marker([x + SWATCH / 2.0, y], series, 3.5),
            Self::Area(..) => self.trace(canvas, &rectangle([x, y - 5.0], [x + SWATCH, y + 5.0])),
            _ => self.trace(canvas, &polyline([[x, y], [x + SWATCH, y]])),
        }
    }
}

/// Adds an entry for each label but the empty one, showing all of that label's pens.
pub fn draw(canvas: &mut Canvas, pens: &[(&str, Pen)]) {
    let mut labels: Vec<&str> = Vec::new();
    for (label, _) in pens.iter().filter(|(label, _)| !label.is_empty()) {
        if !labels.contains(label) {
            labels.push(label);
        }
    }
    let (mut x, room) = (0.0, canvas.width - SWATCH - 6.0);
    for &label in labels.iter().take(MOST_ENTRIES) {
        let width = SWATCH + 5.0 + text_width(label).min(room);
        if x > 0.0 && x + width > canvas.width {
            (x, canvas.height) = (0.0, canvas.height + LINE);
        }
        let y = canvas.height + LINE / 2.0;
        let mut own: Vec<Pen> = pens.iter().filter(|it| it.0 == label).map(|it| it.1).collect();
        own.dedup();
        own.into_iter().for_each(|pen| pen.swatch(canvas, [x, y]));
        canvas.text([x + SWATCH + 5.0, y], Anchor::Start, "", label, room);
        x += width + 12.0;
    }
    if !labels.is_empty() {
        canvas.height += LINE + 6.0;
    }
    if labels.len() > MOST_ENTRIES {
        canvas.paragraph(None, "soft", &format!("and {} more", labels.len() - MOST_ENTRIES));
    }
}
