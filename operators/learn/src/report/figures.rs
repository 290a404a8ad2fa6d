//! Pictures of the chain, of how the answers settled, and of where the paths started.

use oddsmill_base::format::{count, percent};
use oddsmill_base::report::{Axis, Categories, Figure, Mark, Plot, Series};

use super::{Findings, Progress, fields_label};
use crate::estimator::Chances;

const MAX_STATES: usize = 60;
const MAX_STARTS: usize = 30;
const MAX_ANSWERS: usize = 6;

impl Findings<'_> {
    pub(super) fn figures(&self, chain: &[Chances]) -> Vec<Figure> {
        let answers = (0..self.answers.len().min(MAX_ANSWERS)).filter(|_| self.history.len() > 1);
        let settling = answers.map(|reach| self.settling(reach));
        settling.chain([self.matrix(chain)]).chain(self.allocation()).chain(self.rounds()).collect()
    }

    fn settling(&self, reach: usize) -> Figure {
        let name = &self.question.reach[reach];
        let label = format!("estimate and {} interval", percent(self.question.confidence));
        // The first intervals are so wide that they would flatten the rest.
        let (last, least) = (self.history.len() - 1, self.counts.paths / 30);
        let high = |round: &Progress| round.reach[reach].1[1];
        let is_early = |round: &&Progress| {
            round.paths < least || high(round) > 5.0 * high(&self.history[last])
        };
        let early = self.history.iter().take_while(is_early).count();
        let rounds = self.history[early.min(last - 1)..].iter();
        let rounds = rounds.map(|round| (round.paths as f64, round.reach[reach]));
        let band = rounds.clone().map(|(paths, (_, [low, high]))| [paths, low, high]).collect();
        let line = rounds.map(|(paths, (estimate, _))| [paths, estimate]).collect();
        Figure {
            title: format!("The chance of {name}, round by round"),
            caption: "Each round learns from all the paths so far.".into(),
            plot: Plot::Xy {
                x: Axis::log("paths"),
                y: Axis::linear(format!("chance of reaching {name}")),
                marks: vec![
                    Mark::Band { label: label.clone(), points: band },
                    Mark::Line { label, points: line },
                ],
            },
        }
    }

    fn matrix(&self, chain: &[Chances]) -> Figure {
        let shown = largest(chain.len(), MAX_STATES, |state| self.counts.states[state].visits);
        let names: Vec<String> = shown.iter().map(|&state| self.state_label(state)).collect();
        let chance = |from: usize, to: usize| {
            chain[from].iter().find(|(next, _)| *next == to).map_or(f64::NAN, |found| found.1)
        };
        let cells = shown.iter().map(|&from| shown.iter().map(|&to| chance(from, to)).collect());
        let rest = part(shown.len(), chain.len(), "most visited");
        Figure {
            title: "The learned transitions".into(),
            caption: format!(
                "Each row is a state, and each cell the chance of a next one. An empty cell is a step that the chain never takes.{rest}"
            ),
            plot: Plot::Heat {
                x: Categories { label: "to state".into(), names: names.clone() },
                y: Categories { label: "from state".into(), names },
                legend: "chance".into(),
                cells: cells.collect(),
            },
        }
    }

    fn rounds(&self) -> Option<Figure> {
        let starts = &self.question.starts;
        let shown = largest(starts.len(), MAX_STARTS, |start| self.paths_from(start));
        let shares = |&start: &usize| {
            let mut before = [0, 0];
            let share = |round: &Progress| {
                let now = [round.started[start], round.paths];
                let before = std::mem::replace(&mut before, now);
                (now[0] - before[0]) as f64 / (now[1] - before[1]) as f64
            };
            self.history.iter().map(share).collect()
        };
        let ends = self.history.iter().map(|round| count(round.paths)).collect();
        let names = shown.iter().map(|&start| fields_label(&starts.record(start))).collect();
        (starts.len() > 1 && self.history.len() > 1).then(|| Figure {
            title: "The starts, round by round".into(),
            caption: format!(
                "Each column is a round, and shows how its paths were shared.{}",
                part(shown.len(), starts.len(), "most used")
            ),
            plot: Plot::Heat {
                x: Categories { label: "paths at the round's end".into(), names: ends },
                y: Categories { label: "start".into(), names },
                legend: "share of the round".into(),
                cells: shown.iter().map(shares).collect(),
            },
        })
    }

    fn allocation(&self) -> Option<Figure> {
        let starts = &self.question.starts;
        let shown = largest(starts.len(), MAX_STARTS, |start| self.paths_from(start));
        let series = |label: &str, share: &dyn Fn(usize) -> f64| Series {
            label: label.into(),
            values: shown.iter().map(|&start| (share(start), None)).collect(),
        };
        let used = |start| self.paths_from(start) as f64 / self.counts.paths as f64;
        (starts.len() > 1).then(|| Figure {
            title: "Where the paths started".into(),
            caption: format!(
                "The answers weigh each start as real life does, however often it ran.{}",
                part(shown.len(), starts.len(), "most used")
            ),
            plot: Plot::Ranked {
                axis: Axis::linear("share of all starts"),
                baseline: Some(0.0),
                names: shown.iter().map(|&start| fields_label(&starts.record(start))).collect(),
                series: vec![
                    series("in this run", &used),
                    series("in real life", &|s| starts.weights[s]),
                ],
            },
        })
    }
}

/// A sentence to add to a caption, if only some are drawn.
fn part(shown: usize, all: usize, which: &str) -> String {
    match shown < all {
        true => format!(" These are the {shown} {which} of {}.", count(all as u64)),
        false => String::new(),
    }
}

/// The positions of the `most` largest among `all`, in their own order.
fn largest(all: usize, most: usize, size: impl Fn(usize) -> u64) -> Vec<usize> {
    let mut positions: Vec<usize> = (0..all).collect();
    positions.sort_by_key(|&position| std::cmp::Reverse(size(position)));
    positions.truncate(most);
    positions.sort_unstable();
    positions
}
