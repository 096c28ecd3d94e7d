//! `bootstrap/do` against redo, on two copies of a random project that change alike.
//!
//! redo builds one. `do` builds the other, and now and then redo takes a turn there. After each
//! build both have the same exit status and the same outputs.
//!
//! `BOOTSTRAP_STEPS` and `MODEL_SEED` make the test longer, or different.

use crate::folder::{self, Foreign};
use crate::history::History;
use crate::names::{File, Target, TARGETS};
use crate::project::Project;
use crate::random::Random;
use crate::recipe::Output;
use crate::redo::Redo;
use crate::trace::{Model, Trace};
use crate::{change, scratch_folder, setting};
use std::collections::BTreeMap;
use std::fs;

const STEPS_PER_PROJECT: usize = 10;
const DO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bootstrap/do");

#[test]
fn bootstrap_agrees_with_redo() {
    let steps = setting("BOOTSTRAP_STEPS", 20);
    let scratch = scratch_folder("bootstrap");
    let redo = Redo::install(&scratch);
    let mut compared = 0;
    for seed in (setting("MODEL_SEED", 1)..).take(steps / STEPS_PER_PROJECT) {
        let mut copies = ["redo", "do"].map(|name| {
            let mut random = Random::new(seed);
            let project = Project::new(scratch.join(format!("{name}{seed}")), &mut random);
            (project, random)
        });
        let mut turns = Random::new(!seed);
        for _ in 0..STEPS_PER_PROJECT {
            for (project, random) in &mut copies {
                for _ in 0..=random.below(3) {
                    change::apply_one(project, &mut History::default(), random);
                }
            }
            compared += build_both(&redo, &copies[0].0, &copies[1].0, &mut turns);
        }
        for (project, _) in copies {
            fs::remove_dir_all(project.root).unwrap();
        }
    }
    println!("{steps} steps, {compared} outputs");
    assert!(compared >= steps);
    fs::remove_dir_all(scratch).unwrap();
}

/// Returns how many outputs it has compared.
fn build_both(redo: &Redo, plain: &Project, mixed: &Project, random: &mut Random) -> usize {
    let goals: Vec<Target> = (0..=random.below(3))
        .map(|_| Target::Main(TARGETS - 1 - random.below(5)))
        .collect();
    let program = random.pick(&[DO, DO, "redo-ifchange"]);
    let mut altered = mixed.folders();
    altered.retain(|&number| Foreign::find(mixed, number).has_altered_member());
    redo.await_next_tick();
    let expected = redo.run(plain, "redo-ifchange", &[], &goals);
    let outcome = redo.run(mixed, program, &[], &goals);
    let context = format!(
        "{program} {goals:?} in {}\n{}",
        mixed.root.display(),
        outcome.stderr
    );

    assert_eq!(outcome.status, expected.status, "{context}");
    // Neither takes the other's outputs for edits.
    for line in outcome.stderr.lines().filter(|it| it.contains("modified")) {
        let is_due = |&number: &usize| line.contains(&folder::warning_of_edit(number));
        assert!(altered.iter().any(is_due), "{context}");
    }
    let files = outputs_of(plain, &goals);
    for &file in &files {
        assert_eq!(mixed.read(file), plain.read(file), "{file:?}: {context}");
    }
    if program == DO {
        let ran = outcome.started_targets();
        assert_eq!(ran.len(), outcome.started.len(), "a repeat: {context}");
        for maker in files.iter().filter_map(|file| file.maker()) {
            assert!(ran.contains(&maker), "{maker:?} did not run: {context}");
        }
    }
    files.len()
}

/// What a build of the goals leaves up to date.
fn outputs_of(project: &Project, goals: &[Target]) -> Vec<File> {
    let run_counts = BTreeMap::new();
    let mut model = Model::new(project, &run_counts);
    let goals: Vec<File> = goals.iter().copied().map(File::Target).collect();
    let mut top = Trace::default();
    model.call(&goals, &mut top);
    let mut files = Vec::new();
    for target in model.obtained_from(&top.obtained) {
        files.push(File::Target(target));
        if let (Target::Main(number), Output::WithExtra) = (target, project.output(target)) {
            files.push(File::Extra(number));
        }
    }
    files
}
