//! Rewrites a formula at a state of a path, for the formulas that have no automaton.

use super::rewrite::{Question, Sight, TooLarge, rewrite};
use super::{Alarm, EARLY, Formula, Owed, Window};

/// A state of the path.
pub(crate) struct Position<'a> {
    pub state: &'a [u64],
    /// The slot that holds each atom.
    pub atoms: &'a [usize],
    pub step: f64,
    pub time: f64,
    /// When the next state is entered.
    pub next_time: f64,
}

impl Position<'_> {
    /// What is owed after this state, given what was owed before it. Until the alarm, a state with
    /// the same atoms would leave that as it is.
    pub fn progress(self, formula: &Formula, owed: &Owed) -> Result<(Owed, Alarm<f64>), TooLarge> {
        let mut reading = Reading { at: self, alarm: [f64::INFINITY; 2] };
        let (next, _) = rewrite(formula, owed, &mut reading)?;
        let alarm = if next == *owed { reading.alarm } else { [0.0; 2] };
        Ok((next, alarm))
    }
}

struct Reading<'a> {
    at: Position<'a>,
    /// The soonest that any question asked so far can have another answer.
    alarm: Alarm<f64>,
}

impl Sight for Reading<'_> {
    type Since = f64;

    fn atom(&mut self, atom: usize) -> bool {
        self.at.state[self.at.atoms[atom]] != 0
    }

    fn now(&self, window: &Window) -> f64 {
        if window.in_steps { self.at.step } else { self.at.time }
    }

    fn ask(&mut self, question: Question, _: usize, window: &Window, since: f64) -> bool {
        let [low, high] = window.ends(self.at.state);
        let lasted = if window.in_steps { self.at.step + 1.0 } else { self.at.next_time } - since;
        let (answer, turn) = match question {
            Question::StartsAtOnce => return low <= 0.0,
            Question::Exists => return low <= high,
            Question::Opens if window.in_steps => (low <= lasted, since + low - 1.0),
            Question::Opens => (low < lasted, since + low),
            Question::Outlasts => (lasted <= high, since + high),
        };
        let (alarm, turn) = match window.in_steps {
            true => (&mut self.alarm[0], turn),
            // What becomes of an operator that begins now depends on how long each state lasts.
            false if since == self.at.time => (&mut self.alarm[1], 0.0),
            false => (&mut self.alarm[1], turn * EARLY),
        };
        *alarm = alarm.min(turn);
        answer
    }
}
