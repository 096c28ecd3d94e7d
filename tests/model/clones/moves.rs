//! What a project's authors do from one revision to the next.

use super::revision::{self, DefaultRule, Item, Origin, Otherwise, Place, Revision, Shape};
use super::revision::{BROKEN, ITEMS};
use super::tree::Tree;
use crate::random::Random;

const PLACES: [Place; 2] = [Place::OwnRule, Place::DefaultRule];

pub fn first_revision(random: &mut Random) -> Revision {
    let items = (0..ITEMS).map(|number| Item {
        origin: Origin::Built(random.pick(&PLACES)),
        shape: random.pick(&[Shape::File, Shape::File, Shape::Folder]),
        source: new_text(random),
        inputs: inputs(number, random),
        declares_late: random.one_in(2),
    });
    Revision {
        items: items.collect(),
        default_rule: default_rule(random.one_in(3), random),
    }
}

fn new_text(random: &mut Random) -> String {
    random.below(1000).to_string()
}

fn inputs(number: usize, random: &mut Random) -> Vec<usize> {
    (0..number)
        .filter(|_| random.below(number + 1) < 2)
        .collect()
}

fn default_rule(is_generic: bool, random: &mut Random) -> DefaultRule {
    DefaultRule {
        name: random.pick(&["default.do", "default.do", "default.x.do"]),
        otherwise: random.pick(&[
            Otherwise::Fail,
            Otherwise::WriteNothing,
            Otherwise::AskForSource,
        ]),
        is_generic,
        is_permanent: random.one_in(2),
    }
}

/// `tree` is where the author works, and has the outputs that may be committed.
pub fn apply_one(revision: &mut Revision, tree: &Tree, random: &mut Random) {
    let number = random.below(ITEMS);
    let item = &mut revision.items[number];
    match random.below(20) {
        0..=2 => item.source = new_text(random),
        3 => item.source = BROKEN.into(),
        4 => item.inputs = inputs(number, random),
        5..=8 => item.origin = Origin::Built(random.pick(&PLACES)),
        9..=10 => {
            item.origin = Origin::Built(Place::DefaultRule);
            item.source = random.pick(&[BROKEN.into(), item.source.clone()]);
        }
        11..=12 if number > 0 => item.origin = Origin::Extra(random.pick(&PLACES)),
        11..=14 => item.origin = committed(number, tree, random),
        15 => {
            item.origin = committed(number, tree, random);
            item.shape = other(item.shape);
        }
        16..=17 => item.shape = other(item.shape),
        18 => item.origin = Origin::Gone,
        _ => revision.default_rule = default_rule(revision.default_rule.is_generic, random),
    }
    // An extra output cannot outlast the script that writes it.
    for maker in 0..ITEMS {
        let is_built = matches!(revision.items[maker].origin, Origin::Built(_));
        if let Some(extra) = revision.extra_of(maker).filter(|_| !is_built) {
            revision.items[extra].origin = committed(extra, tree, random);
        }
    }
}

fn other(shape: Shape) -> Shape {
    match shape {
        Shape::File => Shape::Folder,
        Shape::Folder => Shape::File,
    }
}

/// Mostly just as it was last built.
fn committed(number: usize, tree: &Tree, random: &mut Random) -> Origin {
    let as_built = tree.text_of(&revision::name(number));
    let text = as_built.filter(|_| !random.one_in(3));
    Origin::Committed(text.unwrap_or_else(|| new_text(random)))
}

/// Makes it a revision that a fresh clone can build.
pub fn mend(revision: &mut Revision, random: &mut Random) {
    let items = revision.items.clone();
    for item in &mut revision.items {
        item.inputs.retain(|&it| items[it].origin != Origin::Gone);
        if item.source == BROKEN {
            item.source = new_text(random);
        }
    }
}
