//! Numbers and text as people read them.

/// The number as an integer, if it is one that a float holds exactly.
pub fn whole(number: f64) -> Option<i64> {
    (number.fract() == 0.0 && number.abs() <= (1_u64 << 53) as f64).then_some(number as i64)
}

/// ```
/// assert_eq!(oddsmill_base::format::count(1_234_567), "1,234,567");
/// ```
pub fn count(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

/// A count and a regular noun: "1 trial", "1,500 trials".
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A number to so many significant digits, with an exponent if it is very large or small.
///
/// ```
/// use oddsmill_base::format::significant;
/// assert_eq!(significant(0.060_24, 3), "0.0602");
/// assert_eq!(significant(2.866_5e-7, 3), "2.87e-7");
/// ```
pub fn significant(number: f64, digits: usize) -> String {
    if number == 0.0 || !number.is_finite() {
        return (number + 0.0).to_string();
    }
    let decimals = digits.max(1) - 1;
    let scientific = format!("{number:.decimals$e}");
    let exponent = scientific.rsplit('e').next().and_then(|text| text.parse::<i32>().ok());
    match exponent {
        Some(exponent @ -4..9) => {
            format!("{number:.0$}", (decimals as i32 - exponent).max(0) as usize)
        }
        _ => scientific,
    }
}

/// An estimate and the ends of its interval, to the second digit of the interval's width.
///
/// ```
/// let shown = oddsmill_base::format::with_interval(0.213_74, [0.209_56, 0.217_98]);
/// assert_eq!(shown, ["0.2137", "0.2096", "0.2180"]);
/// let shown = oddsmill_base::format::with_interval(0.108, [0.099_6, 0.117]);
/// assert_eq!(shown, ["0.108", "0.100", "0.117"]);
/// ```
pub fn with_interval(estimate: f64, [low, high]: [f64; 2]) -> [String; 3] {
    let magnitude = |number: f64| libm::floor(libm::log10(number.abs()));
    let last_place = magnitude(high - low) - 1.0;
    [estimate, low, high].map(|number| {
        // Rounding may carry into a new leading digit, as from 0.0996 to 0.100.
        let above = magnitude(number.abs() + libm::exp10(last_place) / 2.0);
        let (number, leading) = match magnitude(number) {
            own if own < above && own > last_place => (libm::exp10(above).copysign(number), above),
            own => (number, own),
        };
        let digits = leading - last_place + 1.0;
        significant(number, if digits.is_finite() { digits.clamp(2.0, 17.0) as usize } else { 4 })
    })
}

/// Items for a sentence. Past ten, most of them are only counted.
///
/// ```
/// use oddsmill_base::format::listed;
/// assert_eq!(listed(&["a", "b", "c"].map(String::from)), "a, b and c");
/// let many: Vec<String> = (1..=100).map(|number| number.to_string()).collect();
/// assert_eq!(listed(&many), "1, 2, 3, 4, 5 and 95 more");
/// ```
pub fn listed(items: &[String]) -> String {
    match items {
        [] | [_] => items.concat(),
        [first @ .., last] if items.len() <= 10 => format!("{} and {last}", first.join(", ")),
        _ => format!("{} and {} more", items[..5].join(", "), count(items.len() as u64 - 5)),
    }
}

/// A share as a percentage, with only the digits that it needs: "95%", "99.99%".
pub fn percent(share: f64) -> String {
    format!("{}%", (share * 1e12).round() / 1e10)
}

/// A length of time, roughly: "0.4 s", "12 s", "3 min", "2.5 h".
pub fn seconds(seconds: f64) -> String {
    match seconds {
        ..9.95 => format!("{seconds:.1} s"),
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.1} h", seconds / 3600.0),
        _ => format!("{:.0} days", seconds / 86_400.0),
    }
}

/// Spells out the control characters in a user's text, so that it cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && !matches!(character, '\n' | '\t') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
