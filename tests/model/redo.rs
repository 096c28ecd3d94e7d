//! Running the redo under test.

use crate::names::Target;
use crate::project::Project;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

pub struct Redo {
    bin: PathBuf,
    /// Every script adds its target here as it starts.
    log: PathBuf,
    weather: PathBuf,
}

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// The targets whose scripts started, in order.
    pub started: Vec<String>,
}

impl Redo {
    pub fn install(scratch: &Path) -> Redo {
        let program = match env::var("BIN") {
            Ok(folder) => folder + "/redo",
            Err(_) => env!("CARGO_BIN_EXE_redo").into(),
        };
        let bin = scratch.join("bin");
        let status = Command::new(program).arg("--symlinks").arg(&bin).status();
        assert!(status.unwrap().success());
        Redo {
            bin,
            log: scratch.join("log"),
            weather: scratch.join("weather"),
        }
    }

    /// Waits for the filesystem's clock to move on. What a depfile names must be dated before the
    /// script begins, however coarse that clock.
    pub fn await_next_tick(&self) {
        let now = || {
            fs::write(&self.log, "").unwrap();
            fs::metadata(&self.log).unwrap().modified().unwrap()
        };
        let before = now();
        while now() == before {}
    }

    /// In a project of the main model.
    pub fn run(&self, project: &Project, name: &str, flags: &[&str], goals: &[Target]) -> Outcome {
        fs::write(&self.weather, format!("{}\n", project.weather)).unwrap();
        let mut command = self.command(&project.root, name);
        command
            .args(flags)
            .args(goals.iter().map(|goal| goal.path()))
            .env("MODEL_WEATHER", &self.weather)
            .env("MODEL_VARIABLE", project.variable.to_string());
        self.outcome_of(&mut command)
    }

    pub fn command(&self, root: &Path, name: &str) -> Command {
        let mut command = Command::new(self.bin.join(name));
        command
            .current_dir(root)
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("REDO_NO_SYNC", "1")
            .env("REDO_DEBUG", "1")
            .env("MODEL_LOG", &self.log);
        command
    }

    pub fn outcome_of(&self, command: &mut Command) -> Outcome {
        fs::write(&self.log, "").unwrap();
        let output = command.output().unwrap();
        let log = fs::read_to_string(&self.log).unwrap();
        Outcome {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
            started: log.lines().map(String::from).collect(),
        }
    }
}

impl Outcome {
    pub fn started_targets(&self) -> BTreeSet<Target> {
        self.started.iter().map(|it| Target::named_by(it)).collect()
    }

    /// The targets of which `redo-why` or `-n` says that they will run.
    pub fn sure_to_run(&self) -> impl Iterator<Item = &str> {
        let lines = self.stdout.lines();
        lines.filter_map(|line| line.strip_prefix("will run: ")?.split([' ', ':']).next())
    }

    /// The lines of `redo-why` or `-n` that are about these targets: each one's target, with the
    /// words before it.
    pub fn verdicts(&self, targets: &[Target]) -> Vec<(Target, &str)> {
        let mut verdicts = Vec::new();
        for line in self.stdout.lines() {
            let (words, rest) = line.split_once(": ").unwrap();
            let target = targets.iter().find(|it| rest.starts_with(&it.path()));
            verdicts.extend(target.map(|&target| (target, words)));
        }
        verdicts
    }
}
