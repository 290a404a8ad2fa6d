//! Gives a path formula its monitor, and puts that in the steps of the machine.

use super::Builder;
use crate::expr::{Expr, Op, Type};
use crate::machine::{DWELL, Flat, Monitor, Owner, STEPS, Statement, TIME};
use crate::monitor::{Automaton, Formula, Window};

impl Builder<'_> {
    pub(super) fn monitor_flat(&mut self, index: usize, flat: Flat) -> Monitor {
        let Flat { mut hold, goal, window, wanted } = flat.clone();
        let machine = &mut self.machine;
        let is_endless = window.is_endless();
        let Window { in_steps, low, high } = window;
        let opens_at_once = low.as_constant() == Some(0.0);
        let is_models =
            |slot| machine.variables.iter().any(|v| v.slot == slot && v.owner != Owner::Observer);
        if let Some(decided) = machine.decided.filter(|_| opens_at_once && !goal.reads(is_models)) {
            // Observers that have decided change no more.
            hold = hold.with(Op::And, Expr::slot(Type::Bool, decided).not());
        }
        let now =
            if in_steps { Expr::slot(Type::Int, STEPS) } else { Expr::slot(Type::Double, TIME) };
        let next = now.clone().with(Op::Sum, Expr::slot(Type::Double, DWELL));
        let compare = |a: &Expr, op, b: &Expr| a.clone().with(op, b.clone());
        let decide = |met: Expr, missed: Expr| {
            let verdict = |met: bool| vec![Statement::Decide(index, Expr::truth(met == wanted))];
            let otherwise = vec![Statement::If(missed, verdict(false), Vec::new())];
            Statement::While(index, vec![Statement::If(met, verdict(true), otherwise)])
        };

        let (mut met, mut missed) = (vec![goal.clone()], vec![hold.not()]);
        met.extend((!opens_at_once).then(|| compare(&now, Op::AtLeast, &low)));
        met.extend((!is_endless).then(|| compare(&now, Op::AtMost, &high)));
        missed.extend((in_steps && !is_endless).then(|| compare(&now, Op::AtLeast, &high)));
        machine.on_entry.push(decide(Expr::apply(Op::And, met), Expr::apply(Op::Or, missed)));
        if !in_steps {
            // The window may open or close while the state lasts.
            let opens = [
                Expr::truth(!opens_at_once),
                compare(&low, Op::Less, &next),
                compare(&now, Op::Less, &low),
                compare(&low, Op::AtMost, &high),
                goal,
            ];
            machine
                .on_leave
                .push(decide(Expr::apply(Op::And, opens), compare(&next, Op::Greater, &high)));
        }
        Monitor::Flat(Box::new(flat))
    }

    pub(super) fn monitor_nested(&mut self, index: usize, formula: &Formula) -> Monitor {
        let mut show = self.show_atoms(index);
        let machine = &mut self.machine;
        // Most steps change nothing that a formula sees, and then its monitor need not run.
        let alarm = [(); 2].map(|()| machine.new_slot(Type::Double));
        let double = |slot| Expr::slot(Type::Double, slot);
        let mut news = vec![Expr::slot(Type::Int, STEPS).with(Op::AtLeast, double(alarm[0]))];
        let leaving = double(TIME).with(Op::Sum, double(DWELL));
        news.extend(machine.timed.then(|| leaving.with(Op::AtLeast, double(alarm[1]))));
        let watcher = &mut machine.watchers[index];
        let shown = watcher.shown.iter().map(|&slot| Expr::slot(Type::Bool, slot));
        news.extend(shown.zip(&watcher.atoms).map(|(old, new)| old.with(Op::Unequal, new.clone())));
        watcher.alarm = Some(alarm);

        let (monitor, read) = match Automaton::new(formula, index, machine) {
            Some((automaton, routine)) => {
                machine.routines.push(routine);
                (Monitor::Automaton(automaton), Statement::Call(machine.routines.len() - 1))
            }
            None => (Monitor::Rewriting, Statement::Show(index)),
        };
        show.push(read);
        let show = Statement::If(Expr::apply(Op::Or, news), show, Vec::new());
        machine.on_leave.push(Statement::While(index, vec![show]));
        monitor
    }
}
