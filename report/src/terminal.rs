//! The summary that a run prints when it ends.

use oddsmill_base::format::{count, counted};
use oddsmill_base::overview::{Cause, Overview, StageView, Status};
use oddsmill_base::report::Grid;

use crate::run::effort;
use crate::text::{
    character_columns, columns, inert, is_numeric, one_line, paragraphs, shorten, wrap,
};

/// A longer name gets a line of its own, so that it does not push every answer to the right.
const WIDEST_NAME: usize = 16;
const CAUSES_SHOWN: usize = 5;

/// The codes that a terminal reads them by.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Plain = 0,
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// The answers, each with its warnings, fitted to `width` columns. At a `width` of 0 nothing is
/// wrapped or shortened, which suits a file or a pipe. It ends with a newline.
pub fn summary(overview: &Overview, colour: bool, width: usize) -> String {
    let overview = &*crate::sweep::gathered(overview);
    let has_answers = overview.stages.iter().any(|stage| !stage.table);
    let is_shown = |stage: &&StageView| {
        let warns = stage.report.as_ref().is_some_and(|report| !report.warnings.is_empty());
        !stage.table || !has_answers || warns || !stage.failures.is_empty()
    };
    let stages = || overview.stages.iter().filter(is_shown);
    let widths = stages().map(|stage| columns(&one_line(&stage.name)));
    let indent = 2 + widths.filter(|&name| name <= WIDEST_NAME).max().unwrap_or(0);
    let room = if width == 0 { usize::MAX } else { width.saturating_sub(indent).max(20) };
    let mut screen = Screen { text: String::new(), colour, indent, room, margin: None };
    screen.heading(overview);
    stages().for_each(|stage| screen.stage(stage));
    if !overview.notes.is_empty() {
        screen.text.push('\n');
    }
    screen.indent = 0;
    for note in &overview.notes {
        screen.paragraph(&format!("note: {note}"), Style::Faint);
    }
    screen.text
}

struct Screen {
    text: String,
    colour: bool,
    indent: usize,
    /// The columns to the right of the indent.
    room: usize,
    /// What stands in the indent of the next line.
    margin: Option<String>,
}

impl Screen {
    fn paint(&self, text: &str, style: Style) -> String {
        if self.colour && style != Style::Plain {
            format!("\x1b[{}m{text}\x1b[0m", style as u8)
        } else {
            text.to_owned()
        }
    }

    /// `text` is inert already.
    fn line(&mut self, text: &str, style: Style) {
        let margin = self.margin.take().unwrap_or_else(|| " ".repeat(self.indent));
        let line = margin + &self.paint(text, style);
        put!(self.text, "{}\n", line.trim_end());
    }

    fn paragraph(&mut self, text: &str, style: Style) {
        let room = self.room;
        for line in wrap(&inert(text), |line| room == usize::MAX || columns(line) <= room) {
            self.line(&line, style);
        }
    }

    fn heading(&mut self, overview: &Overview) {
        let style = match overview.status {
            Status::Running => Style::Plain,
            Status::Complete => Style::Green,
            Status::Unmet | Status::TimeLimit | Status::Interrupted => Style::Yellow,
            Status::Failed => Style::Red,
        };
        let name = self.paint(&one_line(&overview.name), Style::Bold);
        let status = self.paint(overview.status.phrase(), style);
        put!(self.text, "{name}: {status}, {}\n", effort(overview));
    }

    fn stage(&mut self, stage: &StageView) {
        self.text.push('\n');
        let name = one_line(&stage.name);
        let painted = self.paint(&name, Style::Bold);
        match self.indent.checked_sub(columns(&name)).filter(|&gap| gap >= 2) {
            Some(gap) => self.margin = Some(painted + &" ".repeat(gap)),
            None => put!(self.text, "{painted}\n"),
        }
        match &stage.report {
            None => self.line("no answer", Style::Faint),
            Some(report) => {
                self.paragraph(&report.headline, Style::Bold);
                for paragraph in paragraphs(&report.sentences) {
                    self.paragraph(&paragraph, Style::Plain);
                }
                for warning in &report.warnings {
                    self.paragraph(&format!("warning: {warning}"), Style::Yellow);
                }
            }
        }
        self.failures(&stage.failures);
        stage.report.iter().flat_map(|report| &report.grids).for_each(|grid| self.grid(grid));
    }

    fn failures(&mut self, causes: &[Cause]) {
        for cause in causes.iter().take(CAUSES_SHOWN) {
            let trials = counted(cause.count, "trial");
            self.paragraph(&format!("{trials} failed: {}", cause.reason), Style::Red);
            // Never wrapped, so that it can be copied.
            self.line(&format!("  {}", one_line(&cause.replay)), Style::Plain);
        }
        if let Some(rest) = causes.get(CAUSES_SHOWN..).filter(|rest| !rest.is_empty()) {
            let trials = count(rest.iter().map(|cause| cause.count).sum());
            self.paragraph(&format!("{trials} more failed for other reasons"), Style::Red);
        }
    }

    fn grid(&mut self, grid: &Grid) {
        let all = [&grid.header].into_iter().chain(&grid.rows);
        let rows: Vec<Vec<String>> =
            all.map(|row| row.iter().map(|cell| one_line(cell)).collect()).collect();
        let count = rows.iter().map(Vec::len).max().unwrap_or(0);
        let numeric: Vec<bool> = (0..count).map(|column| is_numeric(&grid.rows, column)).collect();
        let widths = self.column_widths(&rows, &numeric);
        self.text.push('\n');
        for (index, row) in rows.iter().enumerate().filter(|(_, row)| !row.is_empty()) {
            let fold = |(cell, &width): (&String, &usize)| match columns(cell) <= width {
                true => vec![cell.clone()],
                false => wrap(cell, |line| columns(line) <= width),
            };
            let cells: Vec<Vec<String>> = row.iter().zip(&widths).map(fold).collect();
            for depth in 0..cells.iter().map(Vec::len).max().unwrap_or(0) {
                let mut line = String::new();
                for ((cell, &width), &numeric) in cells.iter().zip(&widths).zip(&numeric) {
                    let part = cell.get(depth).map_or("", String::as_str);
                    let part = shorten(part, width as f64, character_columns);
                    let gap = " ".repeat(width.saturating_sub(columns(&part)));
                    line.extend(if numeric {
                        [&*gap, &*part, "  "]
                    } else {
                        [&*part, &*gap, "  "]
                    });
                }
                self.line(line.trim_end(), if index == 0 { Style::Faint } else { Style::Plain });
            }
        }
    }

    /// The widest column of text gives way until the grid fits. Numbers are never folded.
    fn column_widths(&self, rows: &[Vec<String>], numeric: &[bool]) -> Vec<usize> {
        let cells = |column: usize| rows.iter().filter_map(move |row| row.get(column));
        let widest = |column| cells(column).map(|cell| columns(cell)).max().unwrap_or(0);
        let mut widths: Vec<usize> = (0..numeric.len()).map(widest).collect();
        while widths.iter().map(|width| width + 2).sum::<usize>().saturating_sub(2) > self.room {
            let names = (0..widths.len()).filter(|&at| !numeric[at] && widths[at] > WIDEST_NAME);
            let Some(column) = names.max_by_key(|&column| widths[column]) else { break };
            widths[column] -= 1;
        }
        widths
    }
}
