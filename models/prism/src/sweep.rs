//! Values of constants as a command line gives them: `N=4`, `p=1/3`, `p=0.1:0.1:0.5`, `fair=true`.

use oddsmill_base::Value;

/// The most values that a sweep may have.
const MAX_VALUES: f64 = 1000.0;

/// Rounded to 12 digits, so that the third of `0.1:0.1:0.5` is 0.3 and not 0.30000000000000004.
pub(crate) fn nth(first: f64, step: f64, n: usize) -> f64 {
    let value = first + n as f64 * step;
    if value.abs() < 1e-12 * step { 0.0 } else { format!("{value:.11e}").parse().unwrap_or(value) }
}

/// The values of a constant written as one value, as `first:last` or as `first:step:last`.
///
/// ```
/// let values = oddsmill_prism::sweep("4:2:10").unwrap();
/// assert_eq!(values, [4.0, 6.0, 8.0, 10.0].map(Into::into));
/// assert_eq!(oddsmill_prism::sweep("1/4").unwrap(), [0.25.into()]);
/// ```
pub fn sweep(text: &str) -> Result<Vec<Value>, String> {
    if let Ok(truth) = text.trim().parse::<bool>() {
        return Ok(vec![truth.into()]);
    }
    let number = |part: &str| {
        let (above, below) = part.split_once('/').unwrap_or((part, "1"));
        let [above, below] = [above, below].map(|side| side.trim().parse::<f64>().ok());
        let number = above.zip(below).map(|(a, b)| a / b).filter(|number| number.is_finite());
        number.ok_or_else(|| format!("`{part}` is not a number, `true` or `false`"))
    };
    let (first, step, last) = match text.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..]
    {
        [value] => return Ok(vec![value.into()]),
        [first, last] => (first, 1.0, last),
        [first, step, last] => (first, step, last),
        _ => return Err(format!("`{text}` has more parts than `first:step:last`")),
    };
    let count = ((last - first) / step + 1e-9).floor() + 1.0;
    if step <= 0.0 || count < 1.0 {
        return Err(format!("`{text}` must rise from first to last"));
    }
    if count > MAX_VALUES {
        return Err(format!("`{text}` has too many values"));
    }
    Ok((0..count as usize).map(|n| nth(first, step, n).into()).collect())
}
