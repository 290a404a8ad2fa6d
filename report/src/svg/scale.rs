//! Maps an axis's values to positions, and chooses and writes its ticks.

use oddsmill_base::format;

use super::canvas::{Anchor, Canvas, LINE, WIDTH, text_width};

/// Larger values are drawn at the edge, so that no difference between two can overflow.
const LARGEST: f64 = 1e300;

#[derive(Clone, Copy, Debug)]
pub struct Scale {
    log: bool,
    /// The ends of the range, as logarithms on a logarithmic axis.
    low: f64,
    high: f64,
    /// Every value is a whole number, so ticks are too.
    whole: bool,
    /// The positions of the ends.
    pub from: f64,
    pub to: f64,
}

pub struct Tick {
    pub value: f64,
    pub label: String,
}

impl Scale {
    /// Covers the values with a little to spare, except beyond `edge`, from which bars rise.
    /// An axis without a positive value cannot be logarithmic.
    pub fn covering(values: &[f64], log: bool, edge: Option<f64>) -> Option<Self> {
        let finite = || values.iter().copied().filter(|value| value.abs() <= LARGEST);
        finite().next()?;
        let log = log && finite().any(|value| value > 0.0);
        let placed = finite().chain(edge).map(|value| if log { value.log10() } else { value });
        let placed = placed.filter(|value| value.abs() <= LARGEST);
        let (least, most) =
            placed.fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
        let size = least.abs().max(most.abs());
        let spare = match most - least {
            span if span > 1e-12 * size && span > 1.0 / LARGEST => 0.04 * span,
            _ if log => 0.5,
            _ if size > 1.0 / LARGEST => 0.1 * size,
            _ => 1.0,
        };
        let is_edge = |end: f64| !log && (edge == Some(end) || end == 0.0);
        let low =
            if is_edge(least) && (edge.is_some() || least == most) { least } else { least - spare };
        let high =
            if is_edge(most) && edge.is_some() && least < most { most } else { most + spare };
        let whole = (most - least > 1.5 || edge.is_some() && most > least)
            && finite().all(|value| value.fract() == 0.0);
        Some(Self { log, low, high, whole, from: 0.0, to: 1.0 })
    }

    pub fn between(self, from: f64, to: f64) -> Self {
        Self { from, to, ..self }
    }

    /// Whether a value has a place of its own on it.
    pub fn holds(&self, value: f64) -> bool {
        value.abs() <= LARGEST && (!self.log || value > 0.0)
    }

    /// A value beyond the range is at its end.
    pub fn at(&self, value: f64) -> f64 {
        let value = if self.log { value.max(0.0).log10() } else { value };
        let share = (value - self.low) / (self.high - self.low);
        self.from + (self.to - self.from) * if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) }
    }

    /// At most about `most` ticks.
    pub fn ticks(&self, most: usize) -> Vec<Tick> {
        if !self.log {
            return even_ticks(self.low, self.high, most, self.whole);
        }
        let stride = ((self.high - self.low) / most as f64).ceil().max(1.0) as i32;
        let decades =
            (self.low.floor() as i32..=self.high.ceil() as i32).filter(|it| it % stride == 0);
        let at = |multiples: &[f64]| -> Vec<f64> {
            let values = decades
                .clone()
                .flat_map(|power| multiples.iter().map(move |it| it * ten_to(power)));
            values.filter(|value| (self.low..=self.high).contains(&value.log10())).collect()
        };
        let choices = [at(&[1.0]), at(&[1.0, 3.0]), at(&[1.0, 2.0, 5.0])];
        let enough = |values: &&Vec<f64>| values.len() >= 3.min(most);
        let plain = choices.first().filter(|values| values.len() > 1 && stride > 1);
        let Some(values) = plain.or_else(|| choices.iter().find(enough)) else {
            return even_ticks(10_f64.powf(self.low), 10_f64.powf(self.high), most, false);
        };
        let exponents = values.iter().any(|value| !(0.9e-4..1.1e6).contains(value));
        let tick = |&value: &f64| Tick { value, label: label(value, value, exponents) };
        values.iter().map(tick).collect()
    }

    /// An axis's label, which says so if the axis is logarithmic.
    pub fn title(&self, label: &str) -> String {
        if self.log { format!("{label}, log scale") } else { label.to_owned() }
    }

    /// The two ends of a tick's label on a horizontal axis. At an edge it is moved inward.
    fn span(&self, tick: &Tick) -> [f64; 2] {
        let half = text_width(&tick.label) / 2.0;
        let centre = self.at(tick.value).min(WIDTH - half).max(half);
        [centre - half, centre + half]
    }

    /// As many ticks as have room for their labels side by side.
    pub fn ticks_across(&self) -> Vec<Tick> {
        let fit = |ticks: &Vec<Tick>| {
            ticks.windows(2).all(|pair| self.span(&pair[1])[0] - self.span(&pair[0])[1] >= 12.0)
        };
        let fitting = (2..=7).rev().map(|most| self.ticks(most)).find(fit);
        fitting.unwrap_or_else(|| self.ticks(2).into_iter().take(1).collect())
    }

    /// Adds a line of labels for a horizontal axis at the bottom of the canvas.
    pub fn label_across(&self, ticks: &[Tick], canvas: &mut Canvas) {
        for tick in ticks {
            let ([left, right], label) = (self.span(tick), &tick.label);
            let x = (left + right) / 2.0;
            canvas.text(
                [x, canvas.height + 2.0 + LINE / 2.0],
                Anchor::Middle,
                "soft",
                label,
                canvas.width,
            );
        }
        canvas.height += LINE + 3.0;
    }
}

fn ten_to(power: i32) -> f64 {
    format!("1e{power}").parse().unwrap_or(f64::NAN)
}

/// Multiples of 1, 2 or 5 times a power of ten.
fn even_ticks(low: f64, high: f64, most: usize, whole: bool) -> Vec<Tick> {
    let least_step = ((high - low) / most as f64).max(if whole { 1.0 } else { 0.0 });
    let unit = ten_to(least_step.log10().floor() as i32);
    let steps = [1.0, 2.0, 5.0].into_iter().map(|multiple| multiple * unit);
    let step = steps.into_iter().find(|&step| step >= least_step).unwrap_or(10.0 * unit);
    let exponents =
        !(1e-4..1e7).contains(&low.abs().max(high.abs())) && high - low > 1e-4 * high.abs();
    let values = (0..=most).map(|index| ((low / step).ceil() + index as f64) * step + 0.0);
    let inside = values.filter(|&value| value <= high);
    inside.map(|value| Tick { value, label: label(value, step, exponents) }).collect()
}

/// A value, down to the leading digit of `step`.
fn label(value: f64, step: f64, exponent: bool) -> String {
    let power = |number: f64| (number.abs().log10() + 1e-9).floor() as i32;
    let text = if value == 0.0 {
        "0".to_owned()
    } else if exponent || !(1e-9..1e15).contains(&value.abs()) {
        format!("{value:.0$e}", (power(value) - power(step)).clamp(0, 15) as usize)
    } else if power(step) >= 0 {
        format!(
            "{}{}",
            if value < 0.0 { "-" } else { "" },
            format::count(value.abs().round() as u64)
        )
    } else {
        format!("{value:.0$}", -power(step) as usize)
    };
    text.trim_end_matches("e0").replace('-', "−")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(values: &[f64], log: bool, expected: &str) {
        let ticks = Scale::covering(values, log, None).unwrap().ticks(6);
        assert_eq!(ticks.iter().map(|tick| &*tick.label).collect::<Vec<_>>().join(" "), expected);
    }

    #[test]
    fn ticks_are_round_and_have_the_digits_that_tell_them_apart() {
        check(&[0.0, 0.3, 1.0], false, "0 0.2 0.4 0.6 0.8 1.0");
        check(&[-2500.0, 2500.0], false, "−2,000 −1,000 0 1,000 2,000");
        check(
            &[1e9 + 0.1, 1e9 + 0.35],
            false,
            "1000000000.10 1000000000.15 1000000000.20 1000000000.25 1000000000.30 1000000000.35",
        );
        check(&[2.0e-7, 2.4e-7], false, "2.0e−7 2.1e−7 2.2e−7 2.3e−7 2.4e−7");
        check(&[1.0, 3.0], false, "1 2 3");
    }

    #[test]
    fn a_logarithmic_axis_has_ticks_over_any_span() {
        check(&[1e-20, 1.0], true, "1e−20 1e−16 1e−12 1e−8 1e−4 1");
        check(&[100.0, 10_000.0], true, "100 1,000 10,000");
        check(&[100.0, 1000.0], true, "100 300 1,000");
        check(&[110.0, 150.0], true, "110 120 130 140 150");
    }

    #[test]
    fn labels_stay_apart_where_the_edge_moves_one_inward() {
        for high in 40..70 {
            let ends = [0.4, 10_f64.powf(f64::from(high) / 10.0)];
            let scale = Scale::covering(&ends, true, None).unwrap().between(50.0, WIDTH - 4.0);
            let spans: Vec<_> = scale.ticks_across().iter().map(|tick| scale.span(tick)).collect();
            assert!(spans.len() > 1 && spans.windows(2).all(|it| it[0][1] + 8.0 < it[1][0]));
        }
    }

    #[test]
    fn a_count_has_whole_ticks() {
        let ticks = Scale::covering(&[1.0], false, Some(0.0)).unwrap().ticks(6);
        assert_eq!(ticks.iter().map(|tick| tick.value).collect::<Vec<_>>(), [0.0, 1.0]);
    }

    #[test]
    fn one_value_still_gets_an_axis() {
        check(&[0.0], true, "0 0.2 0.4 0.6 0.8 1.0");
        check(&[50.0, f64::NAN, f64::INFINITY], false, "46 48 50 52 54");
    }
}
