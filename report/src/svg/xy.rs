//! Lines, bands, dots and bins on two numeric axes.

use oddsmill_base::report::{Axis, Mark};

use super::canvas::{Anchor, Canvas, LINE, Point, WIDTH, polyline, rectangle, text_width, widest};
use super::legend::{self, BAND_OPACITY, BAR_OPACITY, Pen};
use super::scale::Scale;

const HEIGHT: f64 = 210.0;
/// More dots than this in one mark are thinned evenly.
const MOST_DOTS: usize = 1500;
const NAME_ROOM: f64 = 170.0;

pub fn draw(x_axis: &Axis, y_axis: &Axis, marks: &[Mark]) -> Option<Canvas> {
    let (xs, mut ys): (Vec<f64>, Vec<f64>) =
        marks.iter().flat_map(corners).map(|[x, y]| (x, y)).unzip();
    let has_bins = marks.iter().any(|mark| matches!(mark, Mark::Bins { .. }));
    let x = Scale::covering(&xs, x_axis.log, None)?;
    // Or the lowest bin on a logarithmic axis would have no height.
    let lowest = ys.iter().copied().filter(|&y| y > 0.0).reduce(f64::min);
    ys.extend(lowest.filter(|_| has_bins && y_axis.log).map(|lowest| lowest / 2.0));
    let y = Scale::covering(&ys, y_axis.log, has_bins.then_some(0.0))?;
    let pens = pens(marks);

    let mut canvas = Canvas::new(WIDTH);
    legend::draw(&mut canvas, &with_stacked_bands(&pens, marks));
    canvas.paragraph(None, "soft", &y.title(&y_axis.label));
    let top = canvas.height + 8.0;
    let (y, y_ticks) = (y.between(top + HEIGHT, top), y.ticks(6));
    let left = widest(y_ticks.iter().map(|tick| &tick.label)) + 7.0;
    let x = x.between(left, WIDTH - 4.0);
    let x_ticks = x.ticks_across();

    let mut rules = String::new();
    for tick in &y_ticks {
        let at = y.at(tick.value);
        rules += &polyline([[x.from, at], [x.to, at]]);
        canvas.text([left - 6.0, at], Anchor::End, "soft", &tick.label, left);
    }
    for at in x_ticks.iter().map(|tick| x.at(tick.value)) {
        rules += &polyline([[at, y.from], [at, y.to]]);
    }
    canvas.path("rule", "", &rules);
    canvas.path("axis", "", &polyline([[x.from, y.from], [x.to, y.from]]));

    let mut frame = Frame { x, y, canvas, has_bins };
    marks.iter().zip(&pens).for_each(|(mark, (_, pen))| frame.mark(mark, *pen));
    frame.name_dots(marks);
    let mut canvas = frame.canvas;
    canvas.height = y.from + 2.0;
    x.label_across(&x_ticks, &mut canvas);
    canvas.paragraph(Some((x.from + x.to) / 2.0), "soft", &x.title(&x_axis.label));
    Some(canvas)
}

/// The points that the axes must cover.
fn corners(mark: &Mark) -> Vec<Point> {
    let all = match mark {
        Mark::Line { points, .. } | Mark::Guide { points, .. } | Mark::Dots { points, .. } => {
            points.clone()
        }
        Mark::Band { points, .. } => {
            points.iter().flat_map(|&[x, low, high]| [[x, low], [x, high]]).collect()
        }
        Mark::Bins { bins, .. } => {
            bins.iter().flat_map(|&[from, to, height]| [[from, height], [to, height]]).collect()
        }
    };
    all.into_iter().filter(|[x, y]| !x.is_nan() && !y.is_nan()).collect()
}

fn label_of(mark: &Mark) -> &str {
    let (Mark::Line { label, .. }
    | Mark::Guide { label, .. }
    | Mark::Band { label, .. }
    | Mark::Dots { label, .. }
    | Mark::Bins { label, .. }) = mark;
    label
}

/// A band with a label of its own is one of a fan, whose bands deepen one colour as they overlap.
fn is_of_fan(mark: &Mark, marks: &[Mark]) -> bool {
    let is_band = |mark: &Mark| matches!(mark, Mark::Band { .. });
    marks.iter().filter(|other| label_of(other) == label_of(mark)).all(is_band)
}

fn pens(marks: &[Mark]) -> Vec<(&str, Pen)> {
    fn number<'a>(labels: &mut Vec<&'a str>, label: &'a str) -> usize {
        labels.iter().position(|other| *other == label).unwrap_or_else(|| {
            labels.push(label);
            labels.len() - 1
        })
    }
    let (mut series, mut guides) = (Vec::new(), Vec::new());
    let pens = marks.iter().map(|mark| {
        let label = label_of(mark);
        let pen = match mark {
            Mark::Guide { .. } => Pen::Guide(number(&mut guides, label)),
            Mark::Band { .. } if is_of_fan(mark, marks) => Pen::Area(0, BAND_OPACITY),
            Mark::Band { .. } => Pen::Area(number(&mut series, label), BAND_OPACITY),
            Mark::Bins { .. } => Pen::Area(number(&mut series, label), BAR_OPACITY),
            Mark::Line { .. } => Pen::Line(number(&mut series, label)),
            Mark::Dots { .. } => Pen::Dot(number(&mut series, label)),
        };
        (label, pen)
    });
    pens.collect()
}

/// The pens as the legend shows them: a fan's band as deep as it looks on top of the wider ones.
fn with_stacked_bands<'a>(pens: &[(&'a str, Pen)], marks: &[Mark]) -> Vec<(&'a str, Pen)> {
    let breadth = |mark: &Mark| match mark {
        Mark::Band { points, .. } if is_of_fan(mark, marks) => Some(
            points.iter().map(|[_, low, high]| high - low).filter(|it| it.is_finite()).sum::<f64>(),
        ),
        _ => None,
    };
    let breadths: Vec<Option<f64>> = marks.iter().map(breadth).collect();
    let shown = pens.iter().zip(&breadths).map(|(&(label, pen), own)| {
        let layers = breadths.iter().filter(|other| *other >= own).count() as i32;
        (label, own.map_or(pen, |_| Pen::Area(0, 1.0 - (1.0 - BAND_OPACITY).powi(layers))))
    });
    shown.collect()
}

struct Frame {
    x: Scale,
    y: Scale,
    canvas: Canvas,
    has_bins: bool,
}

impl Frame {
    fn holds(&self, [x, y]: Point) -> bool {
        self.x.holds(x) && self.y.holds(y)
    }

    fn at(&self, [x, y]: Point) -> Point {
        [self.x.at(x), self.y.at(y)]
    }

    fn mark(&mut self, mark: &Mark, pen: Pen) {
        let data: String = match mark {
            Mark::Line { points, .. } | Mark::Guide { points, .. } => {
                let runs: Vec<&[Point]> = points.split(|&point| !self.holds(point)).collect();
                if let Pen::Line(series) = pen {
                    // A line of one point would not show.
                    for run in runs.iter().filter(|run| run.len() == 1).take(MOST_DOTS) {
                        self.canvas.marker(self.at(run[0]), series, 3.0);
                    }
                }
                runs.iter().map(|run| self.outline(run.iter().copied())).collect()
            }
            Mark::Band { points, .. } => {
                let runs = points
                    .split(|[x, low, high]| !self.x.holds(*x) || low.is_nan() || high.is_nan());
                runs.map(|run| self.band(run)).collect()
            }
            Mark::Bins { bins, .. } => {
                let drawn =
                    bins.iter().filter(|bin| !bin.iter().any(|it| it.is_nan()) && bin[2] != 0.0);
                drawn.map(|&bin| self.bin(bin)).collect()
            }
            Mark::Dots { points, .. } => return self.dots(points, pen),
        };
        if self.has_bins && matches!(pen, Pen::Guide(_)) {
            // Grey dashes would be lost on a bar.
            self.canvas.path("halo", " fill=\"none\"", &data);
        }
        pen.trace(&mut self.canvas, &data);
    }

    /// Leaves out the points that fall on the one before.
    fn outline(&self, points: impl Iterator<Item = Point>) -> String {
        let mut placed: Vec<Point> = points.map(|point| self.at(point)).collect();
        placed.dedup_by(|a, b| (a[0] - b[0]).hypot(a[1] - b[1]) < 0.7);
        polyline(placed)
    }

    fn band(&self, run: &[[f64; 3]]) -> String {
        if let [[x, low, high]] = *run {
            let x = self.x.at(x);
            return rectangle([x - 4.0, self.y.at(low)], [x + 4.0, self.y.at(high)]);
        }
        let lower = run.iter().map(|&[x, low, _]| [x, low]);
        self.outline(lower.chain(run.iter().rev().map(|&[x, _, high]| [x, high])))
    }

    fn bin(&self, [from, to, height]: [f64; 3]) -> String {
        let ([left, foot], [right, top]) = (self.at([from, 0.0]), self.at([to, height]));
        let gap = if right - left > 6.0 { 0.5 } else { 0.0 };
        // A rare value must not vanish beside a common one.
        let top = if height > 0.0 { top.min(foot - 1.0) } else { top };
        rectangle([left + gap, foot], [right.max(left + 0.3) - gap, top])
    }

    fn dots(&mut self, points: &[Point], pen: Pen) {
        let Pen::Dot(series) = pen else { return };
        let (radius, opacity) = if points.len() > 100 { (2.2, 0.55) } else { (3.3, 0.9) };
        put!(self.canvas.body, "<g fill-opacity=\"{opacity}\">");
        for &point in points.iter().step_by(points.len().div_ceil(MOST_DOTS).max(1)) {
            if self.holds(point) {
                self.canvas.marker(self.at(point), series, radius);
            }
        }
        self.canvas.body.push_str("</g>");
    }

    /// Names go to the dots furthest from the origin first, and a crowd's are left out.
    fn name_dots(&mut self, marks: &[Mark]) {
        let named = marks.iter().flat_map(|mark| match mark {
            Mark::Dots { points, names, .. } => points.iter().zip(names.iter()),
            _ => [].iter().zip([].iter()),
        });
        let held = named.filter(|(point, _)| self.holds(**point)).take(MOST_DOTS);
        let mut dots: Vec<(Point, &String)> = held.map(|(&at, name)| (self.at(at), name)).collect();
        dots.sort_by(|([ax, ay], _), ([bx, by], _)| (bx - by).total_cmp(&(ax - ay)));
        let mut taken: Vec<[f64; 3]> =
            dots.iter().map(|([x, y], _)| [x - 2.0, x + 2.0, *y]).collect();
        for ([x, y], name) in dots {
            let width = text_width(name).min(NAME_ROOM);
            let beside = [(x + 7.0, Anchor::Start, y), (x - 7.0, Anchor::End, y)];
            let around = [(x, Anchor::Middle, y - 13.0), (x, Anchor::Middle, y + 13.0)];
            for (x, anchor, y) in beside.into_iter().chain(around) {
                let left = match anchor {
                    Anchor::Start => x,
                    Anchor::Middle => x - width / 2.0,
                    Anchor::End => x - width,
                };
                let clashes = |&[from, to, at]: &[f64; 3]| {
                    from < left + width && left < to && (at - y).abs() < 0.75 * LINE
                };
                let inside = left >= self.x.from && left + width <= WIDTH;
                if inside && (self.y.to..self.y.from).contains(&y) && !taken.iter().any(clashes) {
                    self.canvas.text([x, y], anchor, "halo", name, NAME_ROOM);
                    taken.push([left, left + width, y]);
                    break;
                }
            }
        }
    }
}
