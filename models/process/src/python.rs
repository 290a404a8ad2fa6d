//! The `python` model: a function, called by a worker of our own, `host.py`.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use oddsmill_base::files::decode;
use oddsmill_base::model::{
    Batch, Halt, Host, ModelContext, ModelKind, ModelPlan, ModelSpec, Opened, Watch,
};
use oddsmill_base::settings::{Key, Settings, Shape};
use oddsmill_base::{Diagnostic, Name, Schema};
use serde::{Deserialize, Serialize};

use crate::child::{Child, TICK, describe, timed_out};
use crate::conversation::{Conversation, Partner};
use crate::imports::need_with_imports;
use crate::log::{FLOODED, Log};
use crate::signature::parameters;
use crate::site::{Site, halt, pipe_error, scratch_error, start_error};
use crate::template::is_identifier;

pub const KIND: ModelKind = ModelKind { name: "python", keys: KEYS, external: true, plan, open };

const KEYS: &[Key] = &[Key::new(
    "python",
    Shape::Text,
    "`file.py:function`, called with the inputs that it names, and returning a dict or one value.",
)];

const HOST: &str = include_str!("host.py");

/// Loading a file is no part of a trial, so a shorter `timeout` does not apply to it.
const LOADING_TIME: Duration = Duration::from_secs(120);

#[derive(Serialize, Deserialize)]
struct Spec {
    file: String,
    function: String,
}

fn plan(settings: &Settings<'_>, context: &ModelContext<'_>) -> Option<ModelPlan> {
    let target: String = settings.require("python", "sim.py:simulate")?;
    let parts = target.rsplit_once(':').map(|(file, function)| (file.trim(), function.trim()));
    let Some((file, function)) = parts.filter(|(_, name)| name.split('.').all(is_identifier))
    else {
        let help = "write it like `python: sim.py:simulate`";
        settings.refuse("python", "expected a file and a function", help);
        return None;
    };
    let file = file.trim_start_matches("./");
    let modules = settings.note("python", need_with_imports(file, context.files))?;
    let bytes = settings.note("python", context.files.read(file))?;
    if bytes.contains(&0) {
        let message = format!("`{file}` is UTF-16 or not text, so Python cannot read it");
        settings.refuse("python", message, "save it as UTF-8");
        return None;
    }
    let source = decode(&bytes);
    settings.note("python", check_defined(function, file, &source))?;
    let spec = Spec { file: file.into(), function: function.into() };
    let plan = ModelPlan { spec: ModelSpec::new(KIND.name, &spec), outputs: Schema::unknown() };
    let imported = || {
        let sources = modules.iter().filter_map(|path| context.files.read(path).ok());
        let mut found = sources.filter_map(|bytes| parameters(function, &decode(&bytes)));
        found.next().filter(|_| found.next().is_none())
    };
    Some(parameters(function, &source).or_else(imported).into_iter().fold(plan, ModelPlan::taking))
}

/// Catches a misspelt function before anything runs. Only Python can tell for sure that a name is
/// defined, but one that the file never mentions is not.
fn check_defined(function: &str, file: &str, source: &str) -> Result<(), Diagnostic> {
    let name = function.split('.').next().unwrap_or(function);
    let words = |text| str::split(text, |letter: char| !letter.is_alphanumeric() && letter != '_');
    if source.contains("import *") || words(source).any(|word| word == name) {
        return Ok(());
    }
    let defined = source.lines().filter_map(|line| words(line.strip_prefix("def ")?).next());
    Err(Diagnostic::new(format!("`{file}` has no function `{name}`")).suggest(name, defined))
}

fn open(spec: &ModelSpec, host: &Host<'_>) -> Opened {
    let site = Site::new(host)?;
    let interpreter = site.find("python3".as_ref())?;
    let python = Python { spec: spec.body()?, interpreter, signature: Signature::default() };
    Ok(Box::new(Conversation::new(site, python)))
}

struct Python {
    spec: Spec,
    interpreter: PathBuf,
    signature: Signature,
}

/// The line with which the host says that it is ready.
#[derive(Default, Deserialize)]
struct Signature {
    parameters: Vec<Name>,
    required: Vec<Name>,
    /// It has `**kwargs`.
    takes_all: bool,
}

impl Partner for Python {
    const IS_OURS: bool = true;

    fn start(
        &mut self,
        site: &Site,
        watch: &dyn Watch,
        log: &mut Log<'_>,
    ) -> Result<Option<Child>, Halt> {
        let host = site.scratch.join("oddsmill_host.py");
        fs::write(&host, HOST).map_err(scratch_error)?;
        let mut command = site.command(&self.interpreter, &site.home);
        command.arg(host).args([&self.spec.file, &self.spec.function]);
        let mut child = Child::start(&mut command, &site.berth, None)
            .map_err(|error| start_error(&self.interpreter, &error))?;
        let started = Instant::now();
        let limit = site.conditions.timeout.map(|timeout| timeout.max(LOADING_TIME));
        let reason = loop {
            child.exchange(TICK, log).map_err(pipe_error)?;
            while let Some(end) = child.output.iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = child.output.drain(..=end).collect();
                if let Ok(signature) = serde_json::from_slice(&line) {
                    self.signature = signature;
                    return Ok(Some(child));
                }
                log.add(&line);
            }
            if watch.is_cancelled() {
                return Ok(None);
            } else if child.is_over() {
                break describe(child.finish().map_err(pipe_error)?);
            } else if log.is_flooded() {
                break FLOODED.into();
            } else if let Some(limit) = limit.filter(|&limit| started.elapsed() > limit) {
                break timed_out(limit);
            }
        };
        let Spec { file, function } = &self.spec;
        Err(halt(
            format!("cannot load `{file}:{function}`: Python {reason}\n{}", log.ending()),
            format!("the Python in use is {}", self.interpreter.display()),
        ))
    }

    fn inputs(&self, batch: &Batch) -> Result<Option<&[Name]>, Halt> {
        let Signature { parameters, required, takes_all } = &self.signature;
        let known =
            || batch.inputs.columns().iter().map(|(name, _)| &**name).chain(["seed", "trial"]);
        if let Some(name) = required.iter().find(|name| !known().any(|other| other == &***name)) {
            let Spec { file, function } = &self.spec;
            let message = format!("`{file}:{function}` takes `{name}`, which is not an input");
            return Err(Diagnostic::new(message).suggest(name, known()).into());
        }
        Ok((!takes_all).then_some(parameters))
    }
}
