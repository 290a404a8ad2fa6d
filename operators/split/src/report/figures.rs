//! The pictures of a `split` stage: the chance of each score, the replications, and a way to the event.

use oddsmill_base::format::{count, significant};
use oddsmill_base::report::{Axis, Figure, Grid, Mark, Plot};

use super::Findings;

/// With more levels than this, their dots would run together.
const MOST_DOTS: usize = 40;
const MOST_REPLICATIONS: usize = 1000;
const STORY_DIGITS: usize = 6;

impl Findings<'_> {
    pub(super) fn figures(&self) -> Vec<Figure> {
        [self.descent(), self.replications(), self.story()].into_iter().flatten().collect()
    }

    fn descent(&self) -> Option<Figure> {
        let points: Vec<[f64; 2]> =
            self.curve.iter().copied().filter(|point| point[1] > 0.0).collect();
        let [[first, _], .., [last, _]] = points[..] else { return None };
        let label = || "of reaching the score".to_owned();
        let mut marks = vec![Mark::Line { label: label(), points: points.clone() }];
        if points.len() <= MOST_DOTS {
            marks.push(Mark::Dots { label: label(), points, names: Vec::new() });
        }
        marks.extend(self.answer.map(|answer| Mark::Guide {
            label: "of the event".to_owned(),
            points: vec![[first, answer.estimate], [last, answer.estimate]],
        }));
        Some(Figure {
            title: "The chance of reaching each score".to_owned(),
            caption: "With a good score, the chance falls steadily to that of the event. A cliff \
                      is a stretch in which the score sees no progress."
                .to_owned(),
            plot: Plot::Xy { x: Axis::linear("score"), y: Axis::log("chance"), marks },
        })
    }

    fn replications(&self) -> Option<Figure> {
        let mean = self.answer.filter(|_| self.pool.len() > 1)?.estimate;
        let shown = (1..).zip(&self.pool.estimates).take(MOST_REPLICATIONS);
        let points: Vec<[f64; 2]> = shown.map(|(at, &it)| [f64::from(at), it]).collect();
        let ends = vec![[0.0, mean], [points.len() as f64, mean]];
        let mut caption = "The answer is their mean. If a few stand far above the rest, its \
                           interval may be too narrow."
            .to_owned();
        if points.len() < self.pool.len() {
            caption += &format!(" These are the first {}.", count(points.len() as u64));
        }
        let marks = vec![
            Mark::Dots { label: "one replication".to_owned(), points, names: Vec::new() },
            Mark::Guide { label: "mean".to_owned(), points: ends },
        ];
        Some(Figure {
            title: "What each replication found".to_owned(),
            caption,
            plot: Plot::Xy { x: Axis::linear("replication"), y: Axis::linear("chance"), marks },
        })
    }

    fn story(&self) -> Option<Figure> {
        let example = self.pool.example.as_ref().filter(|example| !example.story.is_empty())?;
        let rows = example.story.iter().map(|line| vec![rounded(line)]).collect();
        let member = self.nouns()[0];
        Some(Figure {
            title: "How the event happens".to_owned(),
            caption: format!(
                "A {member} of trial {} that reached it. Long fractions are rounded.",
                example.trial
            ),
            plot: Plot::Grid(Grid { header: vec![member.to_owned()], rows }),
        })
    }
}

/// A line with its long fractions shortened.
fn rounded(line: &str) -> String {
    let is_in_word = |letter: char| letter.is_alphanumeric() || "._".contains(letter);
    let shorten = |piece: &str| {
        let word = piece.trim_end_matches(|letter| !is_in_word(letter));
        let is_long = word.split_once('.').is_some_and(|(_, places)| places.len() > STORY_DIGITS);
        match word.parse::<f64>() {
            Ok(number) if is_long => significant(number, STORY_DIGITS) + &piece[word.len()..],
            _ => piece.to_owned(),
        }
    };
    line.split_inclusive(|letter| !is_in_word(letter)).map(shorten).collect()
}

/// The fewest digits, from four up, that tell each of these rising scores from the next.
pub(super) fn digits_that_differ(scores: &[f64]) -> usize {
    let differ = |&digits: &usize| {
        scores.windows(2).all(|pair| significant(pair[0], digits) != significant(pair[1], digits))
    };
    (4..17).find(differ).unwrap_or(17)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_story_loses_only_the_far_digits_of_fractions() {
        assert_eq!(
            rounded(r#"seed: 590462056, x1 = -0.1844371797954388, {"t":2.123456789e-9,"p":0.25}"#),
            r#"seed: 590462056, x1 = -0.184437, {"t":2.123456789e-9,"p":0.25}"#
        );
    }

    #[test]
    fn close_levels_get_the_digits_that_tell_them_apart() {
        assert_eq!(digits_that_differ(&[1.0, 2.0]), 4);
        assert_eq!(digits_that_differ(&[0.99, 0.999_999, 0.999_999_99]), 6);
    }
}
