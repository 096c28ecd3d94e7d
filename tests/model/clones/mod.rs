//! A used tree builds like a fresh clone.
//!
//! One tree follows a random history, back and forth. Rules move into a default rule or are removed,
//! outputs are committed, folders take the place of files, and scripts fail. redo cannot always tell
//! whose a file is then, but:
//!
//! - no tracked file is lost, unless a message names the `.orig` that has it;
//! - a build that succeeds has the outputs of a fresh clone, but for the files that redo has said it
//!   takes for sources;
//! - one that fails where a fresh clone would not names `redo-cleanup forget FILE`, which mends it.
//!
//! Extra outputs fall short of this in three ways, which `user.rs` names where it allows for them.
//!
//! `CLONES_STEPS` and `MODEL_SEED` make the test longer, or different.

mod moves;
mod revision;
mod tree;
mod user;

use crate::random::Random;
use crate::redo::Redo;
use crate::{scratch_folder, setting};
use revision::{Origin, ITEMS};
use std::fs;
use tree::Tree;
use user::User;

const STEPS_PER_PROJECT: usize = 10;

#[test]
fn a_used_tree_builds_like_a_fresh_clone() {
    let steps = setting("CLONES_STEPS", 100);
    let scratch = scratch_folder("clones");
    let redo = Redo::install(&scratch);
    let mut successes = 0;
    for seed in (setting("MODEL_SEED", 1)..).take(steps / STEPS_PER_PROJECT) {
        let mut user = User::new(&redo, Tree::new(scratch.join(format!("seed{seed}"))));
        successes += follow_a_history(&mut user, &mut Random::new(seed));
        fs::remove_dir_all(user.tree.root).unwrap();
    }
    println!("{steps} steps, {successes} built");
    assert!(successes >= steps / 5);
    fs::remove_dir_all(scratch).unwrap();
}

/// Returns how many of the revisions could be built.
fn follow_a_history(user: &mut User, random: &mut Random) -> usize {
    let mut revision = moves::first_revision(random);
    let mut earlier = Vec::new();
    let mut successes = 0;
    for _ in 0..STEPS_PER_PROJECT {
        let mut goals = vec![ITEMS - 1 - random.below(2), random.below(ITEMS)];
        goals.retain(|&goal| revision.items[goal].origin != Origin::Gone);
        user.check_out(&revision);
        let is_built = user.build(&revision, &goals, random.pick(&["-j1", "-j1", "-j4"]));
        successes += usize::from(is_built);
        earlier.push(revision.clone());

        if random.one_in(5) {
            revision = random.pick(&earlier);
            continue;
        }
        if !is_built && !random.one_in(4) {
            moves::mend(&mut revision, random);
        }
        for _ in 0..=random.below(3) {
            moves::apply_one(&mut revision, &user.tree, random);
        }
    }
    successes
}
