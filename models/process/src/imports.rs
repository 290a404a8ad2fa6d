//! Finds the local modules that a Python file imports, without running it.

use std::collections::BTreeSet;

use oddsmill_base::Diagnostic;
use oddsmill_base::files::{Files, decode};

use crate::template::is_identifier;

/// Declares `script` and each module beside it or beside the pipeline that it may import, and
/// gives their paths.
pub fn need_with_imports(script: &str, files: &dyn Files) -> Result<BTreeSet<String>, Diagnostic> {
    let mut roots = vec![parent(script)];
    let mut waiting = vec![script.to_owned()];
    // A script inside a package is imported through that package.
    while let Some(&folder) = roots.last().filter(|folder| !matches!(**folder, "" | "/")) {
        let marker = join(folder, "__init__.py");
        if !files.is_file(&marker) {
            break;
        }
        waiting.push(marker);
        roots.push(parent(folder));
    }
    roots.push("");
    let mut seen = BTreeSet::new();
    while let Some(path) = waiting.pop() {
        if !seen.insert(path.clone()) {
            continue;
        }
        files.need(&path)?;
        for module in imported(&decode(&files.read(&path)?)) {
            let name = module.trim_start_matches('.');
            let folders = match module.len() - name.len() {
                0 => roots.clone(),
                dots => vec![(0..dots).fold(path.as_str(), |path, _| parent(path))],
            };
            let candidates = folders.into_iter().flat_map(|folder| sources(folder, name));
            waiting.extend(candidates.filter(|path| !seen.contains(path) && files.is_file(path)));
        }
    }
    Ok(seen)
}

fn parent(path: &str) -> &str {
    match path.rsplit_once('/') {
        Some(("", _)) => "/",
        Some((folder, _)) => folder,
        None => "",
    }
}

fn join(folder: &str, name: &str) -> String {
    if folder.is_empty() {
        name.to_owned()
    } else {
        format!("{}/{name}", folder.trim_end_matches('/'))
    }
}

/// The files that importing a dotted name from `folder` could run.
fn sources(folder: &str, name: &str) -> Vec<String> {
    let (mut path, mut sources) = (folder.to_owned(), Vec::new());
    for part in name.split('.').take_while(|part| is_identifier(part)) {
        path = join(&path, part);
        sources.extend([format!("{path}.py"), format!("{path}/__init__.py")]);
    }
    sources
}

/// Every dotted name that might be a module. A name too many does no harm, so text in quotes is
/// scanned as if it were code.
fn imported(source: &str) -> Vec<String> {
    let source = source.replace("\\\n", " ");
    let mut lines = source.lines().map(|line| line.split('#').next().unwrap_or_default());
    let mut modules = Vec::new();
    while let Some(line) = lines.next() {
        for call in ["import_module(", "__import__("] {
            let arguments = line.split(call).skip(1);
            modules.extend(
                arguments.filter_map(|rest| rest.split(['"', '\'']).nth(1)).map(String::from),
            );
        }
        for statement in line.split([';', ':']).map(str::trim) {
            if let Some(names) = statement.strip_prefix("import ") {
                modules.extend(listed(names).map(String::from));
            } else if let Some((package, names)) =
                statement.strip_prefix("from ").and_then(|rest| rest.split_once(" import"))
            {
                let mut names = names.to_owned();
                let mut open = names.contains('(') && !names.contains(')');
                while let Some(more) = open.then(|| lines.next()).flatten() {
                    names.extend([" ", more]);
                    open = !more.contains(')');
                }
                let package = package.trim();
                let dot = if package.ends_with('.') { "" } else { "." };
                let names = names.replace(['(', ')'], " ");
                modules.extend(listed(&names).map(|name| format!("{package}{dot}{name}")));
            }
        }
    }
    modules
}

/// The `a` and `c` of `a as b, c`.
fn listed(names: &str) -> impl Iterator<Item = &str> {
    names.split(',').filter_map(|item| item.split_whitespace().next())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_import_is_seen() {
        let source = "import a.b as c, \\\n d  # import no\nif x: from . import e; from ..f import *\n\
                      from g import (\n  h as i,  # why\n  j,\n)\nimportlib.import_module('k')\n";
        assert_eq!(imported(source), ["a.b", "d", ".e", "..f.*", "g.h", "g.j", "k"]);
    }
}
