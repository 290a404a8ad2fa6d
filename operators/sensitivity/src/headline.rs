//! Says in a line which inputs matter most, as far as their intervals tell them apart.

use crate::study::Estimate;

/// The most inputs that it names.
const NAMED: usize = 4;

/// Measures that differ by less than this share of the largest differ by rounding.
const ROUNDING: f64 = 1e-9;

/// `ranked` has each input's name and measure, the most influential first. It gives `None` if no
/// input is shown to matter.
pub fn headline(ranked: &[(&str, Estimate)]) -> Option<String> {
    let slack = ROUNDING * ranked.iter().map(|(_, it)| it.value).fold(0.0, f64::max);
    let low = |(_, it): &(&str, Estimate)| it.value - it.half_width - slack;
    let high = |(_, it): &(&str, Estimate)| it.value + it.half_width;
    let names = |inputs: &[(&str, Estimate)]| listed(inputs.iter().map(|it| it.0).collect());
    // A tier ends where every interval so far lies above all the later ones, and above zero.
    let mut ends = (1..=ranked.len()).filter(|&end| {
        let rest = ranked[end..].iter().map(high).fold(0.0, f64::max);
        ranked[..end].iter().all(|input| low(input) > rest)
    });
    let Some(mut done) = ends.next() else {
        let active: Vec<_> = ranked.iter().copied().filter(|input| low(input) > 0.0).collect();
        let verb = if active.len() == 1 { "matters" } else { "matter" };
        let line = format!("{} {verb}, but the inputs' order is not clear", names(&active));
        return (!active.is_empty()).then_some(line);
    };
    let mut line = names(&ranked[..done]);
    line += match done {
        1 => " matters most",
        _ if done == ranked.len() => " matter, in no clear order",
        _ => " matter most, in no clear order",
    };
    for end in ends.take_while(|&end| end <= NAMED) {
        line += &format!(", then {}", names(&ranked[done..end]));
        done = end;
    }
    Some(line)
}

/// "a, b and c".
fn listed(names: Vec<&str>) -> String {
    match &names[..] {
        [] | [_] => names.concat(),
        all if all.len() > NAMED => {
            format!("{} and {} others", all[..NAMED - 1].join(", "), all.len() + 1 - NAMED)
        }
        [most @ .., last] => format!("{} and {last}", most.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(values: &[f64], half_width: f64, expected: &str) {
        let measures = values.iter().map(|&value| Estimate { value, half_width });
        let ranked: Vec<_> = ["a", "b", "c", "d", "e", "f"].into_iter().zip(measures).collect();
        assert_eq!(headline(&ranked).unwrap_or_default(), expected);
    }

    #[test]
    fn it_claims_only_what_the_intervals_support() {
        check(&[9.0, 6.0, 3.0], 1.0, "a matters most, then b, then c");
        check(&[9.0, 4.0, 3.0, 0.5], 0.6, "a matters most, then b and c");
        check(&[9.0, 0.5, 0.0], 1.0, "a matters most");
        check(&[9.0, 8.0, 3.0], 1.0, "a and b matter most, in no clear order, then c");
        check(&[5.0; 6], 1.0, "a, b, c and 3 others matter, in no clear order");
        check(&[3.0, 1.5, 0.0], 1.0, "a and b matter, but the inputs' order is not clear");
        check(&[0.9, 0.0], 1.0, "");
        check(&[1.0 + 1e-15, 1.0, 1e-17], 0.0, "a and b matter most, in no clear order");
    }
}
