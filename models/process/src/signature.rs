//! Reads the parameters of a Python function from its source, without running it.

use oddsmill_base::Name;
use oddsmill_base::model::Parameters;

use crate::template::is_identifier;

/// The parameters of `function`, which may be dotted, if `source` has just one `def` for it.
pub fn parameters(function: &str, source: &str) -> Option<Parameters> {
    let (is_method, name) = function.rsplit_once('.').map_or((false, function), |it| (true, it.1));
    let (code, mut above, mut found) = (outline(source), "", Vec::new());
    for line in code.lines().filter(|line| !line.trim().is_empty()) {
        let head = if is_method { line.trim_start() } else { line };
        let defined = head.strip_prefix("def ").and_then(|rest| rest.split_once('('));
        if let Some((_, list)) = defined.filter(|(defined, _)| defined.trim() == name) {
            found.push((list.split(')').next()?, above.trim_start().starts_with('@')));
        }
        above = line;
    }
    let &[(list, is_decorated)] = &found[..] else { return None };
    let mut parameters = Parameters::default();
    // A decorator may give the function another signature.
    parameters.open = is_decorated || list.split(',').any(|item| item.trim().starts_with("**"));
    for item in list.split(',') {
        let name = item.split([':', '=']).next()?.trim();
        // Every trial has a `seed` and a `trial`.
        let has_default = item.contains('=') && !matches!(name, "seed" | "trial");
        let kind = if has_default { &mut parameters.optional } else { &mut parameters.required };
        kind.extend(is_identifier(name).then(|| Name::from(name)));
    }
    Some(parameters)
}

/// The code with each statement on one line, and without its comments, its strings, and whatever is
/// in brackets within brackets.
fn outline(source: &str) -> String {
    let (mut kept, mut depth, mut rest) = (String::new(), 0_usize, source);
    while let Some(letter) = rest.chars().next() {
        let mut length = letter.len_utf8();
        match letter {
            '#' => length = rest.find('\n').unwrap_or(rest.len()),
            '"' | '\'' => length = quoted(rest),
            '(' | '[' | '{' => {
                kept.extend((depth == 0).then_some(letter));
                depth += 1;
            }
            ')' | ']' | '}' => {
                depth = depth.saturating_sub(1);
                kept.extend((depth == 0).then_some(letter));
            }
            '\n' | '\\' if depth > 0 => {}
            _ => kept.extend((depth < 2).then_some(letter)),
        }
        rest = &rest[length..];
    }
    kept
}

/// The length of the string with which `text` starts, quotes and all.
fn quoted(text: &str) -> usize {
    let bytes = text.as_bytes();
    let quote = &bytes[..if bytes.starts_with(&[bytes[0]; 3]) { 3 } else { 1 }];
    let mut at = quote.len();
    while at < bytes.len() && !bytes[at..].starts_with(quote) {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    (at + quote.len()).min(bytes.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The required parameters, the optional ones, and whether there may be more.
    fn read(function: &str, source: &str) -> Option<String> {
        let Parameters { required, optional, open, .. } = parameters(function, source)?;
        Some(format!("{}; {}; {open}", required.join(" "), optional.join(" ")))
    }

    #[test]
    fn annotations_defaults_and_comments_hide_no_parameter() {
        let source = r#"
"""It's this:
def run(old=1):
"""
def run(
    a: dict[str, int], /,  # b=2, (
    größe: Annotated[float, Field(gt=0)],
    *, text="\",x=)", pair=(1, 2), seed=0,
) -> tuple[int, int]:
    def run(inner): ...
"#;
        assert_eq!(read("run", source).unwrap(), "a größe seed; text pair; false");
    }

    #[test]
    fn keywords_or_a_decorator_may_take_more() {
        assert_eq!(read("f", "def f(x=1, *rest, **more): ...").unwrap(), "; x; true");
        assert_eq!(read("f", "@jit(\n  fast=True\n)\ndef f(x=1): ...").unwrap(), "; x; true");
    }

    #[test]
    fn a_function_must_have_one_definition() {
        let source =
            "class A:\n  def go(self, n=1): ...\ndef twice(a): ...\ndef twice(b): ...\n'\\";
        assert_eq!(read("a.go", source).unwrap(), "self; n; false");
        assert_eq!([read("go", source), read("twice", source)], [None, None]);
    }
}
