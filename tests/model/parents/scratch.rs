//! The model: what each target would be if every script ran, each time that it is asked for.

use super::project::Project;
use super::script::{self, File, Op, Write, TOOL};
use std::collections::{BTreeMap, BTreeSet};

/// One way in which a target is asked for.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub struct Variant {
    pub text: String,
    /// The value that its script gets, if that or any below it declares the variable.
    value: Option<String>,
}

pub struct FromScratch<'a> {
    project: &'a Project,
    /// What parents have written so far.
    written: BTreeMap<File, String>,
    pub targets: BTreeMap<File, BTreeSet<Variant>>,
}

/// A script that is running.
struct Script {
    /// That of the variable, as its calls get it.
    value: String,
    text: String,
    is_variable_declared: bool,
}

impl Script {
    fn new(value: &str) -> Script {
        Script {
            value: value.into(),
            text: String::new(),
            is_variable_declared: false,
        }
    }
}

impl FromScratch<'_> {
    pub fn build<'a>(project: &'a Project, goals: &[File]) -> FromScratch<'a> {
        let mut build = FromScratch {
            project,
            written: BTreeMap::new(),
            targets: BTreeMap::new(),
        };
        let mut user = Script::new(project.users_value.unwrap_or_default());
        for &goal in goals {
            build.ask(goal, &mut user);
        }
        build
    }

    /// Whether a target is asked for with two values of the variable, which redo may refuse.
    pub fn has_two_values(&self) -> bool {
        self.targets.values().any(|variants| variants.len() > 1)
    }

    /// Whether a script for the target at `path` is among those that run.
    pub fn asks_for(&self, path: &str) -> bool {
        self.targets
            .keys()
            .any(|file| File::whole(&file.path()) == path)
    }

    /// Returns the file's first line, which the caller adds to its text.
    fn ask(&mut self, file: File, caller: &mut Script) -> String {
        let line = self.bring_up_to_date(file, caller);
        caller.text += &format!("{line},");
        line
    }

    fn bring_up_to_date(&mut self, file: File, caller: &mut Script) -> String {
        let project = self.project;
        let mut script = Script::new(&caller.value);
        let text = match file {
            File::Source(_) | File::Config | File::Written(_) => return self.read(file),
            File::Folder => unreachable!("scripts ask only for its members"),
            File::Copy(source) | File::Member(source) => self.read(File::Source(source)),
            File::Parent(parent) => self.run(file, &project.ops[parent], &mut script),
            File::Object(parent) => self.run(file, &script::object_ops(parent), &mut script),
            File::Reader { parent, depth } => {
                self.run(file, &script::reader_ops(parent, depth), &mut script)
            }
        };
        caller.is_variable_declared |= script.is_variable_declared;
        let variant = Variant {
            text: text.clone(),
            value: script.is_variable_declared.then(|| caller.value.clone()),
        };
        self.targets.entry(file).or_default().insert(variant);
        text
    }

    fn read(&self, source: File) -> String {
        let written = self.written.get(&source).cloned();
        written.or_else(|| self.project.first_line(source)).unwrap()
    }

    /// Returns the text of the target.
    fn run(&mut self, target: File, ops: &[Op], script: &mut Script) -> String {
        for op in ops {
            match *op {
                Op::Ask(ref files) => {
                    for &file in files {
                        self.ask(file, script);
                    }
                }
                Op::Branch(source, zero, other) => {
                    let is_zero = self.ask(File::Copy(source), script) == "0";
                    self.ask(if is_zero { zero } else { other }, script);
                }
                Op::Configure => script.value = self.project.configured.to_string(),
                Op::Export(value) => script.value = value.to_string(),
                Op::UseVariable => {
                    script.is_variable_declared = true;
                    script.text += &format!("{},", script.value);
                }
                Op::UseTool => script.text += &format!("{TOOL},"),
                Op::Write(Write {
                    parent,
                    source,
                    depth,
                    ..
                }) => {
                    let line = self.bring_up_to_date(File::Copy(source), script);
                    self.written.insert(File::Written(parent), line);
                    self.ask(File::Reader { parent, depth }, script);
                }
            }
        }
        format!("{}({})", target.path(), script.text)
    }
}
