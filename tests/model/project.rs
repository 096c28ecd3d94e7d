//! All that a build starts from, in memory and on disk alike.

use crate::folder::SPARE;
use crate::names::{self, File, Source, Target, LINKS, NEEDS, PACKAGES, SOURCES, TARGETS};
use crate::random::Random;
use crate::recipe::{self, Output, Recipe, EXECUTABLE, PACKAGE_RULE, PRELUDE, SEE_MODE};
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{symlink, PermissionsExt};
use std::path::PathBuf;

/// What a source holds.
#[derive(Clone, Copy, Default, Debug)]
pub struct Content {
    pub number: usize,
    /// The length of a comment, which no script reads.
    pub remark: usize,
    pub executable: bool,
}

impl Content {
    pub fn random(random: &mut Random) -> Content {
        Content {
            number: random.below(4),
            ..Content::default()
        }
    }

    pub fn value(self) -> usize {
        self.number + EXECUTABLE * usize::from(self.executable)
    }
}

#[derive(Default)]
pub struct Project {
    pub root: PathBuf,
    pub recipes: Vec<Recipe>,
    pub sources: BTreeMap<Source, Content>,
    /// What each link and each shortcut names.
    links: BTreeMap<File, File>,
    /// The rules of main targets, each with the number that it starts `$v` at.
    rules: BTreeMap<String, usize>,
    /// An input that only `redo-always` covers.
    pub weather: usize,
    /// The value of `MODEL_VARIABLE`.
    pub variable: usize,
}

impl Project {
    pub fn new(root: PathBuf, random: &mut Random) -> Project {
        let mut project = Project {
            root,
            ..Project::default()
        };
        project.write(".redo/top", "");
        project.write("default.p.do", &format!("{PRELUDE}{PACKAGE_RULE}"));
        project.add_rule("default.x.do".into());
        for number in 0..SOURCES {
            project.set_source(Source::Plain(number), Content::random(random));
        }
        for number in 0..LINKS {
            project.set_link(File::Link(number), File::Source(Source::Plain(number)));
        }
        project.set_source(Source::Additions, Content::default());
        for number in 0..PACKAGES / 2 {
            project.set_source(Source::Package(number), Content::random(random));
        }
        for _ in 0..TARGETS {
            project.add_target(random);
        }
        project
    }

    fn add_target(&mut self, random: &mut Random) {
        let number = self.recipes.len();
        let output = Output::random(&self.recipes, random);
        self.recipes.push(Recipe {
            ops: Vec::new(),
            output,
        });
        self.rewrite_recipe(number, random);
        self.redirect_shortcut(number, random);
        let extra_rule = File::Extra(number).path() + ".do";
        self.write(&extra_rule, &format!("redo-ifchange t{number}.x\n"));
        for need in NEEDS {
            let rule = Target::Helper(number, need).path() + ".do";
            let rest = recipe::helper_rule(number, need);
            self.write(&rule, &format!("{PRELUDE}{rest}"));
        }
    }

    pub fn at(&self, path: &str) -> PathBuf {
        self.root.join(path)
    }

    pub fn write(&self, path: &str, text: &str) {
        let at = self.at(path);
        fs::create_dir_all(at.parent().unwrap()).unwrap();
        fs::write(at, text).unwrap();
    }

    pub fn set_source(&mut self, source: Source, content: Content) {
        let remark = "x".repeat(content.remark);
        self.write(&source.path(), &format!("{}\n#{remark}\n", content.number));
        self.sources.insert(source, content);
        self.set_executable(source, content.executable);
    }

    /// Changes the mode alone.
    pub fn set_executable(&mut self, source: Source, executable: bool) {
        let mode = fs::Permissions::from_mode(if executable { 0o744 } else { 0o644 });
        fs::set_permissions(self.at(&source.path()), mode).unwrap();
        self.sources.get_mut(&source).unwrap().executable = executable;
    }

    pub fn set_link(&mut self, link: File, referent: File) {
        let at = self.at(&link.path());
        if self.links.insert(link, referent).is_some() {
            fs::remove_file(&at).unwrap();
        }
        let way_up = "../".repeat(link.path().matches('/').count());
        symlink(way_up + &referent.path(), at).unwrap();
    }

    pub fn redirect_shortcut(&mut self, number: usize, random: &mut Random) {
        let lower = number - random.below(number.min(3) + 1);
        let referent = match self.recipes[lower].output {
            _ if lower < number && random.one_in(4) => File::Shortcut(lower),
            Output::WithExtra if random.one_in(2) => File::Extra(lower),
            _ => File::Target(Target::Main(lower)),
        };
        self.set_link(File::Shortcut(number), referent);
    }

    /// The links and shortcuts on the way from a file, and the file that they end at.
    pub fn follow(&self, mut file: File) -> (Vec<File>, File) {
        let mut links = Vec::new();
        while let Some(&next) = self.links.get(&file) {
            links.push(file);
            file = next;
        }
        (links, file)
    }

    pub fn add_rule(&mut self, path: String) {
        let start = self.rules.values().max().map_or(0, |most| most + 1);
        let rest = format!("v=$(({start} % 5))\nredo-ifchange $self.sh\n. $self.sh\n");
        self.write(&path, &format!("{PRELUDE}{rest}"));
        self.rules.insert(path, start);
    }

    /// Gives a main target new ops. Its kind of output stays, as other recipes rely on that.
    pub fn rewrite_recipe(&mut self, number: usize, random: &mut Random) {
        let recipe = Recipe::random(&self.recipes[..number], self.recipes[number].output, random);
        let path = Target::Main(number).path() + ".sh";
        self.write(&path, &recipe.script(number));
        self.recipes[number] = recipe;
    }

    /// The number that the rule of a main target starts `$v` at.
    pub fn rule_of(&self, number: usize) -> usize {
        let own = Target::Main(number).path() + ".do";
        let defaults = names::folders_upwards(number).map(|folder| format!("{folder}default.x.do"));
        let mut candidates = std::iter::once(own).chain(defaults);
        *candidates.find_map(|path| self.rules.get(&path)).unwrap()
    }

    pub fn output(&self, target: Target) -> Output {
        match target {
            Target::Main(number) => self.recipes[number].output,
            Target::Helper(..) | Target::Package(_) => Output::Stdout,
        }
    }

    /// If the target is a symlink or holds one, the one whose script writes its referent.
    pub fn referent_maker(&self, target: Target) -> Option<Target> {
        match self.output(target) {
            Output::Link => Some(target),
            Output::Alias(number) | Output::FolderOfLinks(number) => Some(Target::Main(number)),
            _ => None,
        }
    }

    pub fn packages(&self) -> Vec<usize> {
        (0..PACKAGES)
            .filter(|&number| self.sources.contains_key(&Source::Package(number)))
            .collect()
    }

    /// The numbers of the main targets that are folders.
    pub fn folders(&self) -> Vec<usize> {
        (0..TARGETS)
            .filter(|&number| self.recipes[number].output == Output::Folder)
            .collect()
    }

    /// The text of a folder output's spare member, if that exists.
    pub fn spare(&self, target: Target) -> Option<String> {
        fs::read_to_string(self.at(&target.path()).join(SPARE)).ok()
    }

    /// The value that a script would read from a file, if that exists.
    pub fn read(&self, file: File) -> Option<usize> {
        let mut path = file.path();
        let found = fs::metadata(self.at(&path)).ok()?;
        if found.is_dir() {
            path += "/v";
        } else if found.len() == 0 {
            path += ".side";
        }
        let text = fs::read_to_string(self.at(&path)).ok()?;
        let mode = fs::metadata(self.at(&path)).ok()?.permissions().mode();
        let number = match text.lines().next()? {
            SEE_MODE => 1 + usize::from(mode & 0o200 != 0),
            line => line.parse().ok()?,
        };
        let content = Content {
            number,
            remark: 0,
            executable: mode & 0o100 != 0,
        };
        Some(content.value())
    }
}
