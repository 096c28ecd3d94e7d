//! Folder outputs: their members, and what others have left in them.

use crate::names::{self, Target};
use crate::project::Project;
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// What the script makes: the file with its value, a folder, and a spare file that nobody reads.
pub const MEMBERS: [&str; 3] = ["v", "sub", SPARE];
pub const SPARE: &str = "sub/spare";
/// Begins the text of every file that is added to a folder output, or altered in it.
pub const FOREIGN: &str = "foreign";

/// Each by its path within the folder, with its text.
pub type Files = BTreeSet<(String, String)>;

/// The files that a folder output's script did not write.
#[derive(Default, Debug)]
pub struct Foreign {
    pub in_place: Files,
    /// All that redo has saved of the folder, be it foreign or not.
    pub saved: Files,
}

impl Foreign {
    pub fn find(project: &Project, number: usize) -> Foreign {
        let mut foreign = Foreign::default();
        let at = project.at(&Target::Main(number).path());
        collect(&at, "", &mut foreign.in_place);
        foreign.in_place.retain(|file| file.1.starts_with(FOREIGN));

        let prefix = format!("t{number}.x.orig");
        let state = project.at(&format!("{}.redo", names::folder(number)));
        for name in list(&state).filter(|name| name.starts_with(&prefix)) {
            collect(&state.join(name), "", &mut foreign.saved);
        }
        foreign
    }

    pub fn has_altered_member(&self) -> bool {
        self.in_place.iter().any(|file| file.0 == SPARE)
    }
}

/// How the warning begins that a folder's spare member has been altered.
pub fn warning_of_edit(number: usize) -> String {
    let folder = Target::Main(number).path();
    format!("warning: {folder}/{SPARE} was modified outside redo")
}

fn list(folder: &Path) -> impl Iterator<Item = String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap())
}

fn collect(folder: &Path, prefix: &str, files: &mut Files) {
    for name in list(folder) {
        let at = folder.join(&name);
        if at.is_dir() {
            collect(&at, &format!("{prefix}{name}/"), files);
        } else {
            files.insert((format!("{prefix}{name}"), fs::read_to_string(at).unwrap()));
        }
    }
}
