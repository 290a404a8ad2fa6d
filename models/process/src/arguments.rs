//! A program and its arguments, as `command` and `worker` list them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path};

use oddsmill_base::Diagnostic;
use oddsmill_base::model::{Batch, ModelContext};
use oddsmill_base::node::{Content, Node};
use oddsmill_base::settings::Settings;
use serde::{Deserialize, Serialize};

use crate::imports::need_with_imports;
use crate::template::Template;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Argument {
    Text(Template),
    /// A file of the pipeline's, given to the program by its absolute path.
    File(String),
}

/// How the words of the list are to be read.
pub struct Reading<'a> {
    pub key: &'static str,
    /// Whether `{name}` stands for a trial's value.
    pub per_trial: bool,
    /// Names that mean a file in the scratch folder, each with that file's name there.
    pub in_scratch: &'a [(String, String)],
}

impl Argument {
    /// A word that the same program gets whatever the trial.
    pub fn is_fixed(&self) -> bool {
        !matches!(self, Self::Text(template) if !template.is_fixed())
    }

    pub fn fill(&self, home: &Path, batch: &Batch, row: usize) -> Result<OsString, Diagnostic> {
        match self {
            Self::Text(template) => template.fill(batch, row).map(OsString::from_vec),
            Self::File(path) => Ok(home.join(path).into()),
        }
    }
}

/// The program, then its arguments.
pub fn plan(
    settings: &Settings<'_>,
    context: &ModelContext<'_>,
    reading: &Reading<'_>,
) -> Option<Vec<Argument>> {
    let key = reading.key;
    let list = settings.require::<Node>(key, "[./sim]")?;
    let as_a_list = format!("list the program and each argument, like `{key}: [./sim, --fast]`");
    if list.items().first().is_none_or(|program| program.text().is_none_or(str::is_empty)) {
        settings.refuse(key, format!("`{key}` names no program"), as_a_list);
        return None;
    }
    if let [only] = list.items()
        && only.text().is_some_and(|text| text.contains(' ') && !context.files.is_file(text))
    {
        let help = format!("{as_a_list}, or name a shell: `[sh, -c, \"...\"]`");
        settings.refuse(key, "no shell is involved, so this is taken as one program's name", help);
        return None;
    }
    let read = |(index, node)| match argument(node, index == 0, context, reading) {
        Ok(argument) => Some(argument),
        Err(problems) => {
            settings.problems.extend(problems);
            None
        }
    };
    list.items().iter().enumerate().map(read).collect::<Vec<_>>().into_iter().collect()
}

fn argument(
    node: &Node,
    is_program: bool,
    context: &ModelContext<'_>,
    reading: &Reading<'_>,
) -> Result<Argument, Vec<Diagnostic>> {
    let word = match &node.content {
        // YAML reads `{speed}` without quotes as a map, but it can only mean one thing.
        Content::Map(entries)
            if entries.len() == 1 && matches!(entries[0].value.content, Content::Empty) =>
        {
            format!("{{{}}}", entries[0].key)
        }
        _ => node.read::<String>().map_err(|problem| vec![problem])?,
    };
    let template = if reading.per_trial {
        Template::parse(word.as_bytes(), context.inputs).map_err(|unknown| {
            let placed =
                unknown.into_iter().map(|(span, problem)| problem.or_at(&node.place_of(span)));
            placed.collect::<Vec<_>>()
        })?
    } else {
        Template::fixed(&word)
    };
    let path = word.trim_start_matches("./");
    if let Some((_, name)) = reading.in_scratch.iter().find(|(known, _)| known == path) {
        let start = if is_program || word.starts_with("./") { "./" } else { "" };
        return Ok(Argument::Text(Template::fixed(&format!("{start}{name}"))));
    }
    if !template.is_fixed() || !is_own_file(&word, is_program, context) {
        return Ok(Argument::Text(template));
    }
    let needed = if path.ends_with(".py") {
        need_with_imports(path, context.files).map(drop)
    } else {
        context.files.need(path)
    };
    needed.map_err(|problem| vec![problem.or_at(&node.place)])?;
    Ok(Argument::File(path.to_owned()))
}

/// Whether a word names a file that is part of the model. Of absolute paths, only the user's own
/// code is: the rest belong to the machine, or may be files that the simulator writes.
fn is_own_file(word: &str, is_program: bool, context: &ModelContext<'_>) -> bool {
    const SYSTEM: [&str; 5] = ["/bin/", "/nix/", "/opt/", "/sbin/", "/usr/"];
    const SCRIPTS: [&str; 9] = [".py", ".sh", ".R", ".jl", ".m", ".js", ".jar", ".pl", ".rb"];
    if !word.starts_with('/') {
        return (is_program && word.contains('/')) || context.files.is_file(word);
    }
    let is_code = is_program || SCRIPTS.iter().any(|ending| word.ends_with(ending));
    is_code && !SYSTEM.iter().any(|folder| word.starts_with(folder)) && context.files.is_file(word)
}

/// A path without its `.` parts, if it stays inside the folder that it starts from.
pub fn inside(path: &str) -> Option<String> {
    let parts = Path::new(path).components().filter(|part| *part != Component::CurDir);
    let names = parts.map(|part| match part {
        Component::Normal(name) => name.to_str(),
        _ => None,
    });
    Some(names.collect::<Option<Vec<_>>>()?.join("/"))
}
