//! The grammar of model files and observer files.

use super::tokens::{Kind, Parser};
use super::{
    Body, Command, Constant, Definition, File, Module, Parameter, Process, Reward, Rewards, Term,
    Update, Variable, Word,
};
use crate::expr::Type;
use crate::sources::{Checked, Mistake, Span};

const RESERVED: [&str; 20] = [
    "bool",
    "clock",
    "const",
    "ctmc",
    "double",
    "dtmc",
    "endinit",
    "endmodule",
    "endrewards",
    "endsystem",
    "false",
    "formula",
    "func",
    "global",
    "init",
    "int",
    "label",
    "module",
    "rewards",
    "true",
];

fn refuse_type(span: Span, what: &str) -> Mistake {
    span.mistake(format!("this model is {what}, which cannot be simulated")).help(
        "only a `dtmc` or a `ctmc` gives its paths probabilities; \
         as a `dtmc`, each enabled command would be equally likely",
    )
}

impl Parser<'_> {
    pub fn model(mut self) -> Checked<File> {
        let (mut file, mut continuous) = (File::default(), None);
        let first = self.peek().span;
        while !self.at_end() {
            if self.declaration(&mut file)? {
                continue;
            }
            let token = self.peek();
            let unexpected = self.expected("a declaration, such as `const` or `module`");
            let twice =
                || Err(token.span.mistake(format!("a model has only one `{}`", token.text)));
            match self.take().text {
                "dtmc" | "probabilistic" | "ctmc" | "stochastic" if continuous.is_some() => {
                    return Err(token.span.mistake("this model already has a type"));
                }
                kind @ ("dtmc" | "probabilistic" | "ctmc" | "stochastic") => {
                    continuous = Some(matches!(kind, "ctmc" | "stochastic"));
                    self.eat("sampling");
                }
                "mdp" | "nondeterministic" => return Err(refuse_type(token.span, "an MDP")),
                "pomdp" => return Err(refuse_type(token.span, "a partially observable MDP")),
                "pta" | "popta" => return Err(refuse_type(token.span, "a timed automaton (PTA)")),
                "ma" | "ctmdp" | "smg" | "csg" | "lts" | "shd" | "sml" | "adaptive" => {
                    return Err(refuse_type(token.span, &format!("of type `{}`", token.text)));
                }
                "global" => file.globals.push(self.variable()?),
                "module" => file.modules.push(self.module()?),
                "rewards" => file.rewards.push(self.rewards()?),
                "init" if file.initial.is_some() => return twice(),
                "init" => {
                    file.initial = Some(self.expression()?);
                    self.expect("endinit")?;
                }
                "system" if file.system.is_some() => return twice(),
                "system" => {
                    self.quoted();
                    file.system = Some(self.process()?);
                    self.expect("endsystem")?;
                }
                _ => return Err(unexpected),
            }
        }
        if file.modules.is_empty() {
            return Err(first.mistake("this model has no module"));
        }
        file.continuous = continuous.ok_or_else(|| {
            let untyped = first.mistake("this model names no type, so PRISM reads it as an MDP");
            untyped.help("an MDP cannot be simulated: start the file with `dtmc` or `ctmc`")
        })?;
        Ok(file)
    }

    pub fn observers(mut self) -> Checked<File> {
        let mut file = File::default();
        let first = self.peek().span;
        while !self.at_end() {
            if self.eat("observer") {
                file.observers.push((self.word()?, self.body("endobserver")?));
            } else if self.eat("global") {
                file.globals.push(self.variable()?);
            } else if !self.declaration(&mut file)? {
                return Err(self.expected("`observer`, `const`, `formula`, `label` or `global`"));
            }
        }
        if file.observers.is_empty() {
            return Err(first.mistake("this file has no `observer ... endobserver`"));
        }
        Ok(file)
    }

    /// Reads a constant, a formula or a label, if one is next. Every kind of file may have them.
    pub(super) fn declaration(&mut self, file: &mut File) -> Checked<bool> {
        if self.eat("formula") {
            let name = self.new_name()?;
            self.expect("=")?;
            file.formulas.push((name, self.expression()?));
        } else if self.eat("label") {
            let name = self.quoted().ok_or_else(|| self.expected("a name in double quotes"))?;
            self.expect("=")?;
            file.labels.push((name, self.expression()?));
        } else if self.eat("const") || self.sees_old_type() {
            let ty = self.type_name().unwrap_or(Type::Int);
            let name = self.new_name()?;
            let value = self.eat("=").then(|| self.expression()).transpose()?;
            file.constants.push(Constant { name, ty, value });
        } else {
            return Ok(false);
        }
        self.expect(";")?;
        while self.eat(";") {}
        Ok(true)
    }

    /// `rate` and `prob` are older words for `double`.
    fn sees_old_type(&self) -> bool {
        matches!(self.peek().text, "rate" | "prob") && self.ahead(1).kind == Kind::Word
    }

    fn type_name(&mut self) -> Option<Type> {
        let ty = match self.peek().text {
            "int" => Type::Int,
            "bool" => Type::Bool,
            "double" => Type::Double,
            _ if self.sees_old_type() => Type::Double,
            _ => return None,
        };
        self.take();
        Some(ty)
    }

    fn new_name(&mut self) -> Checked<Word> {
        let name = self.word()?;
        if RESERVED.contains(&&*name.text) {
            return Err(name
                .span
                .mistake(format!("expected a name, found keyword `{}`", name.text)));
        }
        Ok(name)
    }

    fn variable(&mut self) -> Checked<Variable> {
        let name = self.new_name()?;
        self.expect(":")?;
        let (ty, range, is_clock) = self.sort()?;
        let init = self.eat("init").then(|| self.expression()).transpose()?;
        self.expect(";")?;
        Ok(Variable { name, ty, range, is_clock, init })
    }

    /// The type of a variable, its range, and whether it is a clock.
    fn sort(&mut self) -> Checked<(Type, Option<[Term; 2]>, bool)> {
        let (mut range, is_clock) = (None, self.eat("clock"));
        let ty = if is_clock {
            Type::Double
        } else if self.eat("[") {
            let low = self.expression()?;
            self.expect("..")?;
            range = Some([low, self.expression()?]);
            self.expect("]")?;
            Type::Int
        } else {
            let types = "a range like `[0..9]`, or `bool`, `int`, `double` or `clock`";
            self.type_name().ok_or_else(|| self.expected(types))?
        };
        Ok((ty, range, is_clock))
    }

    fn module(&mut self) -> Checked<Module> {
        let name = self.new_name()?;
        if !self.eat("=") {
            let parameters = self.eat("(").then(|| self.list(")", Self::parameter)).transpose()?;
            let body = Body { parameters, ..self.body("endmodule")? };
            return Ok(Module { name, definition: Definition::Written(body) });
        }
        let of = self.word()?;
        let arguments = self.eat("(").then(|| self.list(")", Self::expression)).transpose()?;
        let mut renames = Vec::new();
        if arguments.is_none() || self.sees(&["["]) {
            self.expect("[")?;
            renames = self.list("]", |parser| {
                let old = parser.word()?;
                parser.expect("=")?;
                Ok([old, parser.new_name()?])
            })?;
        }
        self.expect("endmodule")?;
        Ok(Module { name, definition: Definition::Copied { of, renames, arguments } })
    }

    fn parameter(&mut self) -> Checked<Parameter> {
        let is_constant = self.eat("const") || self.sees_old_type();
        let (ty, range, is_clock) = match is_constant {
            true => (self.type_name().unwrap_or(Type::Int), None, false),
            false => self.sort()?,
        };
        let variable = Variable { name: self.new_name()?, ty, range, is_clock, init: None };
        Ok(Parameter { variable, is_constant })
    }

    fn body(&mut self, end: &str) -> Checked<Body> {
        let mut body = Body::default();
        while !self.eat(end) {
            if self.sees(&["["]) {
                body.commands.push(self.command()?);
            } else if self.ahead(1).text == ":" {
                body.variables.push(self.variable()?);
            } else if self.sees(&["invariant"]) {
                return Err(refuse_type(self.peek().span, "a timed automaton (PTA)"));
            } else {
                return Err(self.expected(&format!("a variable, a command or `{end}`")));
            }
        }
        Ok(body)
    }

    fn action(&mut self) -> Checked<Option<Word>> {
        self.expect("[")?;
        let action = (!self.sees(&["]"])).then(|| self.word()).transpose()?;
        self.expect("]")?;
        Ok(action)
    }

    fn command(&mut self) -> Checked<Command> {
        let start = self.peek().span;
        let action = self.action()?;
        let guard = self.expression()?;
        self.expect("->")?;
        let mut updates = vec![self.update()?];
        while self.eat("+") {
            updates.push(self.update()?);
        }
        self.expect(";")?;
        let span = self.since(start);
        if updates.len() > 1 && updates.iter().any(|update| update.weight.is_none()) {
            let bare = span.mistake("each of several updates needs a probability or a rate");
            return Err(bare.help("write it like `0.2 : (x'=1) + 0.8 : (x'=2)`"));
        }
        Ok(Command { action, guard, updates, span })
    }

    fn update(&mut self) -> Checked<Update> {
        let mut weight = None;
        if self.sees(&["["]) {
            return Err(refuse_type(self.peek().span, "an interval model"));
        }
        // PLASMA Lab's sampling parameter changes how paths are drawn, and not their probabilities.
        if self.eat("{") {
            self.expression()?;
            self.expect("}")?;
        }
        if self.ahead(1).text == "'" {
            return Err(self.expected("`(`").help("an update is written like `(x'=x+1)`"));
        }
        if !(self.sees(&["true", ";"]) || self.sees(&["("]) && self.ahead(2).text == "'") {
            weight = Some(self.expression()?);
            let forms = "an update is written like `(x'=x+1)` or `0.5 : (x'=x+1)`";
            self.expect(":").map_err(|mistake| mistake.help(forms))?;
        }
        let mut assignments = Vec::new();
        if !self.eat("true") {
            assignments.push(self.assignment()?);
            while self.eat("&") {
                assignments.push(self.assignment()?);
            }
        }
        Ok(Update { weight, assignments })
    }

    fn assignment(&mut self) -> Checked<(Word, Term)> {
        self.expect("(")?;
        let name = self.word()?;
        self.expect("'")?;
        self.expect("=")?;
        let value = self.expression()?;
        self.expect(")")?;
        Ok((name, value))
    }

    fn rewards(&mut self) -> Checked<Rewards> {
        let (name, mut items) = (self.quoted(), Vec::new());
        while !self.eat("endrewards") {
            let unlabelled = Word { text: String::new(), span: self.peek().span };
            let action = self.sees(&["["]).then(|| self.action()).transpose()?;
            let guard = self.expression()?;
            self.expect(":")?;
            let action = action.map(|action| action.unwrap_or(unlabelled));
            items.push(Reward { action, guard, value: self.expression()? });
            self.expect(";")?;
        }
        Ok(Rewards { name, items })
    }

    /// `||` binds loosest, then `|||`, then `|[a, b]|`.
    fn process(&mut self) -> Checked<Process> {
        let mut all = vec![self.interleaving()?];
        while self.eat_all(&["|", "|"]) {
            all.push(self.interleaving()?);
        }
        Ok(Process::Parallel(all, None))
    }

    fn interleaving(&mut self) -> Checked<Process> {
        let mut all = vec![self.restricted()?];
        while self.eat_all(&["|", "|", "|"]) {
            all.push(self.restricted()?);
        }
        Ok(Process::Parallel(all, Some(Vec::new())))
    }

    fn restricted(&mut self) -> Checked<Process> {
        let left = self.nested(Self::simple_process)?;
        if !self.eat_all(&["|", "["]) {
            return Ok(left);
        }
        let actions = self.list("]", Self::word)?;
        self.expect("|")?;
        Ok(Process::Parallel(vec![left, self.nested(Self::simple_process)?], Some(actions)))
    }

    fn simple_process(&mut self) -> Checked<Process> {
        if !self.eat("(") {
            let module = Process::Module(self.word()?);
            return self.relabelled(module);
        }
        let inner = self.process()?;
        self.expect(")")?;
        self.relabelled(inner)
    }

    fn relabelled(&mut self, process: Process) -> Checked<Process> {
        let changes = if self.eat_all(&["/", "{"]) {
            self.list("}", |parser| Ok((parser.word()?, None)))?
        } else if self.eat("{") {
            self.list("}", |parser| {
                let old = parser.word()?;
                parser.expect("<")?;
                parser.expect("-")?;
                Ok((old, Some(parser.word()?)))
            })?
        } else {
            return Ok(process);
        };
        self.nested(|parser| parser.relabelled(Process::Relabelled(Box::new(process), changes)))
    }
}
