//! A matrix of coloured cells.

use oddsmill_base::format::significant;
use oddsmill_base::report::Categories;

use super::canvas::{Anchor, Canvas, LINE, WIDTH, rectangle, text_width, widest};

const MOST_CELLS_ACROSS: usize = 120;
/// With wider names than this, the figure takes twice the width.
const SHORT_NAME: f64 = 120.0;
const NAME_ROOM: f64 = 240.0;
const SHADES: usize = 32;

/// Lightness falls steadily along it, so it reads in grey and to every kind of colour vision. On a
/// dark page it runs backward, so that the largest values still stand out most.
const RAMP: [[f64; 3]; 4] =
    [[244.0, 246.0, 214.0], [134.0, 200.0, 188.0], [38.0, 124.0, 178.0], [22.0, 44.0, 110.0]];

/// From this shade on, white text has more contrast than black.
const FIRST_DARK: usize = 21;

fn shade_colour(shade: usize) -> String {
    let along = shade as f64 / (SHADES - 1) as f64 * (RAMP.len() - 1) as f64;
    let step = (along as usize).min(RAMP.len() - 2);
    let mix =
        |at: usize| RAMP[step][at] + (along - step as f64) * (RAMP[step + 1][at] - RAMP[step][at]);
    format!("#{:02x}{:02x}{:02x}", mix(0) as u8, mix(1) as u8, mix(2) as u8)
}

/// Its scale of colours also covers the cells of the map `beside` it. With no `legend`, a cell is
/// only filled or empty.
pub fn draw(
    x: &Categories,
    y: &Categories,
    legend: &str,
    cells: &[Vec<f64>],
    beside: &[Vec<f64>],
) -> Option<Canvas> {
    let [across, down] = [x, y].map(|axis| &axis.names[..axis.names.len().min(MOST_CELLS_ACROSS)]);
    let filled = || {
        cells.iter().take(down.len()).enumerate().flat_map(|(row, values)| {
            let values = values.iter().take(across.len()).enumerate();
            values
                .filter(|(_, it)| it.is_finite())
                .map(move |(column, &value)| (column, row, value))
        })
    };
    filled().next()?;
    let all = || cells.iter().chain(beside).flatten().copied().filter(|it| it.is_finite());
    // From zero, or a slight difference would look like all against nothing.
    let (least, most) = (all().fold(0.0, f64::min), all().reduce(f64::max)?);
    let shade = |value: f64| match legend {
        "" => FIRST_DARK,
        _ => (((value - least) / (most - least) * (SHADES - 1) as f64).round() as usize)
            .min(SHADES - 1),
    };

    let zoom = if widest(down) > SHORT_NAME { 2.0 } else { 1.0 };
    let mut canvas = Canvas::new(zoom * WIDTH);
    if !legend.is_empty() {
        colour_bar(&mut canvas, legend, least, most);
    }
    canvas.paragraph(None, "soft", &y.label);
    let (left, top) = (widest(down).min(NAME_ROOM) + 8.0, canvas.height + 4.0);
    let width = ((canvas.width - left - 1.0) / across.len() as f64).min(80.0);
    let height = (zoom * 340.0 / down.len() as f64).min(26.0);
    let mut shapes = vec![String::new(); SHADES];
    for (column, row, value) in filled() {
        put!(shapes[shade(value)], "M{column} {row}h1v1h-1z");
    }
    put!(canvas.body, "<g transform=\"matrix({width:.3} 0 0 {height:.3} {left:.1} {top:.1})\">");
    for (shade, data) in shapes.iter().enumerate() {
        canvas.path("cell", &fill(shade), data);
    }
    canvas.body.push_str("</g>");
    let far = [left + width * across.len() as f64, top + height * down.len() as f64];
    canvas.path("rule", "", &rectangle([left, top], far));
    let centre = |column: usize, row: usize| {
        [left + width * (column as f64 + 0.5), top + height * (row as f64 + 0.5)]
    };
    let size = least.abs().max(most.abs());
    let longest = widest(filled().map(|cell| cell_text(cell.2, size)));
    if !legend.is_empty() && height >= LINE && longest + 2.0 <= width {
        for (column, row, value) in filled() {
            let ink = |shade: usize| if shade >= FIRST_DARK { "white" } else { "black" };
            let class = &format!("{} night-{}", ink(shade(value)), ink(SHADES - 1 - shade(value)));
            canvas.text(centre(column, row), Anchor::Middle, class, &cell_text(value, size), width);
        }
    }
    for (row, name) in down.iter().enumerate().step_by(stride(height)) {
        canvas.text([left - 6.0, centre(0, row)[1]], Anchor::End, "", name, NAME_ROOM);
    }
    canvas.height = top + height * down.len() as f64 + 4.0;
    column_names(&mut canvas, across, left, width);
    canvas.paragraph(Some(left + width * across.len() as f64 / 2.0), "soft", &x.label);
    if across.len() < x.names.len() || down.len() < y.names.len() {
        let (rows, columns) = (y.names.len(), x.names.len());
        canvas.paragraph(
            None,
            "soft",
            &format!("The top left of {rows} rows by {columns} columns."),
        );
    }
    Some(canvas)
}

/// How many cells apart their names are. It is odd, or of names that alternate only one kind shows.
fn stride(cell: f64) -> usize {
    (13.0 / cell).ceil() as usize | 1
}

fn fill(shade: usize) -> String {
    let [day, night] = [shade, SHADES - 1 - shade].map(shade_colour);
    format!(" fill=\"{day}\" style=\"--night:{night}\" shape-rendering=\"crispEdges\"")
}

/// To the same decimal place in every cell, where the largest value has `size`. Only zero is "0".
fn cell_text(value: f64, size: f64) -> String {
    let text = match size {
        _ if value == 0.0 => return "0".to_owned(),
        0.2..10.0 => format!("{value:.2}"),
        0.02..0.2 => format!("{value:.3}"),
        10.0..1e5 => format!("{value:.0}"),
        _ => significant(value, 2),
    };
    if text.parse() == Ok(0.0) { "≈0".to_owned() } else { text }
}

fn colour_bar(canvas: &mut Canvas, legend: &str, least: f64, most: f64) {
    const STEP: f64 = 3.0;
    let [low, high] = [least, most].map(|end| significant(end, 3));
    let right = canvas.width - text_width(&high) - 6.0;
    let (left, y) = (right - STEP * SHADES as f64, LINE / 2.0);
    for shade in 0..SHADES {
        let x = left + STEP * shade as f64;
        canvas.path("cell", &fill(shade), &rectangle([x, y - 5.0], [x + STEP, y + 5.0]));
    }
    canvas.text([right + 5.0, y], Anchor::Start, "soft", &high, WIDTH);
    canvas.text([left - 5.0, y], Anchor::End, "soft", &low, WIDTH);
    let end = left - text_width(&low) - 14.0;
    canvas.text([end, y], Anchor::End, "", legend, end);
    canvas.height = LINE + 4.0;
}

/// Level if they fit so, and else upright. Of many numbers in a row, only every few are needed.
fn column_names(canvas: &mut Canvas, names: &[String], left: f64, width: f64) {
    let (top, longest) = (canvas.height, widest(names).min(NAME_ROOM));
    let apart = ((widest(names) + 7.0) / width).ceil() as usize;
    let is_number = |name: &String| name.replace(',', "").parse::<f64>().is_ok();
    let is_level = apart == 1 || (names.len() >= 4 * apart && names.iter().all(is_number));
    for (column, name) in
        names.iter().enumerate().step_by(if is_level { apart } else { stride(width) })
    {
        let x = left + width * (column as f64 + 0.5);
        if is_level {
            let half = text_width(name) / 2.0;
            let at = [x.min(canvas.width - half).max(half), top + LINE / 2.0];
            canvas.text(at, Anchor::Middle, "", name, NAME_ROOM);
        } else {
            put!(canvas.body, "<g transform=\"translate({x:.1} {top:.1}) rotate(-90)\">");
            canvas.text([-2.0, 0.0], Anchor::End, "", name, NAME_ROOM);
            canvas.body.push_str("</g>");
        }
    }
    canvas.height += if is_level { LINE } else { longest + 4.0 };
}
