//! What is refused, and in which words.

use super::agreement::Author;
use super::*;

#[track_caller]
fn check(model: &str, property: &str, words: &[&str]) {
    for compile in [true, false] {
        let spec = Spec { compile, ..spec(model, &[property]) };
        let error = open(&spec).and_then(|mut simulator| path(&mut simulator, 0)).unwrap_err();
        assert!(words.iter().all(|words| error.contains(words)), "{words:?} is not in\n{error}");
    }
}

fn module(kind: &str, commands: &str) -> String {
    format!("{kind}\nmodule m\n  x : [0..3];\n  {commands}\nendmodule\n")
}

#[test]
fn a_fault_shows_its_state_and_its_command() {
    for (kind, command, message, state) in [
        ("dtmc", "[] true -> (x'=x+1);", "sets `x` to 4, out of its range [0..3]", "x=3"),
        ("dtmc", "[] true -> 1-x/9 : (x'=1);", "sum to 0.888", "x=1"),
        ("ctmc", "[] true -> 1-2*x : (x'=1);", "is negative: -1", "x=1"),
        ("ctmc", "[] true -> 1/x : (x'=1);", "rate is inf", "x=0"),
        ("dtmc", "[] x*2000000000>=0 -> (x'=x+1);", "overflow", "x=2"),
        ("dtmc", "[] true -> (x'=mod(3,x));", "positive modulus", "x=0"),
    ] {
        check(
            &module(kind, command),
            "P=? [ F<=#9 false ]",
            &[message, state, "m.pm:4:3", command],
        );
    }
}

#[test]
fn a_mistake_in_a_model_points_at_its_line() {
    for (command, message) in [
        ("[] x<3 -> (x'=x+1)", "expected `;`"),
        ("[] x -> true;", "expected a bool, but this is an int"),
        ("[] true -> (x'=x/2);", "use `floor(...)`"),
        ("[] xx<3 -> true;", "did you mean `x`?"),
        ("[] true -> x'=1;", "an update is written like"),
        ("y : [2..1];", "this range is empty"),
    ] {
        check(&module("dtmc", command), "P=? [ F x=3 ]", &[message, "m.pm:4:"]);
    }
    let undefined = format!("const int N;\n{}", module("dtmc", "[] x<N -> true;"));
    check(&undefined, "P=? [ F x=3 ]", &["`N` has no value", "--const N=..."]);
}

#[test]
fn what_sampling_cannot_answer_is_refused_by_name() {
    for (kind, name) in [("mdp", "an MDP"), ("pta", "timed automaton"), ("", "reads it as an MDP")]
    {
        check(&module(kind, ""), "P=? [ F x=3 ]", &[name]);
    }
    for (property, name) in [
        ("S=? [ x=3 ]", "steady-state"),
        ("R=? [ S ]", "steady-state"),
        ("R=? [ F (x=1 & (X x=2)) ]", "a reward until a path formula"),
        ("R=? [ x<2 U x=2 ]", "a reward until a path formula"),
        ("P=? [ F P>0.5 [ X x=1 ] ]", "a nested `P`"),
        ("filter(max, P=? [ F x=1 ])", "a `filter`"),
    ] {
        check(&module("dtmc", ""), property, &[name]);
    }
    check(
        &(module("dtmc", "") + "init x>1 endinit"),
        "P=? [ F x=3 ]",
        &["several states", "x=2", "x=3"],
    );
}

#[test]
fn deep_and_explosive_texts_are_refused() {
    let deep = format!("[] {}true{} -> true;", "(".repeat(5000), ")".repeat(5000));
    check(&module("dtmc", &deep), "x=0", &["nested more than"]);
    check(&module("dtmc", &format!("[] x{}=0 -> true;", "*x".repeat(5000))), "x=0", &["deep"]);
    let doubling: String = (1..60).map(|n| format!("formula f{n} = f{0}+f{0};\n", n - 1)).collect();
    let model = format!("formula f0 = x;\n{doubling}{}", module("dtmc", "[] f59>0 -> true;"));
    let error = open(&spec(&model, &["x=0"])).err().unwrap();
    assert!(error.contains("once expanded"), "{error}");
}

#[test]
fn mangled_texts_never_panic() {
    const BITS: [&str; 24] = [
        "(",
        ")",
        "[",
        "]",
        "'",
        "\"",
        ";",
        "->",
        "..",
        "-",
        "!",
        "é",
        "0",
        "2147483647",
        "1e308",
        "/0",
        " F ",
        " U<=",
        "#",
        " init ",
        " endmodule ",
        "true",
        " deadlock ",
        "/*",
    ];
    let mut ran = 0;
    for round in 0..rounds(300) {
        let mut author = Author::new(round);
        let constants = vec![("K".into(), 3.0.into()), ("q".into(), 0.3.into())];
        let mut spec =
            Spec { inputs: Vec::new(), constants, compile: round % 4 == 0, ..author.spec() };
        let dice = &mut author.dice;
        let text = match (dice.below(3), &mut spec.observer) {
            (0, Some(observer)) => &mut observer.text,
            (1, _) => &mut spec.properties[0].1.text,
            _ => &mut spec.model.text,
        };
        for _ in 0..=dice.below(2) {
            let start = text.floor_char_boundary(dice.below(text.len() + 1));
            let end = text.floor_char_boundary(start + dice.below(3));
            text.replace_range(
                start..end,
                if dice.below(3) == 0 { "" } else { dice.one_of(&BITS) },
            );
        }
        ran += u64::from(open(&spec).and_then(|mut simulator| path(&mut simulator, 0)).is_ok());
    }
    assert!(ran > 10, "only {ran} mangled models ran");
}
