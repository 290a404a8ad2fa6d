//! Monitors and emitted observers agree with a direct reading of a formula on the whole trace.

use super::*;
use crate::interpret::{Exit, Interpreter};
use crate::machine::{LIMIT, Monitor, TIME, Watching};

/// It wanders, and now and then deadlocks.
const WALKER: &str = "module m x : [0..3]; dead : bool;
    [] !dead -> 0.44 : (x'=mod(x+1,4)) + 0.3 : (x'=mod(x+3,4)) + 0.2 : (x'=mod(x+2,4))
              + 0.06 : (dead'=true);
    endmodule";

type Atom = (&'static str, fn(u64) -> bool);

const ATOMS: [Atom; 4] =
    [("x=0", |x| x == 0), ("x<3", |x| x < 3), ("x>=2", |x| x >= 2), ("x!=1", |x| x != 1)];

enum Formula {
    Atom(usize),
    Not(Box<Self>),
    Join(&'static str, Box<[Self; 2]>),
    Next(Box<Self>),
    /// `F` and `G` ignore their first operand.
    Bounded {
        op: char,
        in_steps: bool,
        low: f64,
        high: f64,
        operands: Box<[Self; 2]>,
    },
}

/// The value of `x` and the time of entry, for each state.
type States = [(u64, f64)];

impl Formula {
    fn random(dice: &mut Dice, depth: usize, continuous: bool) -> Self {
        let operand = |dice: &mut Dice| {
            let depth = if dice.below(3) == 0 { 0 } else { depth - 1 };
            Self::random(dice, depth, continuous)
        };
        match if depth == 0 { 0 } else { 1 + dice.below(9) } {
            0 => Self::Atom(dice.below(ATOMS.len())),
            1 => Self::Not(Box::new(operand(dice))),
            2 | 3 => Self::Join(
                dice.one_of(&["&", "|", "=>", "<=>"]),
                Box::new([operand(dice), operand(dice)]),
            ),
            4 => Self::Next(Box::new(operand(dice))),
            _ => {
                let in_steps = !continuous || dice.below(2) == 0;
                let unit = if in_steps { 1.0 } else { 0.75 };
                let low = unit * dice.one_of(&[0.0, 0.0, 0.0, 0.0, 1.0, 2.0]);
                let (op, high) = (
                    dice.one_of(&['F', 'F', 'G', 'G', 'U', 'W', 'R']),
                    low + unit * dice.below(5) as f64,
                );
                Self::Bounded {
                    op,
                    in_steps,
                    low,
                    high,
                    operands: Box::new([operand(dice), operand(dice)]),
                }
            }
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Atom(atom) => format!("({})", ATOMS[*atom].0),
            Self::Not(inner) => format!("(!{})", inner.text()),
            Self::Join(op, sides) => format!("({} {op} {})", sides[0].text(), sides[1].text()),
            Self::Next(inner) => format!("(X {})", inner.text()),
            Self::Bounded { op, in_steps, low, high, operands } => {
                let left = if matches!(op, 'F' | 'G') { String::new() } else { operands[0].text() };
                let mark = if *in_steps { "#" } else { "" };
                let bound = if *low == 0.0 {
                    format!("<={mark}{high}")
                } else {
                    format!("[{mark}{low},{high}]")
                };
                format!("({left} {op}{bound} {})", operands[1].text())
            }
        }
    }

    fn holds(&self, states: &States, at: usize) -> bool {
        match self {
            Self::Atom(atom) => ATOMS[*atom].1(states[at].0),
            Self::Not(inner) => !inner.holds(states, at),
            Self::Join(op, sides) => {
                match (*op, sides[0].holds(states, at), sides[1].holds(states, at)) {
                    ("&", a, b) => a && b,
                    ("|", a, b) => a || b,
                    ("=>", a, b) => !a || b,
                    (_, a, b) => a == b,
                }
            }
            Self::Next(inner) => inner.holds(states, at + 1),
            Self::Bounded { op, in_steps, low, high, operands } => {
                let [a, b] = [0, 1].map(|side| move |i: usize| operands[side].holds(states, i));
                let since =
                    |i: usize| if *in_steps { (i - at) as f64 } else { states[i].1 - states[at].1 };
                let until = |hold: &dyn Fn(usize) -> bool, goal: &dyn Fn(usize) -> bool| {
                    (at..).take_while(|&i| since(i) <= *high).any(|i| {
                        // If the window opens during a state, `hold` must last until it does.
                        let counts = since(i) >= *low || since(i + 1) > *low && hold(i);
                        counts && goal(i) && (at..i).all(hold)
                    })
                };
                match op {
                    'F' => until(&|_| true, &b),
                    'G' => !until(&|_| true, &|i| !b(i)),
                    'U' => until(&a, &b),
                    'W' => !until(&|i| !b(i), &|i| !a(i) && !b(i)),
                    _ => !until(&|i| !a(i), &|i| !b(i)),
                }
            }
        }
    }
}

/// A deadlock repeats, each time for longer than any bound.
fn trace(simulator: &Simulator, seed: u64) -> Vec<(u64, f64)> {
    let (machine, mut walk) = (&simulator.machine, start(simulator, &[], seed).unwrap());
    let (mut states, mut interpreter) = (Vec::<(u64, f64)>::new(), Interpreter::default());
    walk.state[LIMIT] = u64::MAX;
    while states.len() < 80 {
        states.push((walk.state[machine.variables[0].slot], walk.double(TIME)));
        if interpreter.step(machine, &mut walk).unwrap() == Some(Exit::Stuck) {
            walk.state[TIME] = (walk.double(TIME) + 1000.0).to_bits();
        }
    }
    states
}

/// The verdict on a path, and the steps that it took.
fn end(simulator: &mut Simulator, parameters: &[f64], seed: u64) -> (Value, u64) {
    let mut walk = start(simulator, parameters, seed).unwrap();
    simulator.run(&mut walk, &Unwatched).unwrap();
    (simulator.machine.output(0, &walk), walk.steps())
}

/// It always holds, and a formula that is joined to it has no automaton.
const ENDLESS: &str = "(true | (G<=#90 (F[#20,30] x=0)))";

fn has_automaton(simulator: &Simulator) -> bool {
    let kind = &simulator.machine.watchers[0].kind;
    !matches!(kind, Watching::Formula { monitor: Monitor::Rewriting, .. })
}

#[test]
fn monitors_and_observers_agree_with_a_direct_reading() {
    let (mut verdicts, mut observed, mut automata) = ([0, 0], 0, 0);
    for (kind, continuous) in [("dtmc", false), ("ctmc", true)] {
        let model = format!("{kind} {WALKER}");
        let tracer = open(&Spec { compile: false, ..spec(&model, &["F<=#1000 false"]) }).unwrap();
        let traces: Vec<_> = (0..25).map(|seed| trace(&tracer, seed)).collect();
        for round in 0..rounds(200) {
            let formula =
                Formula::random(&mut Dice::new(round), 1 + round as usize % 3, continuous);
            let (text, compile) = (formula.text(), round % 8 == 0);
            let mut monitor = open(&Spec { compile, ..spec(&model, &[&text]) }).unwrap();
            automata += u64::from(has_automaton(&monitor));
            let joined = format!("{text} & {ENDLESS}");
            let mut rewriting = open(&Spec { compile, ..spec(&model, &[&joined]) }).unwrap();
            assert!(!has_automaton(&rewriting));
            let mut observer = crate::emit::write(&monitor.machine).ok().map(|file| {
                let observer = Some(Text::new("o.obs", &file));
                let spec = Spec { compile, observer, ..spec(&model, &["P=? [ F holds ]"]) };
                (open(&spec).unwrap_or_else(|error| panic!("{error}")), file)
            });
            observed += u64::from(observer.is_some());
            for (seed, states) in (0..).zip(&traces) {
                let expected = formula.holds(states, 0);
                verdicts[usize::from(expected)] += 1;
                let ends =
                    [&mut monitor, &mut rewriting].map(|simulator| end(simulator, &[], seed));
                assert_eq!(ends[0], ends[1], "{kind} {text} {seed}");
                assert_eq!(ends[0].0, expected.into(), "{kind} {text} {seed}");
                if let Some((observer, file)) = &mut observer {
                    assert_eq!(
                        path(observer, seed).unwrap()[0],
                        expected.into(),
                        "{kind} {seed}\n{file}"
                    );
                }
            }
        }
    }
    assert!(verdicts[0] > 2000 && verdicts[1] > 2000 && observed > 150, "{verdicts:?} {observed}");
    assert!(automata > 2 * rounds(200) * 9 / 10, "only {automata} formulas were compiled");
}

#[test]
fn a_path_stops_as_soon_as_its_formula_is_decided() {
    let model = "dtmc module m x : [0..1000]; [] x<1000 -> (x'=x+1); endmodule";
    for (formula, steps) in
        [("F<=#900 (x>2 & (G<=#3 x>4))", 8), ("G<=#900 (x=4 => (F<=#2 x=9))", 6)]
    {
        let mut simulator = open(&spec(model, &[formula])).unwrap();
        assert_eq!(end(&mut simulator, &[], 0).1, steps, "{formula}");
    }
}

/// Bounds that are long, absent or set by each trial, which the random formulas lack.
#[test]
fn the_common_patterns_are_compiled_and_agree_with_rewriting() {
    let requests = (0..4).map(|x| format!("(x={x} => (F<={} x!={x}))", 4 + x));
    let requests = format!("G<=20 ({})", requests.collect::<Vec<_>>().join(" & "));
    let visits = (1..=20).map(|n| format!("(F[{n},{}] x={})", n + 9, n % 2));
    let visits = visits.collect::<Vec<_>>().join(" & ");
    for formula in [
        "G<=30 (x=1 => (F<=K x=2))",
        "G<=30 (x=1 => (x>0 U<=K x=2))",
        "G[K,20] (x=1 => (X x!=3))",
        "F<=40 (x=1 & (X<=#1 F<=15 (x=3 & (X x=3 | dead))))",
        "F<=40 (G<=K x>0)",
        "F[15,40] (x=0 & (F<=3 (x=1 & (F<=3 x=2))))",
        "G<=25 (F<=14 (G<=#2 x>0))",
        "(F<=K x=1) U<=30 (G<=4 x>0)",
        "G (x=1 => (F x=2))",
        "F G x>1",
        "(x<3 U x=2) U (x=3 & (X x=1))",
        "(G F x=0) <=> (x!=2 W x=3)",
        &requests,
        &visits,
    ] {
        for kind in ["dtmc", "ctmc"] {
            let model =
                format!("{kind} const int K; {}", WALKER.replace("0.06", "0.05 : true + 0.01"));
            let [mut compiled, mut rewriting] = ["true", ENDLESS].map(|other| {
                let spec = spec(&model, &[&format!("({formula}) & {other}")]);
                open(&Spec { inputs: vec!["K".into()], compile: other == "true", ..spec }).unwrap()
            });
            assert!(has_automaton(&compiled), "{kind} {formula}");
            let mut verdicts = Vec::new();
            for seed in 0..rounds(150) {
                let bound = [(seed % 12) as f64];
                let found = end(&mut compiled, &bound, seed);
                assert_eq!(found, end(&mut rewriting, &bound, seed), "{kind} {formula} {seed}");
                verdicts.push(found.0);
            }
            let is_varied = [true, false].iter().all(|&is| verdicts.contains(&is.into()));
            assert!(is_varied, "{kind} {formula} is always {}", verdicts[0]);
        }
    }
}
