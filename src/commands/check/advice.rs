//! Turns a stage's advice, which names the keys of a pipeline, into advice for `check`.

use oddsmill_base::report::Report;

/// A phrase of a stage's warning, and what `check` says in its place. A key keeps the words around
/// it, since a property may have the same name.
const PHRASES: &[(&str, &str)] = &[
    ("`max_trials`", "`--max-trials`"),
    ("use `half_width`", "use `--half-width`"),
    ("widen `margin`", "widen `--margin`"),
    ("the `split` stage", "`--rare`"),
    ("Raise `budget`", "Raise `--budget`"),
    ("raise `budget`", "raise `--budget`"),
    ("or `budget`", "or `--budget`"),
    ("a `score`", "a `--score`"),
    ("remove `levels`", "remove `--levels`"),
    ("Let them run longer", "Raise `--max-steps`"),
    ("left the value undecided or missing", "were still undecided at `--max-steps`"),
    (" Declare a `range` for an interval that allows for them.", ""),
    (", or declare a `range`", ""),
    (", declare a `range`, or ask for `quantiles`", ""),
];

pub fn reword(report: &mut Report, is_kept: bool) {
    for warning in &mut report.warnings {
        PHRASES.iter().for_each(|(key, flag)| *warning = warning.replace(key, flag));
    }
    let replay = report.sentences.iter_mut().find(|it| it.starts_with("`oddsmill replay"));
    if let Some(sentence) = replay.filter(|_| !is_kept) {
        *sentence = "Keep the run with `--out DIR` to replay a path that reached it.".to_owned();
    }
    // A share of a chance near 1 says little about how near.
    let is_relative = report.entry["target"]["relative_error"].is_number();
    let misses = report.entry["trials"].as_u64().zip(report.entry["successes"].as_u64());
    if is_relative && misses.is_some_and(|(trials, hits)| 50 * (trials - hits) < trials) {
        let hint = "To learn how near to 1 it is, ask for the chance of the opposite.";
        report.sentences.push(hint.to_owned());
    }
}
