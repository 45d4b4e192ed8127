//! The folders show the design: imports run one way.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path within its crate.
type Module = Vec<String>;

/// The code of each file of a crate, without comments and unit tests.
struct Sources(BTreeMap<Module, String>);

fn is_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Every path of a tree such as `a::{b, c::d}`, which `text` starts with, and the text after it.
fn paths(text: &str) -> (Vec<Module>, &str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        while !rest.trim_start().starts_with('}') {
            let (more, after) = paths(rest);
            assert!(after.len() < rest.len(), "cannot read the import at: {rest:.40}");
            all.extend(more);
            rest = after.trim_start_matches(',');
        }
        return (all, &rest.trim_start()[1..]);
    }
    let (name, rest) = text.split_at(text.find(|c| !is_name(c)).unwrap_or(text.len()));
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Vec::new()], rest), paths);
    (tails.into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect(), rest)
}

impl Sources {
    fn of(folder: &str) -> Self {
        let mut sources = Self(BTreeMap::new());
        sources.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[]);
        sources
    }

    fn add(&mut self, folder: &Path, parent: &[String]) {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap().to_string();
            let module = if name == "mod" || name == "lib" { parent.to_vec() } else { [parent, &[name]].concat() };
            if path.is_file() {
                let text = std::fs::read_to_string(path).unwrap();
                let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
                let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
                self.0.insert(module, code.join("\n"));
            } else if module != ["bin"] {
                self.add(&path, &module);
            }
        }
    }

    /// The paths that follow each place where `marker` stands.
    fn paths_after(&self, module: &Module, marker: &str) -> Vec<Module> {
        self.0[module].split(marker).skip(1).flat_map(|rest| paths(rest).0).collect()
    }

    /// The file that defines what a path names, through any re-exports.
    fn resolve(&self, from: &Module, path: &[String]) -> Module {
        let Some((first, rest)) = path.split_first() else { return from.clone() };
        let child = [&from[..], &path[..1]].concat();
        match first.as_str() {
            "crate" => self.resolve(&Vec::new(), rest),
            // In the root's file, `super` can only stand in an inline module.
            "super" => self.resolve(&from[..from.len().saturating_sub(1)].to_vec(), rest),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest),
            _ => {
                let leads_away = |path: &Module| path.len() > 1 && !(from.is_empty() && path[0] == "super");
                let mut uses = self.paths_after(from, "use ").into_iter().filter(leads_away);
                let passed_on = uses.find(|path| path.last() == Some(first));
                passed_on.map_or(from.clone(), |path| self.resolve(from, &path))
            }
        }
    }

    fn imports(&self, module: &Module) -> BTreeSet<Module> {
        let rooted = |root: &str| {
            let paths = self.paths_after(module, &format!("{root}::"));
            paths.into_iter().map(|path| [vec![root.to_string()], path].concat()).collect::<Vec<_>>()
        };
        let children = self.0.keys().filter(|other| other.len() == module.len() + 1 && other.starts_with(module));
        let paths = [rooted("crate"), rooted("super")].concat();
        let named = paths.iter().map(|path| self.resolve(module, path));
        named.chain(children.cloned()).filter(|other| other != module).collect()
    }

    /// The files that are left once every file that leads to no circle has been taken away.
    fn tangle(&self) -> Vec<String> {
        let mut left: BTreeMap<_, _> = self.0.keys().map(|module| (module, self.imports(module))).collect();
        while let Some((&leaf, _)) =
            left.iter().find(|(_, imports)| imports.iter().all(|other| !left.contains_key(other)))
        {
            left.remove(leaf);
        }
        left.into_keys().map(|module| module.join("/")).collect()
    }
}

#[test]
fn each_module_imports_only_from_those_above_it() {
    let sources = Sources::of("src");
    let declared =
        |line: &'_ str| Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')?.to_string());
    let layers: Vec<String> = sources.0[&Vec::new()].lines().filter_map(declared).collect();
    let depth = |name: &str| layers.iter().position(|layer| layer == name).unwrap();
    for (module, code) in sources.0.iter().filter(|(module, _)| !module.is_empty()) {
        for other in sources.imports(module) {
            assert!(depth(&other[0]) <= depth(&module[0]), "{module:?} uses {other:?}");
        }
        let touches_files = ["std::fs", "println!"].iter().any(|call| code.contains(call));
        assert!(depth(&module[0]) >= depth("io") || !touches_files, "{module:?} touches files or prints");
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    // The published crate leaves out Python's.
    for folder in ["src", "python/src"].into_iter().filter(|folder| Path::new(folder).exists()) {
        assert_eq!(Sources::of(folder).tangle(), [""; 0], "in {folder}");
    }
}

#[test]
fn a_circle_is_found_behind_a_re_export() {
    let files = [
        (&[][..], "pub use a::One; pub use b::{Two, Three};"),
        (&["a"], "use super::{Three, c}; struct One;"),
        (&["b"], "fn f() { crate::One::new() }"),
        (&["c"], ""),
    ];
    let owned = |(module, code): (&[&str], &str)| (module.iter().map(|name| name.to_string()).collect(), code.into());
    assert_eq!(Sources(files.map(owned).into()).tangle(), ["", "a", "b"]);
}
