//! Rewrites what a path owes, given one more state: formula progression (Bacchus and Kabanza, 2000).

use super::{Formula, Node, Owed, Phase, Wait, Window};

/// Past either limit a rewrite gives up.
const MAX_DEPTH: usize = 600;
const MAX_WORK: usize = 1_000_000;

#[derive(Debug)]
pub(crate) struct TooLarge;

/// What a rewrite may need to know about the window of an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Question {
    /// Does it start at 0?
    StartsAtOnce,
    /// Does it end no sooner than it starts?
    Exists,
    /// Has it opened by the time that the next state is entered?
    Opens,
    /// Has it not yet closed by then?
    Outlasts,
}

/// All that a rewrite learns of a state.
pub(super) trait Sight {
    /// When an operator began. A later one is greater, and the default is the start of the path.
    type Since: Copy + Default + PartialOrd;

    fn atom(&mut self, atom: usize) -> bool;
    fn now(&self, window: &Window) -> Self::Since;
    fn ask(&mut self, question: Question, node: usize, window: &Window, since: Self::Since)
    -> bool;
}

type Rewritten<S> = Result<Owed<<S as Sight>::Since>, TooLarge>;

/// What is owed after the state in sight, and how many nodes were read to find that.
pub(super) fn rewrite<S: Sight>(
    formula: &Formula,
    owed: &Owed<S::Since>,
    sight: &mut S,
) -> Result<(Owed<S::Since>, usize), TooLarge> {
    let mut rewriter = Rewriter { formula, sight, assumed: Vec::new(), work: 0 };
    Ok((rewriter.owed(owed, 0)?, rewriter.work))
}

struct Rewriter<'a, S: Sight> {
    formula: &'a Formula,
    sight: &'a mut S,
    /// What may be taken as given in the part being rewritten. In `a & b`, `b` matters only where
    /// `a` holds; without this, what is owed would grow at every step.
    assumed: Vec<(Wait<S::Since>, bool)>,
    work: usize,
}

/// Whether `wait` must have the value `truth`, given that `given` has.
fn follows<S: PartialOrd>(wait: &Wait<S>, given: &Wait<S>, truth: bool) -> bool {
    if truth { given.implies(wait) } else { wait.implies(given) }
}

impl<S: Sight> Rewriter<'_, S> {
    fn owed(&mut self, owed: &Owed<S::Since>, depth: usize) -> Rewritten<S> {
        match owed {
            Owed::Known(_) => Ok(owed.clone()),
            Owed::Wait(wait) => self.wait(*wait, depth),
            Owed::Junction(all, parts) => {
                self.junction(*all, parts.len(), |this, part| this.owed(&parts[part], depth + 1))
            }
        }
    }

    fn node(&mut self, node: usize, wanted: bool, depth: usize) -> Rewritten<S> {
        self.wait(Wait { node, wanted, since: Default::default(), phase: Phase::Unread }, depth)
    }

    fn wait(&mut self, wait: Wait<S::Since>, depth: usize) -> Rewritten<S> {
        self.work += 1;
        if depth > MAX_DEPTH || self.work > MAX_WORK {
            return Err(TooLarge);
        }
        let (formula, wanted, depth) = (self.formula, wait.wanted, depth + 1);
        match &formula.0[wait.node] {
            Node::True => Ok(Owed::Known(wanted)),
            Node::Atom(atom) => Ok(Owed::Known(self.sight.atom(*atom) == wanted)),
            Node::Not(inner) => self.node(*inner, !wanted, depth),
            Node::Junction(all, nodes) => {
                self.junction(*all == wanted, nodes.len(), |this, part| {
                    this.node(nodes[part], wanted, depth)
                })
            }
            Node::Until { hold, goal, window } => self.until(wait, [*hold, *goal], window, depth),
        }
    }

    fn until(
        &mut self,
        wait: Wait<S::Since>,
        [hold, goal]: [usize; 2],
        window: &Window,
        depth: usize,
    ) -> Rewritten<S> {
        let Wait { node, wanted, phase, .. } = wait;
        let since = if phase == Phase::Unread { self.sight.now(window) } else { wait.since };
        let ask = |this: &mut Self, question| this.sight.ask(question, node, window, since);
        let is_open = match phase {
            Phase::Unread if !ask(self, Question::Exists) => return Ok(Owed::Known(!wanted)),
            Phase::Unread => ask(self, Question::StartsAtOnce),
            _ => phase == Phase::Open,
        };
        let goal_if = |this: &mut Self, counts: bool| match counts {
            true => this.node(goal, wanted, depth),
            false => Ok(Owed::Known(!wanted)),
        };
        let later = |this: &mut Self| {
            if !window.is_endless() && !ask(this, Question::Outlasts) {
                return Owed::Known(!wanted);
            }
            let opens = is_open || ask(this, Question::Opens);
            // With no end to the window, all that have opened are alike.
            let since = if opens && window.is_endless() { Default::default() } else { since };
            let phase = if opens { Phase::Open } else { Phase::Early };
            this.unless_assumed(Wait { node, wanted, since, phase })
        };
        // The goal counts now, or else `hold` holds and either the window opens during this very
        // state or the goal comes later.
        self.junction(!wanted, 2, |this, part| match part {
            0 => goal_if(this, is_open),
            _ => this.junction(wanted, 2, |this, part| match part {
                0 => this.node(hold, wanted, depth),
                _ => this.junction(!wanted, 2, |this, part| match part {
                    0 => {
                        let opens_now = !is_open && !window.in_steps && ask(this, Question::Opens);
                        goal_if(this, opens_now)
                    }
                    _ => Ok(later(this)),
                }),
            }),
        })
    }

    fn unless_assumed(&self, wait: Wait<S::Since>) -> Owed<S::Since> {
        let settled = self.assumed.iter().find(|(given, truth)| follows(&wait, given, *truth));
        settled.map_or(Owed::Wait(wait), |(_, truth)| Owed::Known(*truth))
    }

    fn junction(
        &mut self,
        all: bool,
        count: usize,
        mut part: impl FnMut(&mut Self, usize) -> Rewritten<S>,
    ) -> Rewritten<S> {
        let assumed = self.assumed.len();
        // Most junctions keep at most one part, and need no list.
        let (mut earlier, mut last) = (Vec::new(), None);
        for index in 0..count {
            let mut keep = |this: &mut Self, owed: Owed<S::Since>| {
                earlier.extend(last.take());
                if let Owed::Wait(wait) = owed {
                    earlier
                        .retain(|old| !matches!(old, Owed::Wait(old) if follows(old, &wait, all)));
                    this.assumed.push((wait, all));
                }
                last = Some(owed);
            };
            match part(self, index)? {
                Owed::Known(truth) if truth == all => {}
                decisive @ Owed::Known(_) => {
                    self.assumed.truncate(assumed);
                    return Ok(decisive);
                }
                Owed::Junction(same, parts) if same == all => {
                    parts.into_iter().for_each(|owed| keep(self, owed));
                }
                owed => keep(self, owed),
            }
        }
        self.assumed.truncate(assumed);
        Ok(match last {
            None => Owed::Known(all),
            Some(only) if earlier.is_empty() => only,
            Some(last) => {
                earlier.push(last);
                Owed::Junction(all, earlier)
            }
        })
    }
}
