//! What version control holds at one time: as values, as files, and what it is meant to build.
//!
//! An output's text spells out all that it was made from, so a stale one always shows.

use std::collections::BTreeMap;
use std::fmt;

pub const ITEMS: usize = 6;
/// The one member of an item that is a folder.
pub const MEMBER: &str = "v";
/// A source with this text fails its script, as a compile error does.
pub const BROKEN: &str = "broken";

/// Each by its path, with its text.
pub type Files = BTreeMap<String, String>;

/// Where the script of an item stands.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Place {
    OwnRule,
    DefaultRule,
}

#[derive(Clone, PartialEq, Eq, Debug)]
pub enum Origin {
    Built(Place),
    /// The script of the item before writes it too. Its own only asks for that item.
    Extra(Place),
    Committed(String),
    /// Its rule has been removed, and nothing takes its place.
    Gone,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Shape {
    File,
    Folder,
}

/// A path that is generated in some revisions, and not in others.
#[derive(Clone, Debug)]
pub struct Item {
    pub origin: Origin,
    pub shape: Shape,
    /// The text of its source, which is there only while the item is built.
    pub source: String,
    /// The items that it is built from, all with lower numbers.
    pub inputs: Vec<usize>,
    /// Its script finds a broken source before it has declared anything.
    pub declares_late: bool,
}

/// What the default rule does for a target that it has no script for.
#[derive(Clone, Copy, Debug)]
pub enum Otherwise {
    Fail,
    WriteNothing,
    /// Asks for the target's source, and fails as that is missing.
    AskForSource,
}

#[derive(Clone, Copy, Debug)]
pub struct DefaultRule {
    pub name: &'static str,
    pub otherwise: Otherwise,
    /// It reads each script from a file, and so keeps its own text as they come and go.
    pub is_generic: bool,
    /// It is there even if it holds no script.
    pub is_permanent: bool,
}

#[derive(Clone, Debug)]
pub struct Revision {
    pub items: Vec<Item>,
    pub default_rule: DefaultRule,
}

pub fn name(number: usize) -> String {
    format!("f{number}.x")
}

impl Item {
    pub fn has_script(&self) -> bool {
        matches!(self.origin, Origin::Built(_) | Origin::Extra(_))
    }
}

impl Shape {
    /// The file that holds the text of the item at `path`.
    pub fn file_in(self, path: &str) -> String {
        match self {
            Shape::File => path.into(),
            Shape::Folder => format!("{path}/{MEMBER}"),
        }
    }

    /// The command that writes `text` to the output at `path`.
    fn write(self, text: &str, path: &str) -> String {
        let write = format!("echo \"{text}\" >{}\n", self.file_in(path));
        match self {
            Shape::File => write,
            Shape::Folder => format!("mkdir {path}\n{write}"),
        }
    }
}

impl fmt::Display for Revision {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        writeln!(formatter, "{:?}", self.default_rule)?;
        for (name, item) in self.named_items() {
            writeln!(formatter, "  {name}: {item:?}")?;
        }
        Ok(())
    }
}

impl Revision {
    pub fn named_items(&self) -> impl Iterator<Item = (String, &Item)> {
        (0..ITEMS).map(name).zip(&self.items)
    }

    /// The extra output of an item's script, if it has one.
    pub fn extra_of(&self, number: usize) -> Option<usize> {
        let next = self.items.get(number + 1)?;
        matches!(next.origin, Origin::Extra(_)).then(|| number + 1)
    }

    pub fn files(&self) -> Files {
        let mut files = Files::new();
        let mut shared = Files::new();
        for (number, item) in self.items.iter().enumerate() {
            let name = name(number);
            let (place, script) = match &item.origin {
                Origin::Built(place) => {
                    files.insert(format!("{name}.src"), format!("{}\n", item.source));
                    (place, self.script(number))
                }
                Origin::Extra(place) => (place, format!("redo-ifchange f{}.x\n", number - 1)),
                Origin::Committed(text) => {
                    files.insert(item.shape.file_in(&name), format!("{text}\n"));
                    continue;
                }
                Origin::Gone => continue,
            };
            match place {
                Place::OwnRule => files.insert(name + ".do", script),
                Place::DefaultRule => shared.insert(name, script),
            };
        }
        if self.default_rule.is_permanent || !shared.is_empty() {
            files.extend(self.default_rule.files(shared));
        }
        files
    }

    fn script(&self, number: usize) -> String {
        let item = &self.items[number];
        let mut script = String::new();
        if !item.declares_late {
            script += "redo-ifchange $1.src\n";
        }
        script += &format!("read -r text <$1.src\n[ $text != {BROKEN} ]\n");
        if item.declares_late {
            script += "redo-ifchange $1.src\n";
        }
        for &input in &item.inputs {
            // A folder of sources changes only with its names, so the member is declared too.
            script += &format!("f={}; redo-ifchange $f\n", name(input));
            script += &format!("if [ -d $f ]; then f=$f/{MEMBER}; redo-ifchange $f; fi\n");
            script += "read -r x <$f; text=$text,$x\n";
        }
        if let Some(extra) = self.extra_of(number) {
            script += &format!("extra=$(redo-output {})\n", name(extra));
            script += &self.items[extra].shape.write("extra($1($text))", "$extra");
        }
        script + &item.shape.write("$1($text)", "$3")
    }

    /// The outputs of a fresh clone that builds the goals, or `None` if it fails. Items that are gone
    /// count as sources if `left_over` has a text for them.
    pub fn build(&self, goals: &[usize], left_over: &Files) -> Option<Files> {
        let mut built = Files::new();
        for &goal in goals {
            self.text(goal, left_over, &mut built)?;
        }
        Some(built)
    }

    fn text(&self, number: usize, left_over: &Files, built: &mut Files) -> Option<String> {
        let (item, name) = (&self.items[number], name(number));
        let text = match &item.origin {
            Origin::Committed(text) => text.clone(),
            Origin::Gone => return left_over.get(&name).cloned(),
            Origin::Extra(_) => format!("extra({})", self.text(number - 1, left_over, built)?),
            Origin::Built(_) if item.source == BROKEN => return None,
            Origin::Built(_) => {
                let mut parts = vec![item.source.clone()];
                for &input in &item.inputs {
                    parts.push(self.text(input, left_over, built)?);
                }
                format!("{name}({})", parts.join(","))
            }
        };
        built.insert(item.shape.file_in(&name), text.clone());
        Some(text)
    }
}

impl DefaultRule {
    /// `scripts` are by the names of their targets.
    fn files(&self, scripts: Files) -> Files {
        let otherwise = match self.otherwise {
            Otherwise::Fail => "echo \"cannot build $1\" >&2; exit 1",
            Otherwise::WriteNothing => ":",
            Otherwise::AskForSource => "case $1 in *.x) redo-ifchange $1.src ;; esac; exit 1",
        };
        let mut files = Files::new();
        let rule = if self.is_generic {
            files.extend(scripts.into_iter().map(|(name, it)| (name + ".sh", it)));
            let script = "redo-ifchange $1.sh; . ./$1.sh";
            format!("if [ -e $1.sh ]; then {script}; else redo-ifcreate $1.sh; {otherwise}; fi\n")
        } else {
            let arms = scripts
                .iter()
                .map(|(name, it)| format!("{name})\n{it};;\n"));
            let arms: String = arms.collect();
            format!("case $1 in\n{arms}*) {otherwise} ;;\nesac\n")
        };
        files.insert(self.name.into(), rule);
        files
    }
}
