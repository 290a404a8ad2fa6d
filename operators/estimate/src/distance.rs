//! How far an answer is from its target, and whether it can ever get there.

use libm::log;
use oddsmill_base::interval::binomial_sequence;
use oddsmill_base::summary::Tally;
use oddsmill_base::target::{Precision, Target};

use crate::method::{Answer, FEWEST_VALUES, Method, Quantity, Rule};
use crate::tally::{self, ROWS, UNKNOWN};

/// An asymptotic interval never has to wait for more values than this.
const MOST_VALUES_DEMANDED: f64 = 10_000.0;
/// The risk of giving up on a target that could have been met.
const RISK_OF_GIVING_UP: f64 = 1e-4;
/// An upper bound within this factor of the share of unknown values is not worth narrowing.
const NEARLY: f64 = 1.1;

#[derive(Clone, Copy, Debug)]
pub struct Distance {
    /// How many times the present trials it would take. The target is met at 1 or less.
    pub factor: f64,
    /// The trials without a value are too many for any number of others to make up for.
    pub is_blocked: bool,
    /// That is beyond doubt, and more trials would hardly narrow the interval.
    pub is_hopeless: bool,
}

impl Distance {
    pub const UNKNOWN: Self = Self { factor: f64::INFINITY, is_blocked: false, is_hopeless: false };
}

/// Whether trials have long given nothing but failures and undecided values.
pub fn is_blank(tally: &Tally) -> bool {
    tally::known(tally) == 0 && tally.count(ROWS) >= FEWEST_VALUES
}

impl Method {
    pub fn distance(&self, target: Target, tally: &Tally) -> Distance {
        let answer = self.answer(tally, Rule::Target);
        let unknown = tally.count(UNKNOWN) as f64 / tally.count(ROWS).max(1) as f64;
        let (Some(estimate), Some([low, high])) = (answer.estimate, answer.interval) else {
            let (is_blocked, is_hopeless) = (unknown == 1.0, is_blank(tally));
            return Distance { is_blocked, is_hopeless, ..Distance::UNKNOWN };
        };
        // The unknown values leave a stretch that no number of trials can narrow.
        let (centre, stretch) = self.range().map_or((estimate, 0.0), |[least, most]| {
            let (middle, reach) = ((least + most) / 2.0, (most - least) / 2.0);
            (estimate + unknown * (middle - estimate), unknown * reach)
        });
        // A standard error can be 0 by luck, so it is never taken below what the interval implies.
        let is_sequence = matches!(self.quantity, Quantity::Bounded(_)) && answer.guaranteed;
        let span = self.span() + if is_sequence { 2.0 } else { 0.0 };
        let standard_error = answer.standard_error.unwrap_or(0.0).max((high - low) / 2.0 / span);
        let half_width = (high - centre).max(centre - low);
        let excess = target.excess(Precision { estimate, standard_error, half_width });
        let at_best = Precision { estimate, standard_error: stretch / span, half_width: stretch };
        let fewest =
            || binomial_sequence(tally.count(UNKNOWN), tally.count(ROWS), RISK_OF_GIVING_UP)[0];
        let is_unseen = self.quantity == Quantity::Chance && estimate == 0.0;
        if is_unseen && half_width <= NEARLY * stretch {
            let estimate = binomial_sequence(0, tally::known(tally), RISK_OF_GIVING_UP)[1];
            if target.excess(Precision { estimate, ..at_best }) * fewest() >= unknown {
                return Distance { is_blocked: true, is_hopeless: true, ..Distance::UNKNOWN };
            }
        }
        let lasting = if stretch > 0.0 && estimate != 0.0 { target.excess(at_best) } else { 0.0 };
        if lasting >= 1.0 {
            let is_hopeless = excess - lasting <= 1.0 && lasting * fewest() >= unknown;
            return Distance { is_blocked: true, is_hopeless, ..Distance::UNKNOWN };
        }
        let root = (excess - lasting) / (1.0 - lasting);
        let floor = self.fewest_values(target, &answer) / tally::known(tally) as f64;
        Distance { factor: (root * root).max(floor), ..Distance::UNKNOWN }
    }

    fn fewest_values(&self, target: Target, answer: &Answer) -> f64 {
        // A sample of n may lack any outcome rarer than ln(2 / alpha) / n. One that is as far from
        // the mean as the mean is from zero must not move it by more than half a relative target.
        let unseen = match target {
            Target::RelativeError(share) | Target::RelativeHalfWidth(share) => {
                2.0 * log(2.0 / self.alpha) / share
            }
            Target::HalfWidth(_) => FEWEST_VALUES as f64 * log(2.0 / self.alpha) / log(2.0 / 0.05),
        };
        let demanded = match answer.moments {
            _ if answer.guaranteed => return 0.0,
            Some(moments) if moments.deviation == 0.0 => MOST_VALUES_DEMANDED,
            // Cochran's rule.
            Some(moments) => unseen.round().max(25.0 * moments.skewness * moments.skewness),
            None => 0.0,
        };
        demanded.clamp(FEWEST_VALUES as f64, MOST_VALUES_DEMANDED)
    }
}
