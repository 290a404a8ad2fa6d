//! Rewrites a path formula with `Until` as its only temporal operator.

use super::Builder;
use super::names::Scope;
use crate::expr::{Expr, Op, Type};
use crate::machine::{Flat, Monitor, Watching};
use crate::monitor::{Formula, Node, Window};
use crate::sources::{Checked, Span};
use crate::syntax::{Bound, Doubt, End, Form, Temporal, Term};

/// Makes a bound in continuous time strict. It changes no bound but 0, and only there does being
/// strict change a probability.
const INSTANT: f64 = 1e-300;

const LATE_NESTING: Doubt = Doubt {
    advice: "Check the meaning of",
    reading: "an inner bound counts from when a state was entered, which may be before the outer \
              bound starts. For \"`a` from time 5 to 6\", write `G[5,6] a`",
};

/// An atom that repeats one of the first so many is the same atom.
const MAX_SHARED: usize = 100;

#[derive(Default)]
struct Draft {
    formula: Formula,
    atoms: Vec<Expr>,
}

impl Draft {
    fn add(&mut self, node: Node) -> usize {
        self.formula.0.push(node);
        self.formula.0.len() - 1
    }

    fn atom(&mut self, atom: Expr) -> usize {
        let known = self.atoms.iter().take(MAX_SHARED).position(|other| *other == atom);
        self.atoms.extend(known.is_none().then_some(atom));
        self.add(Node::Atom(known.unwrap_or(self.atoms.len() - 1)))
    }

    fn not(&mut self, node: usize) -> usize {
        self.add(Node::Not(node))
    }

    fn choice(&mut self, condition: usize, then: usize, otherwise: usize) -> usize {
        let opposite = self.not(condition);
        let cases = [[condition, then], [opposite, otherwise]];
        let cases = cases.map(|both| self.add(Node::Junction(true, both.into())));
        self.add(Node::Junction(false, cases.into()))
    }

    /// Those of the nodes from `first` on.
    fn windows(&self, first: usize) -> impl Iterator<Item = &Window> {
        self.formula.0[first..].iter().filter_map(|node| match node {
            Node::Until { window, .. } => Some(window),
            _ => None,
        })
    }

    /// `node` as one `Until` over conditions, or the negation of one.
    fn flat(&self, node: usize, wanted: bool) -> Option<Flat> {
        match &self.formula.0[node] {
            Node::Not(inner) => self.flat(*inner, !wanted),
            Node::Until { hold, goal, window } => {
                let [hold, goal] =
                    [hold, goal].map(|&node| self.formula.condition(node, &self.atoms));
                let (hold, goal) = (hold?, goal?);
                Some(Flat { hold, goal, window: window.clone(), wanted })
            }
            _ => None,
        }
    }
}

fn steps(low: Expr, high: Expr) -> Window {
    Window { in_steps: true, low, high }
}

impl Builder<'_> {
    pub(super) fn add_formula(
        &mut self,
        name: &str,
        term: &Term,
        span: Span,
        scope: &Scope,
    ) -> Checked<usize> {
        let mut draft = Draft::default();
        let mut root = self.node(term, scope, &mut draft)?;
        if !term.temporal {
            let hold = draft.add(Node::True);
            root = draft.add(Node::Until {
                hold,
                goal: root,
                window: steps(Expr::int(0), Expr::int(0)),
            });
        }
        self.machine.timed |= draft.windows(0).any(|window| !window.in_steps);
        let unbounded = draft.windows(0).any(Window::is_endless);
        let flat = draft.flat(root, true);
        let blank = Watching::Formula { formula: Formula::default(), monitor: Monitor::Rewriting };
        let (index, _) = self.add_watcher(name, blank, draft.atoms, span)?;
        let monitor = match flat {
            Some(flat) => self.monitor_flat(index, flat),
            None => self.monitor_nested(index, &draft.formula),
        };
        let watcher = &mut self.machine.watchers[index];
        watcher.kind = Watching::Formula { formula: draft.formula, monitor };
        watcher.unbounded = unbounded;
        Ok(index)
    }

    fn node(&mut self, term: &Term, scope: &Scope, draft: &mut Draft) -> Checked<usize> {
        let terms = match &term.form {
            Form::Apply(_, terms) | Form::Temporal(_, _, terms) if term.temporal => terms,
            _ => {
                let atom = self.typed(term, Type::Bool, scope)?;
                return Ok(draft.atom(atom));
            }
        };
        if let Form::Apply(op, _) = term.form
            && !matches!(op, Op::Not | Op::And | Op::Or | Op::Iff | Op::If)
        {
            let help = "path formulas combine with `!`, `&`, `|`, `=>` and `<=>`";
            return Err(term.span.mistake("a temporal operator cannot stand here").help(help));
        }
        let (mut nodes, mut terms) = (Vec::new(), terms.iter().collect::<Vec<_>>());
        if let Form::Apply(op @ (Op::And | Op::Or), _) = term.form {
            // The fewer atoms a monitor has, the smaller it is, and the less often it runs.
            let conditions = terms.extract_if(.., |term| !term.temporal);
            let conditions = conditions.map(|term| self.typed(term, Type::Bool, scope));
            let conditions = conditions.collect::<Checked<Vec<_>>>()?;
            nodes.extend((!conditions.is_empty()).then(|| draft.atom(Expr::apply(op, conditions))));
        }
        let first_inner = draft.formula.0.len();
        for term in terms {
            nodes.push(self.node(term, scope, draft)?);
        }
        Ok(match &term.form {
            Form::Temporal(op, bound, _) => {
                let window = self.window(*op, bound, term.span, scope)?;
                let is_late = window.low.as_constant().is_none_or(|low| low > INSTANT);
                if is_late && !window.in_steps && draft.windows(first_inner).any(|it| !it.in_steps)
                {
                    let mut doubts = self.doubts.borrow_mut();
                    if !doubts.contains(&(term.span, LATE_NESTING)) {
                        doubts.push((term.span, LATE_NESTING));
                    }
                }
                temporal(*op, &nodes, window, draft)
            }
            Form::Apply(Op::Not, _) => draft.not(nodes[0]),
            Form::Apply(Op::If, _) => draft.choice(nodes[0], nodes[1], nodes[2]),
            Form::Apply(Op::Iff, _) => {
                let opposite = draft.not(nodes[1]);
                draft.choice(nodes[0], nodes[1], opposite)
            }
            form => draft.add(Node::Junction(matches!(form, Form::Apply(Op::And, _)), nodes)),
        })
    }

    fn window(
        &mut self,
        op: Temporal,
        bound: &Bound,
        span: Span,
        scope: &Scope,
    ) -> Checked<Window> {
        let is_bare = bound.low.is_none() && bound.high.is_none();
        if op == Temporal::Next && is_bare {
            return Ok(steps(Expr::int(1), Expr::int(1)));
        }
        let in_steps = bound.in_steps || is_bare || !self.machine.continuous;
        let mut written = Vec::new();
        let mut end = |end: &Option<End>, is_high: bool| -> Checked<Option<Expr>> {
            let Some(End { at, strict }) = end else { return Ok(None) };
            let value = self.bound(at, Type::Double, scope)?;
            written.push(value.clone());
            let inward = if is_high { -1.0 } else { 1.0 } * f64::from(*strict);
            let (value, ty) = if in_steps {
                let whole =
                    Expr::apply(if is_high != *strict { Op::Floor } else { Op::Ceil }, [value]);
                (whole.with(Op::Sum, Expr::int(inward as i32)), Type::Int)
            } else {
                (value.with(Op::Sum, Expr::double(inward * INSTANT)), Type::Double)
            };
            self.fix(value, ty, at.span).map(Some)
        };
        let (low, high) = (end(&bound.low, false)?, end(&bound.high, true)?);
        if written.len() == 2 {
            self.require(
                Expr::apply(Op::AtMost, written),
                span,
                "this interval ends before it starts",
            )?;
        }
        let low = match (op, low, &high) {
            // PLASMA Lab's `X<=n` looks at the one position that the bound names.
            (Temporal::Next, None, Some(high)) => high.clone(),
            (Temporal::Next, ..) => return Err(span.mistake("`X` takes only a bound like `<=#3`")),
            (_, low, _) => low.unwrap_or(Expr::int(0)),
        };
        Ok(Window { in_steps, low, high: high.unwrap_or(Expr::double(f64::INFINITY)) })
    }

    pub(super) fn bound(&mut self, term: &Term, ty: Type, scope: &Scope) -> Checked<Expr> {
        let value = self.fixed(term, ty, scope)?;
        let is_sound = value.clone().with(Op::AtLeast, Expr::int(0));
        self.require(is_sound, term.span, "a bound cannot be negative")?;
        Ok(value)
    }
}

fn temporal(op: Temporal, operands: &[usize], window: Window, draft: &mut Draft) -> usize {
    let (left, right) = (operands[0], operands[operands.len() - 1]);
    // `G (a & b)` is `(G a) & (G b)`, whose two sides can be monitored apart. So with `F` and `|`.
    if let (Temporal::Globally, Node::Junction(all @ true, parts))
    | (Temporal::Finally, Node::Junction(all @ false, parts)) = (op, &draft.formula.0[right])
    {
        let (all, parts) = (*all, parts.clone());
        let parts =
            parts.iter().map(|&part| temporal(op, &[part], window.clone(), draft)).collect();
        return draft.add(Node::Junction(all, parts));
    }
    let (hold, goal) = match op {
        Temporal::Next | Temporal::Finally => (draft.add(Node::True), right),
        Temporal::Until => (left, right),
        Temporal::Globally => (draft.add(Node::True), draft.not(right)),
        Temporal::Release => (draft.not(left), draft.not(right)),
        Temporal::WeakUntil => {
            let neither = [left, right].map(|node| draft.not(node));
            (neither[1], draft.add(Node::Junction(true, neither.into())))
        }
    };
    let until = draft.add(Node::Until { hold, goal, window });
    match op {
        Temporal::Next | Temporal::Finally | Temporal::Until => until,
        _ => draft.not(until),
    }
}
