//! All that a build starts from, and what a user does to it between builds.

use super::script::{self, File, Op, DEPTHS, PARENTS, SOURCES, TOOL, VARIABLE};
use crate::random::Random;
use std::fs;
use std::path::PathBuf;

pub struct Project {
    pub root: PathBuf,
    /// Those of each parent.
    pub ops: Vec<Vec<Op>>,
    /// What the config sets the variable to.
    pub configured: usize,
    /// Its value in the user's own environment.
    pub users_value: Option<&'static str>,
}

impl Project {
    pub fn new(root: PathBuf, random: &mut Random) -> Project {
        fs::create_dir_all(root.join(".redo")).unwrap();
        let mut project = Project {
            root,
            ops: vec![Vec::new(); PARENTS],
            configured: 0,
            users_value: None,
        };
        project.write(".redo/top", "");
        project.write("default.copy.do", &script::copy_rule());
        project.write_rule(File::Folder, &script::folder_rule());
        project.configure(random);
        for number in 0..SOURCES {
            project.edit(File::Source(number), random);
        }
        for parent in 0..PARENTS {
            project.rewrite(parent, random);
            project.edit(File::Written(parent), random);
            let ops = script::object_ops(parent);
            project.write_rule(File::Object(parent), &script::rule(&ops));
            for depth in 0..DEPTHS {
                let ops = script::reader_ops(parent, depth);
                project.write_rule(File::Reader { parent, depth }, &script::rule(&ops));
            }
        }
        project
    }

    pub fn change(&mut self, random: &mut Random) {
        let parent = random.below(PARENTS);
        match random.below(13) {
            0..=6 => self.edit(File::Source(random.below(SOURCES)), random),
            7 => self.edit(File::Written(parent), random),
            8 => self.configure(random),
            9 => self.rewrite(parent, random),
            10 => self.users_value = random.pick(&[None, None, Some("mine")]),
            11 => self.delete(File::Parent(parent)),
            _ => self.delete(random.pick(&[File::Folder, File::Member(parent % SOURCES)])),
        }
    }

    /// No script reads the second line, so what reads the file may come out the same.
    fn edit(&self, source: File, random: &mut Random) {
        let text = format!("{}\n# {}\n", random.below(3), random.below(100));
        self.write(&source.path(), &text);
    }

    /// It may be missing already.
    fn delete(&self, output: File) {
        let at = self.root.join(output.path());
        fs::remove_file(&at)
            .or_else(|_| fs::remove_dir_all(&at))
            .ok();
    }

    fn configure(&mut self, random: &mut Random) {
        self.configured = random.below(2);
        let text = format!("export TOOL={TOOL} {VARIABLE}={}\n", self.configured);
        self.write(&File::Config.path(), &text);
    }

    fn rewrite(&mut self, parent: usize, random: &mut Random) {
        self.ops[parent] = script::random_ops(parent, random);
        self.write_rule(File::Parent(parent), &script::rule(&self.ops[parent]));
    }

    fn write_rule(&self, target: File, text: &str) {
        self.write(&(target.path() + ".do"), text);
    }

    fn write(&self, path: &str, text: &str) {
        fs::write(self.root.join(path), text).unwrap();
    }

    pub fn first_line(&self, file: File) -> Option<String> {
        let text = fs::read_to_string(self.root.join(file.path())).ok()?;
        text.lines().next().map(String::from)
    }
}
