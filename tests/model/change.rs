//! What a user does to a project between builds.

use crate::folder::{FOREIGN, MEMBERS, SPARE};
use crate::history::History;
use crate::names::{self, File, Source, Target, LINKS, OPTIONALS, PACKAGES, SOURCES, TARGETS};
use crate::project::{Content, Project};
use crate::random::Random;
use crate::recipe::Output;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

pub fn apply_one(project: &mut Project, history: &mut History, random: &mut Random) {
    let source = Source::Plain(random.below(SOURCES));
    let number = random.below(TARGETS);
    match random.below(26) {
        0..=3 => edit(project, history, source, random),
        4 => {
            if let Some((source, content)) = history.edits.pop() {
                project.set_source(source, content);
            }
        }
        5 => project.set_executable(source, !project.sources[&source].executable),
        6 => project.set_link(File::Link(random.below(LINKS)), File::Source(source)),
        7 => toggle(project, Source::Optional(random.below(OPTIONALS)), random),
        8..=10 => delete_output(project, history, number, random),
        11 => project.redirect_shortcut(number, random),
        12 => project.add_rule(random.pick(&[
            Target::Main(number).path() + ".do",
            format!("{}default.x.do", names::folder(number)),
        ])),
        13 => project.rewrite_recipe(number, random),
        14..=17 => change_packages(project, history, random),
        18 => relocate(project, random),
        19 => project.weather = random.below(3),
        20 => project.variable = random.below(3),
        21..=24 => change_folder(project, history, random),
        // Lets timestamps grow old enough to be trusted. Nothing depends on whether they do.
        _ => thread::sleep(Duration::from_millis(30)),
    }
}

/// Writes a source again. Its number, its length, both or neither may change.
fn edit(project: &mut Project, history: &mut History, source: Source, random: &mut Random) {
    let mut content = project.sources[&source];
    history.edits.push((source, content));
    if random.one_in(2) {
        content.number = random.below(4);
    }
    content.remark += random.below(2);
    project.set_source(source, content);
}

fn toggle(project: &mut Project, source: Source, random: &mut Random) {
    match project.sources.remove(&source) {
        Some(_) => fs::remove_file(project.at(&source.path())).unwrap(),
        None => project.set_source(source, Content::random(random)),
    }
}

fn delete_output(project: &Project, history: &mut History, number: usize, random: &mut Random) {
    let target = Target::Main(number);
    let mut paths = vec![target.path()];
    match project.output(target) {
        Output::WithExtra => paths.push(File::Extra(number).path()),
        Output::Link => paths.push(target.path() + ".side"),
        _ => {}
    }
    delete(&project.at(&random.pick(&paths)), target, history);
}

fn delete(at: &Path, maker: Target, history: &mut History) {
    if fs::remove_file(at).is_ok() || fs::remove_dir_all(at).is_ok() {
        history.deleted.insert(maker);
    }
}

/// Deletes a member of a folder output, alters one, or adds a file.
fn change_folder(project: &Project, history: &mut History, random: &mut Random) {
    let folders = project.folders();
    if folders.is_empty() {
        return;
    }
    let target = Target::Main(random.pick(&folders));
    let at = project.at(&target.path());
    let unique = random.below(1 << 30);
    let (name, needed) = match random.below(6) {
        0..=1 => return delete(&at.join(random.pick(&MEMBERS)), target, history),
        2 => (SPARE.into(), SPARE),
        3 => (format!("added{unique}"), ""),
        4 => (format!("sub/added{unique}"), "sub"),
        _ => (format!("cache/added{unique}"), ""),
    };
    if at.join(needed).exists() {
        let path = format!("{}/{name}", target.path());
        project.write(&path, &format!("{FOREIGN} {unique}\n"));
    }
}

fn copy_folder(from: &Path, to: &Path) {
    let status = Command::new("cp").arg("-R").args([from, to]).status();
    assert!(status.unwrap().success());
}

/// Moves the whole project, with its inodes and timestamps or without them.
fn relocate(project: &mut Project, random: &mut Random) {
    let ending = random.below(1 << 30).to_string();
    let new_root = project.root.with_extension(ending);
    if random.one_in(2) {
        fs::rename(&project.root, &new_root).unwrap();
    } else {
        copy_folder(&project.root, &new_root);
        fs::remove_dir_all(&project.root).unwrap();
    }
    project.root = new_root;
}

/// Creates, edits, deletes, copies or renames the folder of a package, with its output and record.
fn change_packages(project: &mut Project, history: &mut History, random: &mut Random) {
    let (from, to) = (random.below(PACKAGES), random.below(PACKAGES));
    let from_folder = project.at(&names::package_folder(from));
    let to_folder = project.at(&names::package_folder(to));
    if !from_folder.exists() {
        project.set_source(Source::Package(from), Content::random(random));
        note_addition(project);
    } else if from == to {
        project.set_source(Source::Package(from), Content::random(random));
    } else if to_folder.exists() {
        fs::remove_dir_all(from_folder).unwrap();
        forget_package(project, history, from);
    } else if random.one_in(3) {
        copy_folder(&from_folder, &to_folder);
        duplicate_package(project, history, from, to);
        note_addition(project);
    } else {
        fs::rename(from_folder, to_folder).unwrap();
        duplicate_package(project, history, from, to);
        forget_package(project, history, from);
    }
}

fn note_addition(project: &mut Project) {
    let mut content = project.sources[&Source::Additions];
    content.remark += 1;
    project.set_source(Source::Additions, content);
}

fn duplicate_package(project: &mut Project, history: &mut History, from: usize, to: usize) {
    let content = project.sources[&Source::Package(from)];
    project.sources.insert(Source::Package(to), content);
    if let Some(record) = history.records.get(&Target::Package(from)).cloned() {
        history.records.insert(Target::Package(to), record);
    }
}

fn forget_package(project: &mut Project, history: &mut History, number: usize) {
    project.sources.remove(&Source::Package(number));
    history.records.remove(&Target::Package(number));
}
