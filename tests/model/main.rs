//! Random projects and random changes to them, checked against a model that builds everything from
//! scratch.
//!
//! After each build, every output is what the model computes. No script runs twice, and none runs
//! that the model can show need not. What `redo-why`, `redo-ood` and `-n` foretell comes true,
//! builds settle, and nothing that was added to a folder output is lost.
//!
//! `MODEL_STEPS` and `MODEL_SEED` make the test longer, or different. `BIN` names a folder with a
//! redo to test instead.
//!
//! `clones` and `parents` are smaller tests of the same kind, each with projects of its own, and
//! `bootstrap` runs `bootstrap/do` on these.

mod bootstrap;
mod build;
mod change;
mod clones;
mod folder;
mod history;
mod names;
mod parents;
mod project;
mod random;
mod recipe;
mod redo;
mod trace;

use history::History;
use project::Project;
use random::Random;
use redo::Redo;
use std::path::PathBuf;
use std::{env, fs, process};

const STEPS_PER_PROJECT: usize = 50;

fn setting(name: &str, default: usize) -> usize {
    env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// A test removes it when it passes, and else leaves it to be looked at.
fn scratch_folder(test: &str) -> PathBuf {
    env::temp_dir().join(format!("tinyredo-{test}-{}", process::id()))
}

#[test]
fn builds_agree_with_the_model() {
    let steps = setting("MODEL_STEPS", 400);
    let first_seed = setting("MODEL_SEED", 1);
    let scratch = scratch_folder("model");
    let redo = Redo::install(&scratch);
    let mut scripts = 0;
    for seed in (first_seed..).take(steps / STEPS_PER_PROJECT) {
        let mut random = Random::new(seed);
        let mut project = Project::new(scratch.join(format!("seed{seed}")), &mut random);
        let mut history = History::default();
        for _ in 0..STEPS_PER_PROJECT {
            for _ in 0..=random.below(2) {
                change::apply_one(&mut project, &mut history, &mut random);
            }
            scripts += build::step(&redo, &project, &mut history, &mut random);
        }
        fs::remove_dir_all(&project.root).unwrap();
    }
    println!("{steps} steps, {scripts} scripts");
    assert!(scripts >= steps / 2);
    fs::remove_dir_all(scratch).unwrap();
}
