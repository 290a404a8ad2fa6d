//! Splits a text into tokens, and steps through them.

use std::cell::RefCell;
use std::rc::Rc;

use super::Word;
use crate::sources::{Checked, Mistake, Span};

const MAX_BYTES: usize = 16 << 20;
const MAX_NESTING: usize = 100;

/// Longer symbols come before those that they start with.
const SYMBOLS: [&str; 31] = [
    "<=>", "=>", "->", "<=", ">=", "!=", "..", ":=", "(", ")", "[", "]", "{", "}", "<", ">", "=",
    "!", "&", "|", "+", "-", "*", "/", "^", "?", ":", ";", ",", "'", "#",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Number,
    Quoted,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    /// With its quotes, if it has any.
    pub text: &'a str,
    pub span: Span,
}

/// A form that other tools or people read in another way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Doubt {
    /// What to do, up to the quoted text.
    pub advice: &'static str,
    /// How it is read here.
    pub reading: &'static str,
}

pub(crate) type Doubts = Rc<RefCell<Vec<(Span, Doubt)>>>;

pub(crate) struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    pub(super) position: usize,
    nesting: usize,
    /// `F`, `G`, `X`, `U`, `W` and `R` are operators here, and elsewhere names.
    pub(super) in_property: bool,
    /// No `P` encloses the formula, so it is written for PLASMA Lab.
    pub(super) in_bare_formula: bool,
    pub doubts: Doubts,
}

fn is_quote(character: char) -> bool {
    // Word processors, and PLASMA Lab's own manual, curl them.
    matches!(character, '"' | '“' | '”')
}

fn digits(bytes: &[u8], from: usize) -> usize {
    from + bytes.iter().skip(from).take_while(|byte| byte.is_ascii_digit()).count()
}

fn number_length(bytes: &[u8]) -> usize {
    let mut end = digits(bytes, 0);
    if let [b'.', b'0'..=b'9', ..] = bytes[end..] {
        end = digits(bytes, end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => {
            digits(bytes, end + 2)
        }
        _ => end,
    }
}

/// A dot joins the name of a module's instance to that of its variable.
fn word_length(bytes: &[u8]) -> usize {
    let continues = |at: &usize| match bytes[*at..] {
        [b'.', next, ..] => next.is_ascii_alphabetic() || next == b'_',
        [byte, ..] => byte.is_ascii_alphanumeric() || byte == b'_',
        [] => false,
    };
    (0..bytes.len()).take_while(continues).count()
}

impl<'a> Parser<'a> {
    pub fn new(source: usize, text: &'a str) -> Checked<Self> {
        let span = |start, end| Span { source, start, end };
        if text.len() > MAX_BYTES {
            return Err(span(0, 0).mistake("this file is larger than the limit of 16 MiB"));
        }
        let (mut tokens, mut start) = (Vec::new(), 0);
        while let Some(first) = text[start..].chars().next() {
            let rest = &text[start..];
            let here = span(start, start + first.len_utf8());
            let (kind, length) = match rest.as_bytes() {
                _ if first.is_whitespace() || matches!(first, '\u{feff}' | '\u{200b}' | '\x1a') => {
                    (None, first.len_utf8())
                }
                [b'/', b'/', ..] => (None, rest.find('\n').unwrap_or(rest.len())),
                [b'/', b'*', ..] => {
                    let end = rest[2..].find("*/");
                    (None, 4 + end.ok_or_else(|| here.mistake("this comment has no end"))?)
                }
                bytes @ ([b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]) => {
                    (Some(Kind::Number), number_length(bytes))
                }
                bytes @ [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                    (Some(Kind::Word), word_length(bytes))
                }
                _ if is_quote(first) => {
                    let mut after = rest.char_indices().skip(1).take_while(|(_, c)| *c != '\n');
                    let close = after.find(|(_, c)| is_quote(*c));
                    let (at, quote) = close.ok_or_else(|| here.mistake("this quote has no end"))?;
                    (Some(Kind::Quoted), at + quote.len_utf8())
                }
                _ if first == '’' => (Some(Kind::Symbol), first.len_utf8()),
                _ => {
                    let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
                    let stray = || here.mistake(format!("`{first}` has no meaning here"));
                    (Some(Kind::Symbol), symbol.ok_or_else(stray)?.len())
                }
            };
            if let Some(kind) = kind {
                let text = if first == '’' { "'" } else { &rest[..length] };
                tokens.push(Token { kind, text, span: span(start, start + length) });
            }
            start += length;
        }
        let end = tokens.last().map_or(0, |token| token.span.end);
        tokens.push(Token { kind: Kind::End, text: "", span: span(end, end) });
        let (in_property, in_bare_formula, doubts) = Default::default();
        Ok(Self { tokens, position: 0, nesting: 0, in_property, in_bare_formula, doubts })
    }

    pub(super) fn ahead(&self, count: usize) -> Token<'a> {
        self.tokens[(self.position + count).min(self.tokens.len() - 1)]
    }

    pub(super) fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub(super) fn take(&mut self) -> Token<'a> {
        let token = self.peek();
        self.position += usize::from(token.kind != Kind::End);
        token
    }

    /// From `start` to the end of the last token taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.position.saturating_sub(1)].span)
    }

    pub(super) fn sees(&self, texts: &[&str]) -> bool {
        texts.iter().enumerate().all(|(count, text)| self.ahead(count).text == *text)
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        self.eat_all(&[text])
    }

    pub(super) fn eat_all(&mut self, texts: &[&str]) -> bool {
        let seen = self.sees(texts);
        self.position += if seen { texts.len() } else { 0 };
        seen
    }

    pub(super) fn expect(&mut self, text: &str) -> Checked<()> {
        if self.eat(text) {
            return Ok(());
        }
        if text == ";" && self.position > 0 {
            // The next token is usually on another line than the one that lacks it.
            let last = self.tokens[self.position - 1].span;
            let found = self.found();
            return Err(last.mistake(format!("expected `;` after this, found {found}")));
        }
        Err(self.expected(&format!("`{text}`")))
    }

    fn found(&self) -> String {
        match self.peek() {
            Token { kind: Kind::End, .. } => "the end".to_owned(),
            token => format!("`{}`", token.text),
        }
    }

    pub(super) fn expected(&self, what: &str) -> Mistake {
        self.peek().span.mistake(format!("expected {what}, found {}", self.found()))
    }

    pub(super) fn at_end(&self) -> bool {
        self.peek().kind == Kind::End
    }

    pub(super) fn word(&mut self) -> Checked<Word> {
        if self.peek().kind != Kind::Word {
            return Err(self.expected("a name"));
        }
        let token = self.take();
        Ok(Word { text: token.text.to_owned(), span: token.span })
    }

    pub(super) fn quoted(&mut self) -> Option<Word> {
        let token = (self.peek().kind == Kind::Quoted).then(|| self.take())?;
        Some(Word { text: token.text.trim_matches(is_quote).to_owned(), span: token.span })
    }

    /// Items with commas between them, up to and including `close`.
    pub(super) fn list<T>(
        &mut self,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Every recursion of the grammar passes through here, so that no text can exhaust the stack.
    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.nesting == MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} deep");
            return Err(self.peek().span.mistake(message).help("name parts of it with `formula`"));
        }
        self.nesting += 1;
        let result = parse(self);
        self.nesting -= 1;
        result
    }
}
