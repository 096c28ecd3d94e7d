//! A working tree, and what version control does to it.

use super::revision::{Files, Shape};
use std::fs;
use std::path::{Path, PathBuf};

pub struct Tree {
    pub root: PathBuf,
    tracked: Files,
}

impl Tree {
    pub fn new(root: PathBuf) -> Tree {
        fs::create_dir_all(root.join(".redo")).unwrap();
        fs::write(root.join(".redo/top"), "").unwrap();
        Tree {
            root,
            tracked: Files::new(),
        }
    }

    /// As git does it where outputs are ignored: they stay, unless they are in the way.
    pub fn check_out(&mut self, files: Files) {
        for path in self.tracked.keys().filter(|&it| !files.contains_key(it)) {
            let at = self.root.join(path);
            fs::remove_file(&at).unwrap();
            // This fails unless the folder is left empty.
            fs::remove_dir(at.parent().unwrap()).ok();
        }
        for (path, text) in &files {
            if self.tracked.get(path) != Some(text) {
                replace(&self.root.join(path), text);
            }
        }
        self.tracked = files;
    }

    /// The tracked files that are no longer as they were checked out.
    pub fn damaged(&self) -> Files {
        let mut damaged = self.tracked.clone();
        damaged.retain(|path, text| self.read(path).as_ref() != Some(text));
        damaged
    }

    pub fn restore(&self, path: &str) {
        replace(&self.root.join(path), &self.tracked[path]);
    }

    pub fn delete(&self, name: &str) {
        delete(&self.root.join(name));
    }

    pub fn read(&self, path: &str) -> Option<String> {
        fs::read_to_string(self.root.join(path)).ok()
    }

    /// The line in a file, or in the member of a folder.
    pub fn text_of(&self, name: &str) -> Option<String> {
        let member = Shape::Folder.file_in(name);
        let text = self.read(name).or_else(|| self.read(&member))?;
        Some(text.trim_end().into())
    }
}

fn delete(at: &Path) {
    if at.is_dir() {
        fs::remove_dir_all(at).unwrap();
    } else if at.exists() {
        fs::remove_file(at).unwrap();
    }
}

fn replace(at: &Path, text: &str) {
    let folder = at.parent().unwrap();
    delete(if folder.is_file() { folder } else { at });
    fs::create_dir_all(folder).unwrap();
    fs::write(at, text).unwrap();
}
