//! A run as people read it: the terminal summary and the HTML report.
//!
//! Each is a pure function of an [`Overview`](oddsmill_base::overview::Overview). Every name, label
//! and log in it may be a stranger's, so each passes through `text` on its way out.

/// Appends formatted text to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        use std::fmt::Write as _;
        let _ = write!($out, $($format)*);
    }};
}

mod gallery;
mod listing;
pub mod page;
mod run;
mod sections;
mod svg;
mod sweep;
mod terminal;
#[cfg(test)]
mod tests;
mod text;

pub use gallery::figures;
pub use page::html;
pub use terminal::summary;
