//! Sets figures and grids: in the page, within its budget of bytes, or as files of their own.

use std::borrow::Cow;

use oddsmill_base::format::{count, counted};
use oddsmill_base::overview::Overview;
use oddsmill_base::report::{Figure, Grid, Plot};

use crate::text::{breakable, is_long, is_numeric, prose};
use crate::{run, svg, sweep};

/// What the figures of one page may take, so that it can be sent by email.
const FIGURE_BYTES: usize = 1_300_000;
const ROWS_SHOWN: usize = 300;

/// Each figure as an SVG file, with a name for it that is safe in any folder.
pub fn figures(overview: &Overview) -> Vec<(String, String)> {
    let of_run = run::figures(overview);
    // A sweep's curves come first, and then the figures of each of its points.
    let gathered = sweep::gathered(overview);
    let sweeps = if matches!(gathered, Cow::Owned(_)) { &gathered.stages[..] } else { &[] };
    let of_stages = sweeps.iter().chain(&overview.stages);
    let of_stages = of_stages.filter_map(|it| Some((&*it.name, &it.report.as_ref()?.figures)));
    let drawn = of_stages.chain([("run", &of_run)]).flat_map(|(owner, all)| {
        (0..all.len()).filter_map(move |at| Some((owner, &all[at], svg::draw(all, at)?)))
    });
    let named = drawn.enumerate().map(|(index, (owner, figure, canvas))| {
        let name = format!("{:02}-{}.svg", index + 1, slug(&format!("{owner} {}", figure.title)));
        (name, canvas.file(figure))
    });
    named.collect()
}

fn slug(text: &str) -> String {
    let words =
        text.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_lowercase().chars().take(56).collect()
}

pub struct Gallery {
    bytes_left: usize,
}

impl Gallery {
    pub fn new() -> Self {
        Self { bytes_left: FIGURE_BYTES }
    }

    pub fn show(&mut self, figures: &[Figure]) -> String {
        let (mut shown, mut left_out) = (String::new(), 0);
        for at in 0..figures.len() {
            match (self.bytes_left > 0).then(|| framed(figures, at)) {
                Some(html) => {
                    self.bytes_left = self.bytes_left.saturating_sub(html.len());
                    shown.push_str(&html);
                }
                None => left_out += 1,
            }
        }
        if !shown.is_empty() {
            shown = format!("<div class=\"figures\">{shown}</div>");
        }
        if left_out > 0 {
            put!(
                shown,
                "<p class=\"aside\">To keep this page small, it lacks {}. \
                 <code>oddsmill report --figures FOLDER</code> writes them all.</p>",
                counted(left_out, "figure")
            );
        }
        shown
    }
}

fn framed(figures: &[Figure], at: usize) -> String {
    let (figure, opens_row) = (&figures[at], svg::twin(figures, at) == Some(at + 1));
    let (is_wide, content) = match (&figure.plot, svg::draw(figures, at)) {
        (_, Some(canvas)) => (canvas.is_wide(), canvas.inline(&figure.title)),
        (Plot::Grid(grid), None) => (true, table(grid)),
        (_, None) => (false, "<p class=\"aside\">There is nothing to draw.</p>".to_owned()),
    };
    format!(
        "<figure{}><figcaption><h3>{}</h3><p>{}</p></figcaption>{content}</figure>",
        match (is_wide, opens_row) {
            (true, _) => " class=\"wide\"",
            (false, true) => " class=\"first\"",
            (false, false) => "",
        },
        prose(&figure.title),
        prose(&figure.caption),
    )
}

pub fn table(grid: &Grid) -> String {
    let rows = &grid.rows[..grid.rows.len().min(ROWS_SHOWN)];
    let columns = rows.iter().map(Vec::len).fold(grid.header.len(), usize::max);
    let numeric: Vec<bool> = (0..columns).map(|column| is_numeric(rows, column)).collect();
    let line = |tag: &str, cells: &[String]| {
        let cells = cells.iter().zip(&numeric).map(|(cell, &numeric)| {
            let class = match (cell.split(' ').any(is_long), numeric) {
                (true, _) => " class=\"long\"",
                (false, true) => " class=\"number\"",
                (false, false) => "",
            };
            format!("<{tag}{class}>{}</{tag}>", breakable(cell))
        });
        format!("<tr>{}</tr>", cells.collect::<String>())
    };
    let mut html = format!(
        "<div class=\"scroll\"><table><thead>{}</thead><tbody>{}</tbody></table></div>",
        line("th", &grid.header),
        rows.iter().map(|row| line("td", row)).collect::<String>()
    );
    if rows.len() < grid.rows.len() {
        put!(
            html,
            "<p class=\"aside\">The first {ROWS_SHOWN} of {} rows.</p>",
            count(grid.rows.len() as u64)
        );
    }
    html
}
