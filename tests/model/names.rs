//! The files of a project, and their paths from its top.

pub const SOURCES: usize = 6;
pub const OPTIONALS: usize = 3;
pub const LINKS: usize = 2;
pub const TARGETS: usize = 12;
pub const PACKAGES: usize = 4;
const FOLDERS: [&str; 3] = ["", "a/", "a/b/"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Source {
    Plain(usize),
    /// Comes and goes.
    Optional(usize),
    /// The source in a package's folder.
    Package(usize),
    /// Changes whenever a package is added. Only the loss of one is left for redo to notice.
    Additions,
}

/// What a helper needs its parent to do first, and does not declare.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Need {
    Variable,
    Umask,
    /// Write the file that the helper reads.
    Config,
}

pub const NEEDS: [Need; 3] = [Need::Variable, Need::Umask, Need::Config];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Target {
    /// Has a random recipe, which only asks for main targets with lower numbers.
    Main(usize),
    /// Only the main target with this number asks for it.
    Helper(usize, Need),
    /// Is made from the source beside it and from its own `$1`, by a rule at the top.
    Package(usize),
}

/// What a script can ask for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum File {
    Source(Source),
    /// A symlink to a plain source.
    Link(usize),
    /// A symlink that no script makes. It leads to an output of the main target with this number
    /// or a lower one, perhaps by way of another shortcut.
    Shortcut(usize),
    Target(Target),
    /// The second output of a main target.
    Extra(usize),
}

/// Where the files with this number lie: empty, or ending in a slash.
pub fn folder(number: usize) -> &'static str {
    FOLDERS[number % FOLDERS.len()]
}

/// That folder and those above it, the nearest first.
pub fn folders_upwards(number: usize) -> impl Iterator<Item = &'static str> {
    FOLDERS[..=number % FOLDERS.len()].iter().rev().copied()
}

/// The way from that folder to the top.
pub fn way_up(number: usize) -> String {
    "../".repeat(number % FOLDERS.len())
}

pub fn package_folder(number: usize) -> String {
    format!("pkg/{number}")
}

impl Source {
    /// The one that the helpers of a main target read.
    pub fn of_helpers(number: usize) -> Source {
        Source::Plain(number % SOURCES)
    }

    pub fn path(self) -> String {
        match self {
            Source::Plain(number) => format!("{}s{number}", folder(number)),
            Source::Optional(number) => format!("{}o{number}", folder(number)),
            Source::Package(number) => format!("{}/src", package_folder(number)),
            Source::Additions => "additions".into(),
        }
    }
}

impl Target {
    pub fn path(self) -> String {
        match self {
            Target::Main(number) => format!("{}t{number}.x", folder(number)),
            Target::Helper(number, need) => format!("{}h{number}.{need:?}", folder(number)),
            Target::Package(number) => format!("{}/out.p", package_folder(number)),
        }
    }

    /// Whether the path is its own, or that of its extra output.
    pub fn may_write(self, path: &str) -> bool {
        self.path() == path || matches!(self, Target::Main(it) if File::Extra(it).path() == path)
    }

    /// The target whose path the text begins with.
    pub fn named_by(text: &str) -> Target {
        let mut all: Vec<Target> = (0..PACKAGES).map(Target::Package).collect();
        for number in 0..TARGETS {
            all.push(Target::Main(number));
            all.extend(NEEDS.map(|need| Target::Helper(number, need)));
        }
        all.into_iter()
            .find(|target| text.starts_with(&target.path()))
            .unwrap_or_else(|| panic!("no target in {text:?}"))
    }
}

impl File {
    pub fn path(self) -> String {
        match self {
            File::Source(source) => source.path(),
            File::Link(number) => format!("link{number}"),
            File::Shortcut(number) => format!("{}to{number}", folder(number + 1)),
            File::Target(target) => target.path(),
            File::Extra(number) => format!("{}t{number}.y", folder(number)),
        }
    }

    /// The target whose script makes it.
    pub fn maker(self) -> Option<Target> {
        match self {
            File::Source(_) | File::Link(_) | File::Shortcut(_) => None,
            File::Target(target) => Some(target),
            File::Extra(number) => Some(Target::Main(number)),
        }
    }
}
