//! A guess never changes a result.
//!
//! The cutoff judges and builds dependencies while their parents are not running. Here the parents
//! matter: they write a source that a target some levels below reads, and they export variables at
//! several levels, often with the same value. Any level may also be asked for directly, and any
//! script may ask for a member of a folder output without asking for the folder.
//!
//! After each build, every output is as if all the scripts had run. Only a target that is really
//! asked for with two values is refused, what `-n` says will run does, and the build has settled.
//!
//! `PARENTS_STEPS` and `MODEL_SEED` make the test longer, or different.

mod project;
mod scratch;
mod script;

use crate::random::Random;
use crate::redo::Redo;
use crate::{scratch_folder, setting};
use project::Project;
use scratch::FromScratch;
use script::{File, DEPTHS, PARENTS, VARIABLE};
use std::fs;

const STEPS_PER_PROJECT: usize = 15;

#[test]
fn guesses_change_no_result() {
    let steps = setting("PARENTS_STEPS", 60);
    let scratch = scratch_folder("parents");
    let redo = Redo::install(&scratch);
    let mut compared = 0;
    for seed in (setting("MODEL_SEED", 1)..).take(steps / STEPS_PER_PROJECT) {
        let mut random = Random::new(seed);
        let mut project = Project::new(scratch.join(format!("seed{seed}")), &mut random);
        // Only its record says that the members belong to the folder.
        let mut first_build = redo.command(&project.root, "redo-ifchange");
        let outcome = redo.outcome_of(first_build.arg(File::Folder.path()));
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        for _ in 0..STEPS_PER_PROJECT {
            let goals = random_goals(&mut random);
            let jobs = random.pick(&["-j1", "-j1", "-j4"]);
            compared += build(&redo, &project, &goals, jobs);
            for _ in 0..=random.below(2) {
                project.change(&mut random);
            }
        }
        fs::remove_dir_all(project.root).unwrap();
    }
    println!("{steps} steps, {compared} outputs");
    assert!(compared >= steps);
    fs::remove_dir_all(scratch).unwrap();
}

/// A reader comes alone. Beside its parent, it would rightly be judged once, before the write.
fn random_goals(random: &mut Random) -> Vec<File> {
    let (parent, depth) = (random.below(PARENTS), random.below(DEPTHS));
    let high = File::Parent(PARENTS - 1 - random.below(2));
    match random.below(8) {
        0 => vec![File::Reader { parent, depth }],
        1 => vec![high, File::Parent(parent)],
        2..=4 => vec![File::Parent(parent)],
        _ => vec![high],
    }
}

/// Returns how many outputs it has compared.
fn build(redo: &Redo, project: &Project, goals: &[File], jobs: &str) -> usize {
    let run = |flag: &str| {
        let mut command = redo.command(&project.root, "redo-ifchange");
        command.arg(flag).args(goals.iter().map(|goal| goal.path()));
        command.envs(project.users_value.map(|value| (VARIABLE, value)));
        redo.outcome_of(&mut command)
    };
    let expected = FromScratch::build(project, goals);
    let (forecast, outcome) = (run("-n"), run(jobs));
    let context = format!(
        "{goals:?} {jobs} with {:?} in {}\n{}{}",
        project.users_value,
        project.root.display(),
        forecast.stdout,
        outcome.stderr
    );

    if expected.has_two_values() && outcome.stderr.contains("two values") {
        assert_eq!(outcome.status, Some(1), "{context}");
        return 0;
    }
    assert_eq!(outcome.status, Some(0), "{context}");
    for (&target, variants) in &expected.targets {
        for variant in variants {
            let found = project.first_line(target);
            assert_eq!(found.as_ref(), Some(&variant.text), "stale: {context}");
        }
    }
    for path in &outcome.started {
        assert!(
            expected.asks_for(path),
            "nothing asks for {path}: {context}"
        );
    }
    for path in forecast.sure_to_run() {
        let has_run = outcome.started.iter().any(|it| it == File::whole(path));
        // No query can know that a parent is about to undo the user's edit of what it writes.
        let is_spared = File::is_reader(path) && expected.asks_for(path);
        assert!(has_run || is_spared, "-n is wrong about {path}: {context}");
    }
    let again = run(jobs);
    let is_settled = again.status == Some(0) && again.started.is_empty();
    assert!(
        is_settled,
        "not settled: {context}and then:\n{}",
        again.stderr
    );
    expected.targets.len()
}
