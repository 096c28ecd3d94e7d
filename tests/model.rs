//! Random projects and random changes to them, checked against a model that builds everything from scratch.
//!
//! After each build that should succeed, every output is what the model computes; and in every build no script runs
//! twice, and none runs that the model can show need not. What `redo-why` foretells must come true. MODEL_STEPS and
//! MODEL_SEED make it longer, or different.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const SOURCES: usize = 6;
const TARGETS: usize = 12;
const FOLDERS: [&str; 3] = [".", "a", "a/b"];
const STEPS_PER_PROJECT: usize = 50;

struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % limit
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
enum File {
    Source(usize),
    Optional(usize),
    Target(usize),
    Extra(usize),
}

#[derive(Clone, Debug)]
enum Op {
    Ask(Vec<File>),
    AskExported(Vec<File>),
    Tolerate(Vec<File>),
    Branch(usize, File, File),
    IfExists(usize),
    FailOn(usize),
    Depfile(usize),
    Always,
    Variable,
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum Output {
    Stdout,
    Temporary,
    Folder,
    WithExtra,
    Stamped,
    OnlyStamp,
    Nothing,
}

#[derive(Clone, Debug)]
struct Recipe {
    ops: Vec<Op>,
    output: Output,
}

fn name(file: File) -> String {
    let (index, stem, end) = match file {
        File::Source(index) => (index, "s", ""),
        File::Optional(index) => (index, "o", ""),
        File::Target(index) => (index, "t", ".x"),
        File::Extra(index) => (index, "t", ".y"),
    };
    format!("{}/{stem}{index}{end}", FOLDERS[index % 3])
}

/// One evaluation of a script: what it saw, and what came of it.
#[derive(Clone, Default, Debug)]
struct Trace {
    rule: usize,
    script: String,
    seen: Vec<(File, String)>,
    variable: Option<usize>,
    value: Option<usize>,
    /// What dependants compare.
    token: String,
    always_due: bool,
    /// The targets of all its calls, of those that succeeded, and of those in another environment.
    asked: Vec<usize>,
    obtained: Vec<usize>,
    exported: Vec<usize>,
}

struct World {
    root: PathBuf,
    recipes: Vec<Recipe>,
    sources: BTreeMap<File, (usize, usize)>,
    /// Each rule's file, with the number that it mixes into its outputs.
    rules: BTreeMap<String, usize>,
    weather: usize,
    variable: usize,
    builds: usize,
    built: BTreeMap<usize, Trace>,
    deleted: BTreeSet<usize>,
}

fn write(at: PathBuf, text: &str) {
    fs::create_dir_all(at.parent().unwrap()).unwrap();
    fs::write(at, text).unwrap();
}

impl World {
    fn new(root: PathBuf, random: &mut Random) -> World {
        let (sources, rules, built, deleted) = Default::default();
        let mut world = World {
            root,
            recipes: vec![],
            sources,
            rules,
            weather: 0,
            variable: 0,
            builds: 0,
            built,
            deleted,
        };
        write(world.root.join(".redo/top"), "");
        (0..SOURCES).for_each(|index| world.set_source(File::Source(index), (random.below(4), 0)));
        world.add_rule("./default.x.do".into());
        for target in 0..TARGETS {
            use Output::*;
            let output = [
                Stdout, Stdout, Temporary, Temporary, Folder, WithExtra, WithExtra, Stamped,
                OnlyStamp, Nothing,
            ];
            world.recipes.push(Recipe {
                ops: vec![],
                output: output[random.below(output.len())],
            });
            world.rewrite(target, random);
            write(
                world.root.join(name(File::Extra(target)) + ".do"),
                &format!("redo-ifchange t{target}.x\n"),
            );
        }
        world
    }

    fn set_source(&mut self, file: File, (value, remark): (usize, usize)) {
        write(
            self.root.join(name(file)),
            &format!("{value}\n#{}\n", "x".repeat(remark)),
        );
        self.sources.insert(file, (value, remark));
    }

    fn add_rule(&mut self, rule: String) {
        let number = self.rules.values().max().map_or(0, |most| most + 1);
        let text = format!(
            "v={number}\nstem=$REDO_PARENT_TARGET\nredo-ifchange \"$stem.sh\"\n. \"$stem.sh\"\n"
        );
        write(self.root.join(&rule), &text);
        self.rules.insert(rule, number);
    }

    fn rule_of(&self, target: usize) -> usize {
        let defaults = FOLDERS[..=target % 3]
            .iter()
            .rev()
            .map(|folder| format!("{folder}/default.x.do"));
        let mut candidates = [name(File::Target(target)) + ".do"]
            .into_iter()
            .chain(defaults);
        candidates
            .find_map(|rule| self.rules.get(&rule).copied())
            .unwrap()
    }

    fn rewrite(&mut self, target: usize, random: &mut Random) {
        let file = |random: &mut Random| match random.below(target + 3) {
            below if below >= target => File::Source(random.below(SOURCES)),
            below if self.recipes[below].output == Output::WithExtra && random.below(2) == 0 => {
                File::Extra(below)
            }
            below => File::Target(below),
        };
        let files = |random: &mut Random| (0..=random.below(3)).map(|_| file(random)).collect();
        let op = |random: &mut Random| match random.below(24) {
            0..=9 => Op::Ask(files(random)),
            10..=13 => Op::Branch(random.below(SOURCES), file(random), file(random)),
            14..=15 => Op::AskExported(files(random)),
            16 => Op::Tolerate(files(random)),
            17..=18 => Op::IfExists(random.below(3)),
            19 => Op::FailOn(random.below(SOURCES)),
            20..=21 => Op::Depfile(random.below(SOURCES)),
            22 => Op::Always,
            _ => Op::Variable,
        };
        self.recipes[target].ops = (0..=random.below(3)).map(|_| op(random)).collect();
        write(
            self.root.join(name(File::Target(target)) + ".sh"),
            &self.script(target),
        );
    }

    fn script(&self, target: usize) -> String {
        let at = |file: File| format!("$REDO_ROOT/{}", name(file));
        let all = |files: &[File]| {
            files
                .iter()
                .map(|&file| at(file))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let mut lines = vec![
            format!("echo {target} >>$MODEL_LOG"),
            "mix() { v=$(((v * 3 + $1) % 5)); }".into(),
            "use() { for f; do x=0; [ ! -d $f ] || f=$f/v; [ ! -e $f ] || read -r x <$f; mix $x; done; }".into(),
            "ask() { redo-ifchange \"$@\"; use \"$@\"; }".into(),
        ];
        lines.extend(self.recipes[target].ops.iter().map(|op| match *op {
            Op::Ask(ref files) => format!("ask {}", all(files)),
            Op::AskExported(ref files) => {
                format!("OWN{target}=1 redo-ifchange {0}; use {0}", all(files))
            }
            Op::Tolerate(ref files) => format!(
                "if redo-ifchange {0}; then use {0}; else mix 1; fi",
                all(files)
            ),
            Op::Branch(on, a, b) => {
                format!(
                    "ask {}; if [ $x -lt 2 ]; then ask {}; else ask {}; fi",
                    at(File::Source(on)),
                    at(a),
                    at(b)
                )
            }
            Op::IfExists(index) => {
                format!(
                    "if [ -e {0} ]; then ask {0}; else redo-ifcreate {0}; fi",
                    at(File::Optional(index))
                )
            }
            Op::FailOn(source) => format!("ask {}; [ $x != 3 ]", at(File::Source(source))),
            Op::Depfile(source) => {
                format!(
                    "use {0}; echo t: {0} >$stem.d; redo-ifchange --depfile $stem.d",
                    at(File::Source(source))
                )
            }
            Op::Always => "redo-always; use $MODEL_LOG.weather".into(),
            Op::Variable => "redo-ifenv MODEL_VARIABLE; mix $MODEL_VARIABLE".into(),
        }));
        lines.push(match self.recipes[target].output {
            Output::Stdout => "echo $v".into(),
            Output::Temporary => "echo $v >$3".into(),
            Output::Folder => "mkdir $3; echo $v >$3/v".into(),
            Output::WithExtra => format!(
                "echo $((v % 2)) >$(redo-output {}); echo $v",
                at(File::Extra(target))
            ),
            Output::Stamped => "echo $v; echo $$; echo $v | redo-stamp".into(),
            Output::OnlyStamp => "echo $v | redo-stamp".into(),
            Output::Nothing => ":".into(),
        });
        lines.join("\n") + "\n"
    }

    /// The values of the files of one call; none if it fails.
    fn call(
        &self,
        files: &[File],
        trace: &mut Trace,
        traces: &mut BTreeMap<usize, Trace>,
    ) -> Option<Vec<usize>> {
        let (mut values, first) = (Vec::new(), trace.asked.len());
        for &file in files {
            let (value, token) = match file {
                File::Source(_) | File::Optional(_) => (
                    Some(self.sources[&file].0),
                    format!("{:?}", self.sources[&file]),
                ),
                File::Target(target) | File::Extra(target) => {
                    trace.asked.push(target);
                    let Trace { value, token, .. } = self.evaluate(target, traces);
                    match (file, self.recipes[target].output) {
                        (File::Extra(_), _) => {
                            (value.map(|v| v % 2), format!("{:?}", value.map(|v| v % 2)))
                        }
                        (_, Output::OnlyStamp | Output::Nothing) => (value.map(|_| 0), token),
                        _ => (value, token),
                    }
                }
            };
            trace.seen.push((file, token));
            values.push(value);
        }
        let values: Option<Vec<usize>> = values.into_iter().collect();
        match values {
            Some(_) => trace.obtained.extend_from_slice(&trace.asked[first..]),
            None => trace.always_due = true,
        }
        values
    }

    fn evaluate(&self, target: usize, traces: &mut BTreeMap<usize, Trace>) -> Trace {
        if !traces.contains_key(&target) {
            let mut trace = Trace {
                rule: self.rule_of(target),
                script: self.script(target),
                ..Trace::default()
            };
            let mixed = self.inputs(target, &mut trace, traces);
            trace.value =
                mixed.map(|inputs| inputs.iter().fold(trace.rule, |v, x| (v * 3 + x) % 5));
            trace.token = format!("{:?}", trace.value);
            if self.recipes[target].output == Output::Nothing {
                (trace.always_due, trace.token) = (true, format!("build {}", self.builds));
            }
            traces.insert(target, trace);
        }
        traces[&target].clone()
    }

    fn inputs(
        &self,
        target: usize,
        trace: &mut Trace,
        traces: &mut BTreeMap<usize, Trace>,
    ) -> Option<Vec<usize>> {
        let mut inputs = Vec::new();
        for op in &self.recipes[target].ops {
            let values = match *op {
                Op::Ask(ref files) => self.call(files, trace, traces)?,
                Op::AskExported(ref files) => {
                    let first = trace.asked.len();
                    let values = self.call(files, trace, traces);
                    trace.exported.extend_from_slice(&trace.asked[first..]);
                    values?
                }
                Op::Tolerate(ref files) => self.call(files, trace, traces).unwrap_or(vec![1]),
                Op::Branch(on, a, b) => {
                    let on = self.call(&[File::Source(on)], trace, traces)?;
                    [
                        on.clone(),
                        self.call(&[if on[0] < 2 { a } else { b }], trace, traces)?,
                    ]
                    .concat()
                }
                Op::IfExists(index) if !self.sources.contains_key(&File::Optional(index)) => vec![],
                Op::IfExists(index) => self.call(&[File::Optional(index)], trace, traces)?,
                Op::FailOn(source) => self
                    .call(&[File::Source(source)], trace, traces)
                    .filter(|values| values[0] != 3)?,
                Op::Depfile(source) => self.call(&[File::Source(source)], trace, traces)?,
                Op::Always => {
                    trace.always_due = true;
                    vec![self.weather]
                }
                Op::Variable => vec![*trace.variable.insert(self.variable)],
            };
            inputs.extend(values);
        }
        Some(inputs)
    }

    fn has_lost_a_source(&self, target: usize) -> bool {
        let is_lost = |&(file, _): &(File, String)| match file {
            File::Target(below) | File::Extra(below) => self.has_lost_a_source(below),
            _ => !self.sources.contains_key(&file),
        };
        self.built
            .get(&target)
            .map_or(false, |trace| trace.seen.iter().any(is_lost))
    }

    fn may_run(
        &self,
        target: usize,
        traces: &BTreeMap<usize, Trace>,
        ran: &BTreeSet<usize>,
    ) -> bool {
        let now = &traces[&target];
        let same = |old: &Trace| {
            old.value.is_some()
                && (old.rule, &old.script, &old.seen, old.variable)
                    == (now.rule, &now.script, &now.seen, now.variable)
        };
        now.always_due
            || !self.built.get(&target).map_or(false, same)
            || self.deleted.contains(&target)
            || self.has_lost_a_source(target)
            || !closure(&now.exported, traces, |trace| &trace.asked).is_disjoint(ran)
    }

    fn run(&self, words: &[&str], files: &[File], log: &Path) -> std::process::Output {
        let mut redo = Command::new(log.with_file_name("bin").join(words[0]));
        redo.args(&words[1..])
            .args(files.iter().map(|&file| name(file)))
            .current_dir(&self.root);
        redo.env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("REDO_NO_SYNC", "1")
            .env("REDO_DEBUG", "1");
        redo.env("MODEL_LOG", log)
            .env("MODEL_VARIABLE", self.variable.to_string())
            .output()
            .unwrap()
    }

    fn build(&mut self, random: &mut Random, log: &Path) -> usize {
        self.builds += 1;
        let goals: Vec<File> = (0..=random.below(3))
            .map(|_| File::Target(TARGETS - 1 - random.below(5)))
            .collect();
        let (mut top, mut traces) = (Trace::default(), BTreeMap::new());
        let succeeds = self.call(&goals, &mut top, &mut traces).is_some();

        // A depfile's input must be dated before the script begins, however coarse the clock.
        let stamp = || {
            fs::write(log, "")
                .and_then(|()| fs::metadata(log)?.modified())
                .unwrap()
        };
        let before = stamp();
        while stamp() == before {}
        fs::write(log.with_extension("weather"), format!("{}\n", self.weather)).unwrap();
        let forecast = self.run(&["redo-why"], &goals, log);
        assert_eq!(
            fs::read_to_string(log).unwrap(),
            "",
            "redo-why ran a script"
        );
        let result = self.run(
            &["redo-ifchange", ["-j1", "-j8"][random.below(2)]],
            &goals,
            log,
        );
        let said = format!(
            "{goals:?} in {}:\n{}",
            self.root.display(),
            String::from_utf8_lossy(&result.stderr)
        );

        assert_eq!(result.status.code(), Some(i32::from(!succeeds)), "{said}");
        assert!(
            !said.contains("warning") && !said.contains("note"),
            "{said}"
        );
        let runs: Vec<usize> = fs::read_to_string(log)
            .unwrap()
            .lines()
            .map(|line| line.parse().unwrap())
            .collect();
        let ran: BTreeSet<usize> = runs.iter().copied().collect();
        assert_eq!(
            runs.len(),
            ran.len(),
            "a script ran twice: {runs:?} for {said}"
        );
        for target in &ran {
            assert!(
                traces.contains_key(target),
                "t{target} ran, though nothing asks for it: {said}"
            );
            assert!(
                self.may_run(*target, &traces, &ran),
                "t{target} need not have run: {said}"
            );
        }
        let said = format!("{}{said}", String::from_utf8_lossy(&forecast.stdout));
        assert_eq!(
            forecast.status.code(),
            Some(i32::from(!ran.is_empty())),
            "{said}"
        );
        for (target, verdict) in verdicts(&forecast.stdout) {
            match verdict.as_str() {
                "up to date" => assert!(!ran.contains(&target), "t{target} ran: {said}"),
                "will run" => assert!(
                    ran.contains(&target) || !succeeds,
                    "t{target} did not run: {said}"
                ),
                other => assert_eq!(other, "may run", "{said}"),
            }
        }
        if let Some(&target) = top.obtained.iter().find(|target| ran.contains(target)) {
            let last = self.run(&["redo-why", "--last"], &[File::Target(target)], log);
            assert_eq!(verdicts(&last.stdout), [(target, "ran".into())], "{said}");
        }
        for target in closure(&top.obtained, &traces, |trace| &trace.obtained) {
            let read = |at: String| {
                fs::read_to_string(self.root.join(at))
                    .ok()
                    .map(|text| text.lines().next().unwrap().parse().unwrap())
            };
            let (main, value) = (name(File::Target(target)), traces[&target].value);
            match self.recipes[target].output {
                Output::Folder => assert_eq!(read(main + "/v"), value, "t{target}: {said}"),
                Output::OnlyStamp | Output::Nothing => {
                    assert_eq!(read(main), None, "t{target}: {said}")
                }
                Output::WithExtra => {
                    assert_eq!(
                        (read(main), read(name(File::Extra(target)))),
                        (value, value.map(|v| v % 2)),
                        "t{target}: {said}"
                    )
                }
                _ => assert_eq!(read(main), value, "t{target}: {said}"),
            }
        }
        for target in ran {
            self.deleted.remove(&target);
            self.built.insert(target, traces[&target].clone());
        }
        runs.len()
    }

    fn change(&mut self, random: &mut Random, history: &mut Vec<(File, (usize, usize))>) {
        let (source, target) = (File::Source(random.below(SOURCES)), random.below(TARGETS));
        let (value, remark) = self.sources[&source];
        match random.below(14) {
            choice @ 0..=3 => {
                history.push((source, (value, remark)));
                let edits = [
                    (random.below(4), remark + 1),
                    (random.below(4), remark),
                    (value, remark + 1),
                    (value, remark),
                ];
                self.set_source(source, edits[choice]);
            }
            4 => history
                .pop()
                .into_iter()
                .for_each(|(file, content)| self.set_source(file, content)),
            5 | 6 => {
                let at = self.root.join(name(
                    [File::Target(target), File::Extra(target)][random.below(2)],
                ));
                if fs::remove_file(&at)
                    .or_else(|_| fs::remove_dir_all(&at))
                    .is_ok()
                {
                    self.deleted.insert(target);
                }
            }
            7 => self.add_rule(
                [
                    name(File::Target(target)) + ".do",
                    format!("{}/default.x.do", FOLDERS[target % 3]),
                ][random.below(2)]
                .clone(),
            ),
            8 => match self.sources.remove(&File::Optional(target % 3)) {
                Some(_) => {
                    fs::remove_file(self.root.join(name(File::Optional(target % 3)))).unwrap()
                }
                None => self.set_source(File::Optional(target % 3), (value, 0)),
            },
            9 => {
                let copy = self.root.with_extension(random.below(1 << 30).to_string());
                assert!(Command::new("cp")
                    .arg("-R")
                    .args([&self.root, &copy])
                    .status()
                    .unwrap()
                    .success());
                fs::remove_dir_all(std::mem::replace(&mut self.root, copy)).unwrap();
            }
            10 => self.weather = random.below(3),
            11 => self.variable = random.below(3),
            12 => self.rewrite(target, random),
            // Lets timestamps grow old enough to be trusted. Nothing depends on whether they do.
            _ => std::thread::sleep(std::time::Duration::from_millis(30)),
        }
    }
}

/// The target that each of `redo-why`'s lines is about, with the words before it.
fn verdicts(output: &[u8]) -> Vec<(usize, String)> {
    let verdict = |line: &str| {
        let (words, rest) = line.split_once(": ").unwrap();
        let is_named =
            |&target: &usize| rest.starts_with(name(File::Target(target)).trim_start_matches("./"));
        ((0..TARGETS).find(is_named).unwrap(), words.to_string())
    };
    String::from_utf8_lossy(output)
        .lines()
        .map(verdict)
        .collect()
}

fn closure(
    starts: &[usize],
    traces: &BTreeMap<usize, Trace>,
    next: fn(&Trace) -> &Vec<usize>,
) -> BTreeSet<usize> {
    let (mut found, mut open) = (BTreeSet::new(), starts.to_vec());
    while let Some(target) = open.pop() {
        if found.insert(target) {
            open.extend(next(&traces[&target]));
        }
    }
    found
}

#[test]
fn builds_agree_with_the_model() {
    let setting = |name: &str, default: usize| {
        std::env::var(name).map_or(default, |value| value.parse().unwrap())
    };
    let (steps, first_seed) = (setting("MODEL_STEPS", 600), setting("MODEL_SEED", 1));
    let scratch = std::env::temp_dir().join(format!("tinyredo-model-{}", std::process::id()));
    let redo = std::env::var("BIN").map_or(env!("CARGO_BIN_EXE_redo").into(), |bin| bin + "/redo");
    assert!(Command::new(redo)
        .arg("--symlinks")
        .arg(scratch.join("bin"))
        .status()
        .unwrap()
        .success());
    let mut scripts = 0;
    for seed in (first_seed..).take(steps / STEPS_PER_PROJECT) {
        let (mut random, mut history) = (Random(seed as u64), Vec::new());
        let mut world = World::new(scratch.join(format!("seed{seed}")), &mut random);
        for _ in 0..STEPS_PER_PROJECT {
            (0..=random.below(2)).for_each(|_| world.change(&mut random, &mut history));
            scripts += world.build(&mut random, &scratch.join("log"));
        }
        fs::remove_dir_all(&world.root).unwrap();
    }
    println!("{steps} steps, {scripts} scripts");
    assert!(scripts >= steps / 2);
    fs::remove_dir_all(scratch).unwrap();
}
