//! The surface on which a figure is drawn, from the top down, and the text on it.

use oddsmill_base::report::Figure;

use crate::text::{character_columns, escape, one_line, shorten, wrap};

pub const STYLE: &str = include_str!("figure.css");

/// Narrow enough that a phone can show it whole with its text legible.
pub const WIDTH: f64 = 420.0;
/// The height of a line of text.
pub const LINE: f64 = 16.0;
const FONT: f64 = 12.0;

pub type Point = [f64; 2];

#[derive(Clone, Copy, PartialEq)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub struct Canvas {
    pub width: f64,
    /// How far down it is filled.
    pub height: f64,
    pub body: String,
}

/// A generous guess, since the reader's font is unknown.
fn character_width(character: char) -> f64 {
    FONT * match character {
        'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' | '|' | ' ' => 0.32,
        'f' | 'r' | 't' | '(' | ')' | '[' | ']' | '-' | '/' => 0.41,
        'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' => 0.98,
        'A'..='Z' | '^' | '=' | '+' | '<' | '>' | '−' | '&' | '#' => 0.8,
        _ if character.is_ascii() => 0.63,
        _ => (0.7 * character_columns(character)).min(1.05),
    }
}

pub fn text_width(text: &str) -> f64 {
    one_line(text).chars().map(character_width).sum()
}

pub fn widest<S: AsRef<str>>(texts: impl IntoIterator<Item = S>) -> f64 {
    texts.into_iter().map(|text| text_width(text.as_ref())).fold(0.0, f64::max)
}

/// A name in at most three lines, broken between its parts. The last may still be too wide.
pub fn fold(name: &str, room: f64) -> Vec<String> {
    let mut lines = vec![String::new()];
    for part in one_line(name).split_inclusive(['_', '*', ' ', '=']) {
        let last = lines.len() - 1;
        if last < 2 && !lines[last].is_empty() && text_width(&lines[last]) + text_width(part) > room
        {
            lines.push(part.to_owned());
        } else {
            lines[last].push_str(part);
        }
    }
    lines
}

/// Path data through the points.
pub fn polyline(points: impl IntoIterator<Item = Point>) -> String {
    let mut data = String::new();
    for [x, y] in points {
        let verb = if data.is_empty() { 'M' } else { ' ' };
        put!(data, "{verb}{x:.1} {y:.1}");
    }
    data
}

/// Path data around the rectangle with these opposite corners.
pub fn rectangle([x, y]: Point, [far_x, far_y]: Point) -> String {
    format!("M{x:.1} {y:.1}H{far_x:.1}V{far_y:.1}H{x:.1}z")
}

impl Canvas {
    pub fn new(width: f64) -> Self {
        Self { width, height: 0.0, body: String::new() }
    }

    pub fn is_wide(&self) -> bool {
        self.width > 1.15 * WIDTH
    }

    /// `attributes` is empty, or starts with a space.
    pub fn path(&mut self, class: &str, attributes: &str, data: &str) {
        if !data.is_empty() {
            put!(self.body, "<path class=\"{class}\"{attributes} d=\"{data}\"/>");
        }
    }

    /// One line, centred on the height given. If it needs more than `room` it is shortened, and
    /// shows whole under the pointer.
    pub fn text(&mut self, [x, y]: Point, anchor: Anchor, class: &str, text: &str, room: f64) {
        let whole = one_line(text);
        let shown = shorten(&whole, room + 0.01, character_width);
        let anchor = match anchor {
            Anchor::Start => "",
            Anchor::Middle => " text-anchor=\"middle\"",
            Anchor::End => " text-anchor=\"end\"",
        };
        let class = if class.is_empty() { String::new() } else { format!(" class=\"{class}\"") };
        let baseline = y + 0.35 * FONT;
        put!(self.body, "<text x=\"{x:.1}\" y=\"{baseline:.1}\"{anchor}{class}>{}", escape(&shown));
        if shown != whole {
            put!(self.body, "<title>{}</title>", escape(&shorten(&whole, 4000.0, character_width)));
        }
        self.body.push_str("</text>");
    }

    /// Adds lines at the bottom: from the left edge, or centred as near `centre` as they fit.
    pub fn paragraph(&mut self, centre: Option<f64>, class: &str, text: &str) {
        const MOST_LINES: usize = 4;
        let room = if class == "title" { 0.76 * self.width } else { self.width };
        let mut lines = wrap(&one_line(text), |line| text_width(line) <= room);
        if lines.len() > MOST_LINES {
            let rest = lines.split_off(MOST_LINES - 1).join(" ");
            lines.push(rest);
        }
        for line in lines {
            let half = text_width(&line).min(room) / 2.0;
            let (x, anchor) = match centre {
                Some(centre) => (centre.min(self.width - half).max(half), Anchor::Middle),
                None => (0.0, Anchor::Start),
            };
            self.text([x, self.height + LINE / 2.0], anchor, class, &line, room);
            self.height += LINE;
        }
    }

    /// A dot in the colour and shape of a series.
    pub fn marker(&mut self, [x, y]: Point, series: usize, radius: f64) {
        let (class, far) = (format!("solid {}", colour(series)), 1.3 * radius);
        let corners = match series % 4 {
            0 => {
                put!(
                    self.body,
                    "<circle class=\"{class}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"/>"
                );
                return;
            }
            1 => polyline([[x - far, y], [x, y - far], [x + far, y], [x, y + far]]),
            2 => rectangle([x - radius, y - radius], [x + radius, y + radius]),
            _ => polyline([[x - far, y + radius], [x, y - far], [x + far, y + radius]]),
        };
        self.path(&class, "", &corners);
    }

    /// For a page that has [`STYLE`]. A wide drawing scrolls rather than shrink too far.
    pub fn inline(&self, title: &str) -> String {
        let Self { width, height, body } = self;
        let least = if self.is_wide() { 0.75 * width } else { 0.0 };
        format!(
            "<div class=\"scroll\"><svg class=\"plot\" role=\"img\" aria-label=\"{}\" \
             viewBox=\"0 0 {width:.0} {:.0}\" style=\"min-width:{least:.0}px;max-width:{:.0}px\">\
             {body}</svg></div>",
            escape(title),
            height + 2.0,
            1.12 * width,
        )
    }

    /// A file that stands alone, with the figure's title and caption.
    pub fn file(&self, figure: &Figure) -> String {
        const MARGIN: f64 = 12.0;
        let mut heading = Self::new(self.width);
        heading.paragraph(None, "title", &figure.title.replace('`', ""));
        heading.height += 4.0;
        heading.paragraph(None, "soft", &figure.caption.replace('`', ""));
        let top = heading.height + MARGIN;
        let (width, height) = (self.width + 2.0 * MARGIN, top + self.height + 2.0 * MARGIN);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"plot\" role=\"img\" \
             width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\">\n\
             <title>{}</title>\n<style>\n{STYLE}</style>\n\
             <rect class=\"paper\" width=\"100%\" height=\"100%\"/>\n\
             <g transform=\"translate({MARGIN} {MARGIN})\">{}\n\
             <g transform=\"translate(0 {top})\">{}</g></g>\n</svg>\n",
            escape(&figure.title),
            heading.body,
            self.body,
        )
    }
}

const COLOURS: usize = 7;

/// The class that colours a series.
pub fn colour(series: usize) -> String {
    format!("c{}", series % COLOURS)
}

/// Only the first two colours are far enough apart, in a thin line, for every eye and printer.
pub fn dashes(series: usize) -> String {
    let pattern = |later: usize| ["7 2.5", "2 2", "9 2 2 2", "4 2"][later % 4];
    let attribute = |later| format!(" stroke-dasharray=\"{}\"", pattern(later));
    series.checked_sub(2).map(attribute).unwrap_or_default()
}
