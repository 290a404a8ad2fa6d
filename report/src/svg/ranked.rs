//! A row for each name, with bars or dots and their intervals.

use oddsmill_base::report::{Axis, Series};

use super::canvas::{Anchor, Canvas, LINE, WIDTH, colour, fold, polyline, rectangle, widest};
use super::legend::{self, BAR_OPACITY, Pen};
use super::scale::Scale;

const MOST_ROWS: usize = 150;
/// Wider names go above their rows, where they have the whole width.
const NAME_ROOM: f64 = 205.0;
const NAME_LINE: f64 = 14.5;
/// The height of one series within a row.
const LANE: f64 = 11.0;
/// A plot with more rows has its ticks at the top as well.
const TALL: usize = 20;

pub fn draw(
    axis: &Axis,
    baseline: Option<f64>,
    names: &[String],
    series: &[Series],
) -> Option<Canvas> {
    let shown = &names[..names.len().min(MOST_ROWS)];
    let values = series.iter().flat_map(|series| series.values.iter().take(shown.len()));
    let ends = values.flat_map(|(value, interval)| interval.iter().flatten().chain([value]));
    let scale = Scale::covering(&ends.copied().collect::<Vec<_>>(), axis.log, baseline)?;
    let pen =
        |index| if baseline.is_some() { Pen::Area(index, BAR_OPACITY) } else { Pen::Dot(index) };

    let mut canvas = Canvas::new(WIDTH);
    let pens = series.iter().enumerate().map(|(index, it)| (it.label.as_str(), pen(index)));
    match series {
        [only] => canvas.paragraph(None, "soft", &lone_label(only)),
        _ => legend::draw(&mut canvas, &pens.collect::<Vec<_>>()),
    }
    let names_above = widest(shown) > NAME_ROOM;
    let scale = scale.between(if names_above { 6.0 } else { widest(shown) + 12.0 }, WIDTH - 6.0);
    let ticks = scale.ticks_across();
    if shown.len() > TALL {
        scale.label_across(&ticks, &mut canvas);
    }
    let lanes = LANE * series.len() as f64;
    let folded: Vec<Vec<String>> = shown.iter().map(|name| fold(name, WIDTH - 12.0)).collect();
    let lines = folded.iter().map(Vec::len).max().filter(|_| names_above).unwrap_or(0);
    let heading = NAME_LINE * lines as f64;
    let row_height = heading + lanes + if shown.len() > TALL { 5.0 } else { 10.0 };
    let top = canvas.height + 2.0;
    let bottom = top + row_height * shown.len() as f64;
    let upright = |value: f64| polyline([[scale.at(value), top], [scale.at(value), bottom]]);
    canvas.path("rule", "", &ticks.iter().map(|tick| upright(tick.value)).collect::<String>());
    canvas.path("axis", "", &baseline.map(upright).unwrap_or_default());
    canvas.path("axis", "", &polyline([[scale.from, bottom], [scale.to, bottom]]));

    for (row, name) in shown.iter().enumerate() {
        let middle = top + row_height * (row as f64 + 0.5) + heading / 2.0;
        if names_above {
            for (above, line) in folded[row].iter().rev().enumerate().rev() {
                let y = middle - lanes / 2.0 - LINE / 2.0 - NAME_LINE * above as f64;
                canvas.text([scale.from + 3.0, y], Anchor::Start, "halo", line, WIDTH - 12.0);
            }
        } else {
            canvas.text([scale.from - 10.0, middle], Anchor::End, "", name, NAME_ROOM);
        }
        // A rule leads from a name to its dots, or keeps its bars from the next name.
        let foot = names_above.then_some(middle + lanes / 2.0 + 2.5);
        if let Some(y) = if baseline.is_none() { Some(middle) } else { foot } {
            canvas.path("rule", "", &polyline([[scale.from, y], [scale.to, y]]));
        }
        for (index, series) in series.iter().enumerate() {
            let Some(&(value, interval)) = series.values.get(row) else { continue };
            let y = middle - lanes / 2.0 + LANE * (index as f64 + 0.5);
            let mut whisker_colour = colour(index);
            match baseline {
                _ if value.is_nan() => {}
                Some(baseline) => {
                    let corners = ([scale.at(baseline), y - 5.0], [scale.at(value), y + 5.0]);
                    pen(index).trace(&mut canvas, &rectangle(corners.0, corners.1));
                    whisker_colour = "ink".to_owned();
                }
                None if scale.holds(value) => canvas.marker([scale.at(value), y], index, 3.5),
                None => {}
            }
            let whisker = interval.map(|interval| whisker(&scale, interval, y));
            canvas.path(&format!("thin {whisker_colour}"), "", &whisker.unwrap_or_default());
        }
    }
    canvas.height = bottom + 2.0;
    scale.label_across(&ticks, &mut canvas);
    canvas.paragraph(Some((scale.from + scale.to) / 2.0), "soft", &scale.title(&axis.label));
    if shown.len() < names.len() {
        canvas.paragraph(None, "soft", &format!("The first {MOST_ROWS} of {} rows.", names.len()));
    }
    Some(canvas)
}

fn lone_label(series: &Series) -> String {
    match series.label.contains("interval") {
        true => format!("whiskers: {}", series.label),
        false => series.label.clone(),
    }
}

/// An end that lies off the axis has no cap.
fn whisker(scale: &Scale, interval: [f64; 2], y: f64) -> String {
    if interval.iter().any(|end| end.is_nan()) {
        return String::new();
    }
    let cap = |end: f64| polyline([[scale.at(end), y - 3.0], [scale.at(end), y + 3.0]]);
    let caps = interval.into_iter().filter(|&end| scale.holds(end)).map(cap);
    polyline(interval.map(|end| [scale.at(end), y])) + &caps.collect::<String>()
}
