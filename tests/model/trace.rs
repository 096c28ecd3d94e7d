//! The model: what each script would see and make, if everything were built from scratch.

use crate::names::{File, Need, Source, Target};
use crate::project::Project;
use crate::recipe::{self, Op, Output};
use std::collections::{BTreeMap, BTreeSet};

/// All that redo can tell one run of a script from another by.
#[derive(Clone, Default, PartialEq, Eq, Debug)]
pub struct Inputs {
    /// What `$v` starts at: it stands for a main target's rule, and for a package's `$1`.
    start: usize,
    script: String,
    /// Each dependency, with its token.
    pub files: Vec<(File, String)>,
    variable: Option<usize>,
}

/// One run of a script.
#[derive(Clone, Default, Debug)]
pub struct Trace {
    pub inputs: Inputs,
    /// None if it fails.
    pub value: Option<usize>,
    /// Changes just when dependants should take the target for changed.
    pub token: String,
    pub calls_always: bool,
    pub has_failed_call: bool,
    /// The inputs that it writes again with the same bytes.
    pub formatted: BTreeSet<File>,
    /// What it writes to each intermediate file, by the position of the op.
    pub intermediates: BTreeMap<usize, usize>,
    /// The targets of all its calls.
    pub asked: Vec<Target>,
    /// Those of the calls that succeed.
    pub obtained: Vec<Target>,
    /// Those of the calls with a setup of their own.
    pub asked_with_setup: Vec<Target>,
    /// Those that it asks for by a shortcut.
    pub asked_by_link: Vec<Target>,
}

impl Trace {
    pub fn reads(&self, file: File) -> bool {
        self.inputs.files.iter().any(|input| input.0 == file)
    }
}

pub struct Model<'a> {
    project: &'a Project,
    /// How often each script has run. For a target that says nothing by its content, this does.
    run_counts: &'a BTreeMap<Target, usize>,
    pub traces: BTreeMap<Target, Trace>,
}

fn mix(start: usize, values: &[usize]) -> usize {
    values.iter().fold(start % 5, |v, x| (v * 3 + x) % 5)
}

impl<'a> Model<'a> {
    pub fn new(project: &'a Project, run_counts: &'a BTreeMap<Target, usize>) -> Model<'a> {
        Model {
            project,
            run_counts,
            traces: BTreeMap::new(),
        }
    }

    /// One `redo-ifchange`: the values of its files, or None if it fails.
    pub fn call(&mut self, files: &[File], caller: &mut Trace) -> Option<Vec<usize>> {
        let mut values = Vec::new();
        for &file in files {
            let (links, end) = self.project.follow(file);
            let (value, mut token) = self.read(end);
            if !links.is_empty() {
                caller.inputs.files.push((file, format!("{links:?}")));
                caller.asked_by_link.extend(end.maker());
                token = self.token_by_link(end, token);
            }
            values.push(value);
            caller.inputs.files.push((end, token));
        }
        let targets = self.makers(files);
        caller.asked.extend(targets.clone());
        let values: Option<Vec<usize>> = values.into_iter().collect();
        match values {
            Some(_) => caller.obtained.extend(targets),
            None => caller.has_failed_call = true,
        }
        values
    }

    fn call_with_setup(&mut self, files: &[File], caller: &mut Trace) -> Option<Vec<usize>> {
        caller.asked_with_setup.extend(self.makers(files));
        self.call(files, caller)
    }

    /// The targets that asking for the files brings up to date.
    fn makers(&self, files: &[File]) -> Vec<Target> {
        let ends = files.iter().map(|&file| self.project.follow(file).1);
        ends.filter_map(File::maker).collect()
    }

    /// By way of a link, a file with a stamp may count by its bytes, which are new every time.
    fn token_by_link(&self, end: File, token: String) -> String {
        match end.maker() {
            Some(maker) if self.project.output(maker) == Output::Stamped => self.run_token(maker),
            _ => token,
        }
    }

    fn ask_source(&mut self, source: Source, caller: &mut Trace) -> usize {
        self.call(&[File::Source(source)], caller).unwrap()[0]
    }

    /// The value that a script reads from a file, and its token.
    fn read(&mut self, file: File) -> (Option<usize>, String) {
        match file {
            File::Source(source) => {
                let content = self.project.sources[&source];
                (Some(content.value()), format!("{content:?}"))
            }
            File::Link(_) | File::Shortcut(_) => unreachable!("links are followed first"),
            File::Extra(number) => {
                let value = self.trace(Target::Main(number)).value.map(|v| v % 2);
                (value, format!("{value:?}"))
            }
            File::Target(target) => {
                let is_file = !matches!(
                    self.project.output(target),
                    Output::OnlyStamp | Output::Nothing
                );
                let trace = self.trace(target);
                let value = trace.value.map(|v| if is_file { v } else { 0 });
                (value, trace.token.clone())
            }
        }
    }

    fn trace(&mut self, target: Target) -> &Trace {
        if !self.traces.contains_key(&target) {
            let mut trace = Trace::default();
            trace.value = match target {
                Target::Main(number) => self.run_main(number, &mut trace),
                Target::Helper(number, need) => Some(self.run_helper(number, need, &mut trace)),
                Target::Package(number) => {
                    trace.inputs.start = number;
                    Some(self.ask_source(Source::Package(number), &mut trace) + number)
                }
            };
            trace.token = self.token(target, trace.value);
            self.traces.insert(target, trace);
        }
        &self.traces[&target]
    }

    fn token(&self, target: Target, value: Option<usize>) -> String {
        match self.project.output(target) {
            Output::Marker | Output::Nothing => self.run_token(target),
            Output::Alias(number) | Output::FolderOfLinks(number) => {
                self.token(Target::Main(number), value)
            }
            Output::Folder => format!("{value:?} {:?}", self.project.spare(target)),
            _ => format!("{value:?}"),
        }
    }

    fn run_token(&self, target: Target) -> String {
        format!("run {:?}", self.run_counts.get(&target))
    }

    fn run_helper(&mut self, number: usize, need: Need, trace: &mut Trace) -> usize {
        let source = Source::of_helpers(number);
        match need {
            Need::Variable => self.ask_source(source, trace) + 1,
            Need::Umask => self.ask_source(source, trace) + recipe::umask(number),
            // It reads the parent's copy, which has the value and no more.
            Need::Config => {
                trace.inputs.start = self.project.sources[&source].value();
                trace.inputs.start
            }
        }
    }

    fn run_main(&mut self, number: usize, trace: &mut Trace) -> Option<usize> {
        let recipe = &self.project.recipes[number];
        trace.inputs.start = self.project.rule_of(number);
        trace.inputs.script = recipe.script(number);
        let mut values = Vec::new();
        for position in 0..recipe.ops.len() {
            values.extend(self.run_op(number, position, trace)?);
        }
        match recipe.output {
            Output::Alias(referent) | Output::FolderOfLinks(referent) => {
                Some(self.call(&[File::Target(Target::Main(referent))], trace)?[0])
            }
            _ => Some(mix(trace.inputs.start, &values)),
        }
    }

    /// The values that it mixes in, or None if the script fails there.
    fn run_op(&mut self, number: usize, position: usize, trace: &mut Trace) -> Option<Vec<usize>> {
        match self.project.recipes[number].ops[position] {
            Op::Ask(ref files) => self.call(files, trace),
            Op::AskWith(_, ref files) => self.call_with_setup(files, trace),
            Op::Tolerate(ref files) => self.call(files, trace).or(Some(vec![1])),
            Op::Branch(source, low, high) => {
                let choice = self.ask_source(source, trace);
                let chosen = self.call(&[if choice < 2 { low } else { high }], trace)?;
                Some(vec![choice, chosen[0]])
            }
            Op::IfExists(source) if !self.project.sources.contains_key(&source) => Some(Vec::new()),
            Op::IfExists(source) | Op::Depfile(source) | Op::Late(source) => {
                Some(vec![self.ask_source(source, trace)])
            }
            Op::FailOn(source) => {
                let value = self.ask_source(source, trace);
                (value != 3).then(|| vec![value])
            }
            Op::Intermediate(source) => {
                let value = self.ask_source(source, trace);
                trace.intermediates.insert(position, value);
                Some(vec![value])
            }
            Op::Format(file) => self.format(file, trace),
            Op::FormatForDepfile(source) => self.format(File::Source(source), trace),
            Op::AddTo(folder) => self.call(&[File::Target(Target::Main(folder))], trace),
            Op::Helper(need) => {
                let helper = [File::Target(Target::Helper(number, need))];
                if need != Need::Config {
                    return self.call_with_setup(&helper, trace);
                }
                let written = self.ask_source(Source::of_helpers(number), trace);
                Some(vec![written, self.call(&helper, trace)?[0]])
            }
            Op::Glob => {
                let packages = self.project.packages().into_iter();
                let files: Vec<File> = packages.map(Target::Package).map(File::Target).collect();
                let values = self.call(&files, trace);
                self.ask_source(Source::Additions, trace);
                values
            }
            Op::Always => {
                trace.calls_always = true;
                Some(vec![self.project.weather])
            }
            Op::Variable => {
                trace.inputs.variable = Some(self.project.variable);
                Some(vec![self.project.variable])
            }
        }
    }

    fn format(&mut self, file: File, trace: &mut Trace) -> Option<Vec<usize>> {
        let values = self.call(&[file], trace)?;
        trace.formatted.insert(file);
        Some(values)
    }

    /// Whether one script formats what another reads.
    pub fn has_shared_formatting(&self) -> bool {
        let mut formatted = self.traces.values().flat_map(|trace| &trace.formatted);
        formatted.any(|&file| self.traces.values().filter(|it| it.reads(file)).count() > 1)
    }

    pub fn has_failure(&self) -> bool {
        self.traces.values().any(|trace| trace.value.is_none())
    }

    /// The targets, and all that they ask for at any depth.
    pub fn asked_from(&self, targets: &[Target]) -> BTreeSet<Target> {
        self.closure(targets, |trace| &trace.asked)
    }

    /// The same, through the calls that succeed.
    pub fn obtained_from(&self, targets: &[Target]) -> BTreeSet<Target> {
        self.closure(targets, |trace| &trace.obtained)
    }

    fn closure(&self, targets: &[Target], next: fn(&Trace) -> &[Target]) -> BTreeSet<Target> {
        let mut found = BTreeSet::new();
        let mut open = targets.to_vec();
        while let Some(target) = open.pop() {
            if found.insert(target) {
                open.extend(next(&self.traces[&target]));
            }
        }
        found
    }
}
