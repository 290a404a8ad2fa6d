//! Makes a user's text harmless, measures it and fits it into a space.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Spells out what would drive a terminal, reorder the text around it, or be illegal in XML.
pub fn inert(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' | '\t' => shown.push(character),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}' => {
                shown.extend(character.escape_unicode());
            }
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

/// The same, on one line.
pub fn one_line(text: &str) -> String {
    inert(text).replace(['\n', '\t'], " ")
}

/// Safe between tags and in a quoted attribute, in HTML and in SVG.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in inert(text).chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// Whether it might not fit on one line of a phone.
pub fn is_long(text: &str) -> bool {
    columns(text) > 26
}

/// Text as HTML, in which a long name may end a line between its parts.
pub fn breakable(text: &str) -> String {
    let word = |word: &str| match is_long(word.trim_end()) {
        true => escape(word).replace('_', "_<wbr>").replace('*', "*<wbr>"),
        false if columns(word) > 16 => escape(word).replace('*', "*<wbr>"),
        false => escape(word),
    };
    text.split_inclusive(' ').map(word).collect()
}

/// Text as code, which stays on one line if it is short.
pub fn code(text: &str) -> String {
    let class = if is_long(text) { " class=\"long\"" } else { "" };
    format!("<code{class}>{}</code>", breakable(text))
}

/// A sentence as HTML, with what it has in backticks set as code.
pub fn prose(sentence: &str) -> String {
    if sentence.matches('`').count() % 2 == 1 {
        return breakable(sentence);
    }
    let set = |(index, part): (usize, &str)| match index % 2 {
        0 => breakable(part).split_inclusive(' ').map(unbreakable).collect(),
        _ => code(part),
    };
    sentence.split('`').enumerate().map(set).collect()
}

/// A browser would otherwise end a line within `2.95e-7`.
fn unbreakable(word: &str) -> String {
    let bare = word.trim_end();
    let exponent = bare.split_once("e-").filter(|_| bare.len() < 20);
    match exponent.is_some_and(|(_, power)| power.starts_with(|it: char| it.is_ascii_digit())) {
        true => format!("<span class=\"whole\">{bare}</span>{}", &word[bare.len()..]),
        false => word.to_owned(),
    }
}

/// Runs sentences together, except after a formula, which has no full stop, and before a command.
pub fn paragraphs(sentences: &[String]) -> Vec<String> {
    let runs =
        sentences.chunk_by(|one, next| one.ends_with('.') && !next.starts_with("`oddsmill "));
    runs.map(|run| run.join(" ")).collect()
}

/// The columns that it takes in a terminal.
pub fn columns(text: &str) -> usize {
    text.width()
}

/// Breaks text between words, into lines for which `fits` holds wherever a word allows it.
pub fn wrap(text: &str, fits: impl Fn(&str) -> bool) -> Vec<String> {
    let mut lines = Vec::new();
    for paragraph in text.lines() {
        let mut line = String::new();
        for word in paragraph.split_whitespace() {
            let kept = line.len();
            line.extend([if kept > 0 { " " } else { "" }, word]);
            if kept > 0 && !fits(&line) {
                line.truncate(kept);
                lines.push(std::mem::replace(&mut line, word.to_owned()));
            }
        }
        lines.push(line);
    }
    lines
}

/// Cuts the middle out of a name that is too wide, since names often differ only at one end.
pub fn shorten(text: &str, room: f64, width: impl Fn(char) -> f64) -> String {
    if text.chars().map(&width).sum::<f64>() <= room {
        return text.to_owned();
    }
    let (mut left, mut rest) = (room - width('…'), text.chars());
    let (mut head, mut tail) = (Vec::new(), Vec::new());
    loop {
        let at_head = head.len() <= tail.len();
        let Some(next) = (if at_head { rest.next() } else { rest.next_back() }) else { break };
        left -= width(next);
        if left < 0.0 {
            break;
        }
        (if at_head { &mut head } else { &mut tail }).push(next);
    }
    head.into_iter().chain(['…']).chain(tail.into_iter().rev()).collect()
}

pub fn character_columns(character: char) -> f64 {
    character.width().unwrap_or(0) as f64
}

/// Whether a column of a grid holds numbers, and so lines up on the right.
pub fn is_numeric(rows: &[Vec<String>], column: usize) -> bool {
    let is_number = |cell: &&String| {
        let digits = cell.trim_start_matches(['-', '+', '<', '>', '.', ' ']);
        digits.starts_with(|first: char| first.is_ascii_digit())
            && cell.split(' ').count() <= 5
            && !cell.contains("%: ")
    };
    let cells = || rows.iter().filter_map(|row| row.get(column)).filter(|cell| !cell.is_empty());
    2 * cells().filter(is_number).count() > cells().count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_escapes_stay_text() {
        assert_eq!(
            prose("`<b>` & \x1b[2J\u{202e}"),
            r"<code>&lt;b&gt;</code> &amp; \u{1b}[2J\u{202e}"
        );
        assert_eq!(prose("(2e-7) re-run"), r#"<span class="whole">(2e-7)</span> re-run"#);
        assert_eq!(prose("one ` alone"), "one ` alone");
    }

    #[test]
    fn only_a_long_name_may_break_between_its_parts() {
        assert_eq!(
            prose("`a_b` temperature_of_the_coolant_0"),
            "<code>a_b</code> temperature_<wbr>of_<wbr>the_<wbr>coolant_<wbr>0"
        );
    }

    #[test]
    fn a_long_name_keeps_both_ends() {
        assert_eq!(shorten("contact_rate_17", 9.0, character_columns), "cont…e_17");
        assert_eq!(shorten("速度速度速度", 5.0, character_columns), "速…度");
        assert_eq!(shorten("rate", 4.0, character_columns), "rate");
    }

    #[test]
    fn lines_break_between_words() {
        assert_eq!(
            wrap("a bb ccccccc d\ne", |line| line.len() <= 4),
            ["a bb", "ccccccc", "d", "e"]
        );
    }
}
