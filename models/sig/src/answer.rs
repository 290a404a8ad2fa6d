//! Answers the questions of an `infer` stage.

use oddsmill_base::inference::{Answer, Best, Inference, Marginal, Query, Wanted};
use oddsmill_base::model::Watch;
use oddsmill_base::{Diagnostic, Name, Problems, Value};

use crate::calculus::hybrid::{Hybrid, solutions};
use crate::cancel;
use crate::draw::{Source, default_outputs};
use crate::evidence::variables;
use crate::exact::{IMPOSSIBLE, Messages, Mode, Table, TooWide, Tree, UNKNOWN, Var};
use crate::language::syntax::Expr;
use crate::language::{Array, Fallible, Machine};
use crate::subject::{Subject, gaps, strictly, value};

/// A longer array is assigned as JSON text. As a tree of values, which a run copies and stores
/// several times, it would cost more than finding it did.
const LONG: usize = 100_000;

impl Inference for Subject {
    fn parameters(&self) -> Vec<Name> {
        self.settable().map(|(word, _)| word.text.clone()).collect()
    }

    fn variables(&self) -> Vec<Name> {
        self.system().scope.variables().cloned().collect()
    }

    fn check(&self, query: &Query, problems: &Problems) {
        match self.machine(&query.parameters) {
            Ok(mut machine) => {
                let mistakes = problems.count();
                self.observe(&mut machine, &query.evidence, problems);
                if problems.count() == mistakes || !matches!(query.marginals, Wanted::All) {
                    self.questions(&mut machine, query, problems);
                }
            }
            Err(problem) => problems.add(self.in_context(*problem, &query.parameters)),
        }
    }

    fn answer(&self, query: &Query) -> Result<Answer, Diagnostic> {
        self.solve(query).map_err(|problem| self.in_context(*problem, &query.parameters))
    }

    fn answer_watched(
        &self,
        query: &Query,
        watch: &dyn Watch,
    ) -> Option<Result<Answer, Diagnostic>> {
        cancel::watched(watch, || self.answer(query))
    }
}

impl Subject {
    /// The variables whose marginals are wanted, and the events.
    fn questions(
        &self,
        machine: &mut Machine,
        query: &Query,
        problems: &Problems,
    ) -> (Vec<Var>, Vec<Expr>) {
        let (system, mut ranges) = (self.system(), Vec::new());
        match &query.marginals {
            Wanted::None => {}
            Wanted::All => ranges.extend(
                system
                    .visible
                    .iter()
                    .filter_map(|r| problems.note(machine.variables(r).map_err(|p| *p))),
            ),
            Wanted::These(nodes) => {
                ranges.extend(
                    nodes.iter().filter_map(|node| variables(machine, system, node, problems)),
                );
            }
        }
        // A system that is too long has been refused, and its variables are not to be listed.
        ranges.retain(|_| machine.admit(0, &system.name.place).is_ok());
        let events =
            query.events.iter().filter_map(|node| self.program.expression(system, node, problems));
        (ranges.into_iter().flatten().collect(), events.collect())
    }

    fn solve(&self, query: &Query) -> Fallible<Answer> {
        let mut machine = self.machine(&query.parameters)?;
        let (hybrid, tally) = self.hybrid(&mut machine, &query.evidence)?;
        let (wanted, events) = strictly(|problems| self.questions(&mut machine, query, problems))?;

        let too_wide = |machine: &Machine, wide| machine.layout.too_wide(wide, self.memory);

        // The likeliest state needs every variable in the tree. Otherwise most may be summed away.
        let tree = match query.best {
            true => hybrid
                .weighted(&hybrid.graph)
                .and_then(|g| Tree::new(&g, &hybrid.random, self.memory)),
            false => hybrid.tree(&hybrid.graph, &wanted),
        };
        let tree = tree.map_err(|wide| too_wide(&machine, wide))?;
        let mut messages = tree.run(Mode::Sum);
        let log_evidence = messages.log_weight;
        if log_evidence == IMPOSSIBLE {
            drop((tree, messages));
            return Err(self.contradiction(&query.parameters, &query.evidence));
        }
        let chances = posteriors(&tree, &mut messages, &wanted, hybrid.states.len());
        let heaviest = query.best.then(|| {
            let (messages, mut states) =
                (tree.rerun(Mode::Max, std::mem::take(&mut messages)), hybrid.states.clone());
            tree.best(&messages, &mut states);
            (messages.log_weight, states)
        });
        drop((tree, messages));

        let marginal =
            |(&variable, chances)| marginal(&machine, &hybrid, variable, chances, log_evidence);
        let marginals: Result<_, _> = wanted.iter().zip(chances).map(marginal).collect();

        let mut answer = Answer {
            log_evidence,
            observed: tally.observed,
            marginals: marginals.map_err(|wide| too_wide(&machine, wide))?,
            events: events
                .iter()
                .map(|e| event(&mut machine, &hybrid, e, log_evidence))
                .collect::<Fallible<_>>()?,
            best: heaviest
                .map(|(log, states)| self.best(&mut machine, &hybrid, log, states))
                .transpose()?,
            warnings: [&self.program.warnings[..], &tally.warnings].concat(),
            log_total_weight: None,
        };
        if query.total_weight {
            drop(hybrid);
            let mut machine = self.machine(&query.parameters)?;
            let total = self.prior(&mut machine)?.log_weight();
            answer.log_total_weight = Some(total.map_err(|wide| too_wide(&machine, wide))?);
        }
        Ok(answer)
    }

    fn best(
        &self,
        machine: &mut Machine,
        hybrid: &Hybrid,
        log_weight: f64,
        mut states: Vec<u32>,
    ) -> Fallible<Best> {
        let mut free = Vec::new();
        if hybrid.has_free() {
            let visible =
                self.system().visible.iter().map(|reference| machine.variables(reference));
            let visible: Vec<_> = visible.collect::<Fallible<_>>()?;
            let sets = solutions(&hybrid.free_relations(), &hybrid.free, &states, self.memory);
            for (variable, set) in
                sets.map_err(|wide| machine.layout.too_wide(wide, self.memory))?
            {
                if let [only] = set[..] {
                    states[variable as usize] = only;
                } else if visible.iter().any(|range| range.contains(&variable)) {
                    let domain = &machine.layout.array(variable).domain;
                    let values = set.iter().map(|&state| domain.get(state).to_value(&self.program));
                    free.push((machine.layout.name(variable), values.collect()));
                }
            }
        }
        let mut assignment = Vec::new();
        for (name, expr) in default_outputs(self.system()) {
            if let Source::Array(array) = Source::of(machine, &expr)? {
                assignment.push((name, self.assigned(&array, &states)));
            }
        }
        Ok(Best { log_weight, assignment, free })
    }

    /// An array's entry of the likeliest assignment.
    fn assigned(&self, array: &Array, states: &[u32]) -> Value {
        let is_long = array.variables().len() > LONG;
        if let (true, &[extent]) = (is_long, &array.extents[..])
            && let Some(gaps) = gaps(extent)
        {
            let json = |value: Value| value.to_json().to_string();
            let labels: Vec<String> =
                array.domain.values().map(|v| json(v.to_value(&self.program))).collect();
            let (mut text, undecided) =
                (format!("[{}", "null,".repeat(gaps)), json(Value::Undecided));
            for variable in array.variables() {
                text += labels.get(states[variable as usize] as usize).unwrap_or(&undecided);
                text.push(',');
            }
            text.replace_range(text.len() - 1.., "]");
            return text.as_str().into();
        }
        let value = value(array, &self.program, &|variable| states[variable as usize]);
        // A network's states are names, even those that are numerals.
        if is_long || self.is_network { value.to_string().as_str().into() } else { value }
    }
}

/// The distribution of each wanted variable that is in the tree. It is empty for the others.
fn posteriors(tree: &Tree, messages: &mut Messages, wanted: &[Var], count: usize) -> Vec<Vec<f64>> {
    if wanted.is_empty() {
        return Vec::new();
    }
    let (mut firsts, mut found) = (vec![usize::MAX; count], vec![Vec::new(); wanted.len()]);
    wanted.iter().enumerate().rev().for_each(|(at, &variable)| firsts[variable as usize] = at);
    tree.marginals(messages, &mut |variable, weights| {
        if let Some(chances) = found.get_mut(firsts[variable as usize]) {
            let total: f64 = weights.iter().sum();
            chances.extend(weights.iter().map(|weight| weight / total));
        }
    });
    wanted.iter().map(|&variable| found[firsts[variable as usize]].clone()).collect()
}

/// The logs of the lower and upper probabilities of an event.
fn bounds(
    hybrid: &Hybrid,
    scope: &[Var],
    event: Table,
    log_evidence: f64,
) -> Result<[f64; 2], TooWide> {
    Ok(hybrid.bounds(scope, event)?.map(|log_weight| (log_weight - log_evidence).min(0.0)))
}

fn event(
    machine: &mut Machine,
    hybrid: &Hybrid,
    expr: &Expr,
    log_evidence: f64,
) -> Fallible<[f64; 2]> {
    machine.refuel();
    let ((scope, table), steps) = machine.condition(expr, 0.0)?;
    let extended = (!steps.is_empty()).then(|| hybrid.extended(machine.layout.sizes(), steps));
    bounds(extended.as_ref().unwrap_or(hybrid), &scope, table, log_evidence)
        .map_err(|wide| machine.layout.too_wide(wide, machine.memory).or_at(&expr.place).into())
}

fn marginal(
    machine: &Machine,
    hybrid: &Hybrid,
    variable: Var,
    chances: Vec<f64>,
    log_evidence: f64,
) -> Result<Marginal, TooWide> {
    let (domain, fixed) =
        (&machine.layout.array(variable).domain, hybrid.states[variable as usize]);
    let state = |state: u32| {
        let chance = match chances.get(state as usize) {
            Some(&chance) => [chance; 2],
            None if fixed != UNKNOWN => [f64::from(state == fixed); 2],
            None => {
                let is_it = Table::from_fn(vec![domain.size()], |s| {
                    if s[0] == state { 0.0 } else { IMPOSSIBLE }
                });
                bounds(hybrid, &[variable], is_it, log_evidence)?.map(libm::exp)
            }
        };
        Ok((domain.label(state, &machine.program), chance))
    };
    let states = (0..domain.size()).map(state).collect::<Result<_, _>>()?;
    Ok(Marginal { variable: machine.layout.name(variable), states })
}
