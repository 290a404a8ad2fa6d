//! The meaning of models and properties, against answers worked out by hand.

use super::*;

#[track_caller]
fn check(model: &str, cases: &[(&str, f64)]) {
    let properties: Vec<&str> = cases.iter().map(|case| case.0).collect();
    let mut simulator = open(&spec(model, &properties)).unwrap_or_else(|error| panic!("{error}"));
    let paths: Vec<_> = (0..8000).map(|seed| path(&mut simulator, seed).unwrap()).collect();
    for (index, (property, exact)) in cases.iter().enumerate() {
        let values: Vec<f64> = paths.iter().map(|path| path[index].as_number().unwrap()).collect();
        assert_mean(&values, *exact, property);
    }
}

#[track_caller]
fn first(model: &str, properties: &[&str]) -> Vec<String> {
    let mut simulator = open(&spec(model, properties)).unwrap_or_else(|error| panic!("{error}"));
    path(&mut simulator, 0).unwrap().iter().map(Value::to_string).collect()
}

#[test]
fn operators_bind_and_round_as_in_prism() {
    for (expression, value) in [
        ("1+2*3-4/8", "6.5"),
        ("7-2-1", "4"),
        ("mod(-7,3)", "2"),
        ("round(-2.5)+ceil(-0.5)+floor(2.9)", "0"),
        ("func(max,1,7,3)", "7"),
        ("pow(2,10)+log(8,2)+2^3", "1035"),
        ("!1=2 & (false => false) ? 1 : 0", "1"),
        ("(true | false & false) ? 1 : 0", "1"),
        ("false ? 1 : true ? 2 : 3", "2"),
        ("1e2+.5", "100.5"),
        ("2^3^2", "512"),
        ("-2^2*3", "12"),
        ("4.0^-1", "0.25"),
        ("min(3)+max(0.5)", "3.5"),
    ] {
        let model =
            format!("dtmc module m x : bool; endmodule rewards true : {expression}; endrewards");
        assert_eq!(first(&model, &["R=? [ I=0 ]"]), [value], "{expression}");
    }
}

#[test]
fn a_dtmc_picks_evenly_among_every_combination_of_commands() {
    let model = "probabilistic
        module a x : [0..3]; [go] x=0 -> (x'=1); [go] x=0 -> 0.5 : (x'=2) + 0.5 : true; [] x=0 -> (x'=3); endmodule
        module b y : [0..2]; [go] y=0 -> (y'=1); [go] y=0 -> (y'=2); endmodule";
    check(model, &[("P=? [ X x=3 ]", 0.2), ("P=? [ X x=1 & y=2 ]", 0.2), ("P=? [ X x=0 ]", 0.2)]);
}

#[test]
fn synchronised_rates_multiply_and_a_deadlock_keeps_earning() {
    let model = "stochastic rate fast = 2;
        module a x : bool; [go] !x -> fast : (x'=true); endmodule
        module b y : bool; [go] !y -> 0.25 : (y'=true); endmodule
        rewards \"up\" x : 1; endrewards rewards \"once\" [go] true : 3; endrewards";
    let waiting = libm::exp(-1.0);
    check(
        model,
        &[
            ("P=? [ F<=2 x ]", 1.0 - waiting),
            ("P=? [ !x U>=2 x ]", waiting),
            ("P=? [ G[1,2] !deadlock ]", waiting),
            ("P=? [ F=2 y ]", 1.0 - waiting),
            ("R{\"up\"}=? [ C<=2 ]", 2.0 * waiting),
            ("R{\"up\"}=? [ I=2 ]", 1.0 - waiting),
            ("R{2}=? [ C<=2 ]", 3.0 * (1.0 - waiting)),
            ("R{\"once\"}=? [ C ]", 3.0),
            ("P=? [ true W false ]", 1.0),
        ],
    );
}

#[test]
fn renaming_reaches_into_formulas_and_a_system_block_composes() {
    let parts = "dtmc formula low = x<2;
        module a x : [0..2]; [tick] low -> (x'=x+1); endmodule
        module b = a [x=y] endmodule";
    assert_eq!(first(parts, &["P=? [ G x=y ]", "P=? [ F<=2 y=2 ]"]), ["true", "true"]);
    check(&format!("{parts} system a ||| b endsystem"), &[("P=? [ F<=2 y=2 ]", 0.25)]);
}

#[test]
fn rml_has_doubles_clocks_and_module_parameters() {
    let model = "ctmc
        module Part(const double speed) worn : bool; age : clock; level : double init 1;
          [] !worn -> speed : (worn'=true) & (level'=level/4);
        endmodule
        module left = Part(1) endmodule
        module right = Part(3) endmodule";
    check(
        model,
        &[
            ("P=? [ !left.worn U right.level=0.25 ]", 0.75),
            ("P=? [ X left.age>0.25 ]", libm::exp(-1.0)),
        ],
    );
}

#[test]
fn an_rml_instance_has_ranged_parameters_and_may_rename_its_neighbours() {
    let model = "dtmc global n : int init 7; const n0 = 1;
        module Runner(const N, [0..N] n0, bool fast, rate unused)
          [] n0<N & n0<=rival -> (n0'=n0+1);
        endmodule
        module a = Runner(n0+4, n0, true, 0.5) [rival=b.n0] endmodule
        module b = Runner(2, 0, false, 1) [rival=n] endmodule";
    let properties = ["a.n0=1 & b.n0=0 & a.fast & !b.fast", "P=? [ F G a.n0=3 & b.n0=2 ]"];
    assert_eq!(first(model, &properties), ["true", "true"]);
    let too_high = open(&spec(&model.replace("(2, 0,", "(2, 3,"), &["true"])).err().unwrap();
    assert!(too_high.contains("out of the variable's range") && too_high.contains("m.pm:6:"));
}

#[test]
fn rml_sampling_parameters_change_no_probability() {
    let model = "dtmc sampling const double lambda1;
        module m x : [0..2]; [] x=0 -> {lambda1} 0.25 : (x'=1) + {1/9} 0.75 : (x'=2); endmodule";
    check(model, &[("X x=1", 0.25)]);
}

#[test]
fn an_until_after_another_operator_is_read_as_its_own_checker_reads_it() {
    let model = "dtmc module m x : [0..9]; [] x<9 -> (x'=x+1); endmodule";
    let properties = ["F<=#5 x=4 U<=#1 x=5", "P=? [ F<=#5 x=4 U<=#1 x=5 ]"];
    assert_eq!(first(model, &properties), ["true", "false"]);
}

#[test]
fn a_trapped_path_is_decided_and_an_endless_one_is_not() {
    let ring = "dtmc module m x : [0..9] init 1; n : int;
        [] x=1 -> (x'=2); [] x=2 -> 0.5 : (x'=4) + 0.5 : (x'=6); [] x>2 -> (x'=2); endmodule
        rewards true : 1; endrewards";
    let properties = ["P=? [ F x=5 ]", "P=? [ G x>0 ]", "R=? [ F x=0 ]", "P=? [ F G x>1 ]"];
    assert_eq!(first(ring, &properties), ["false", "true", "inf", "true"]);
    let counter = "dtmc module m n : int; [] true -> 0.5 : (n'=n+1) + 0.5 : true; endmodule";
    assert_eq!(first(counter, &["P=? [ F n=-1 ]", "P=? [ F n=900000 ]"]), ["false", "undecided"]);
    let slow = "dtmc module m x : [0..60]; [] x<60 -> 0.5 : (x'=x+1) + 0.5 : (x'=0); endmodule";
    assert_eq!(first(slow, &["P=? [ F x=60 ]"]), ["undecided"]);
}

#[test]
fn an_init_block_with_one_state_sets_it() {
    let model = "dtmc module m x : [0..1000]; y : [-5..5]; b : bool; endmodule init x+y=1004 & y<5 & b endinit";
    assert_eq!(first(model, &["x=1000 & y=4 & b & \"init\""]), ["true"]);
}

#[test]
fn observers_run_in_order_after_each_step_and_keep_their_highest_score() {
    let observer = "observer o score : double init 0; decided : bool init false; seen : int;
        [] true -> (seen’=seen+1); [] seen<3 -> (score’=10*seen); [] seen=3 -> (score'=1) & (decided'=true);
        endobserver";
    let spec = spec("dtmc module m x : bool; [] !x -> (x'=true); endmodule", &["P=? [ X seen=1 ]"]);
    let spec = Spec { observer: Some(Text::new("o.obs", observer)), ..spec };
    assert_eq!(path(&mut open(&spec).unwrap(), 0).unwrap(), [true.into(), 20.0.into()]);
}

#[test]
fn a_property_is_chosen_from_a_file_whose_others_cannot_be_simulated() {
    let file = "S=? [ x=1 ]\n\"both\": P>0 [ F x=1 ] & P>0 [ X x=1 ];\n                filter(max, R=? [ S ], x=0)\nP=? [ F x=9 ]";
    let model = "dtmc module m x : [0..9]; [] x<9 -> (x'=x+1); endmodule";
    let property_file = Some(Text::new("m.props", file));
    let chosen = |names| open(&Spec { property_file: property_file.clone(), ..spec(model, names) });
    assert_eq!(path(&mut chosen(&["p4"]).unwrap(), 0).unwrap(), [true.into()]);
    assert!(chosen(&["both"]).err().unwrap().contains("an expression over `P`"));
    assert!(chosen(&[]).err().unwrap().contains("name the properties"));
}

#[test]
fn a_declare_header_makes_a_property_for_each_value() {
    let model = "dtmc module m x : [0..9]; [] x<9 -> (x'=x+1); endmodule";
    assert_eq!(first(model, &["declare K:=[2;6;2] end F<=#(K) x=4"]), ["false", "true", "true"]);
    let short = "declare K:=[3;4]; late:=[false;true] end F<=#(K) x=(late ? 4 : 3)";
    assert_eq!(first(model, &[short]), ["true", "false", "true", "true"]);
}
