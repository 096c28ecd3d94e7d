//! What the scripts do, as values and as shell text.
//!
//! A script's output spells out all that it has read, so a stale one always shows.

use crate::random::Random;

pub const SOURCES: usize = 3;
pub const PARENTS: usize = 6;
/// How many targets may lie between a parent and the source that it writes.
pub const DEPTHS: usize = 3;

/// The variable that scripts declare. They set it to a number, and the user to a word.
pub const VARIABLE: &str = "LEVEL";
/// What the config always sets `TOOL` to. No script declares that.
pub const TOOL: &str = "cc";

/// Begins every rule. `ask` adds the first line of each file to `$text`.
const PRELUDE: &str = r#"echo $1 >>$MODEL_LOG
text=
ask() { redo-ifchange "$@"; for f; do read -r x <$f; text=$text$x,; done; }
"#;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum File {
    Source(usize),
    /// A source that exports both variables.
    Config,
    /// The source that this parent writes.
    Written(usize),
    /// A target with the first line of this source.
    Copy(usize),
    /// A folder output with such a line for each source, and the member for this one.
    Folder,
    Member(usize),
    /// A target with random ops, which only ask for parents with lower numbers.
    Parent(usize),
    /// A target that reads `TOOL`. Only this parent asks for it, and only after the config.
    Object(usize),
    /// A target that only this parent asks for. At depth 0 it reads what that has written, and at
    /// any other it reads the one before.
    Reader {
        parent: usize,
        depth: usize,
    },
}

#[derive(Clone, Debug)]
pub enum Op {
    Ask(Vec<File>),
    /// Asks for the first file if the copy of the source is 0, and else for the second.
    Branch(usize, File, File),
    /// Runs the config, for the rest of the script.
    Configure,
    Export(usize),
    UseVariable,
    UseTool,
    Write(Write),
}

/// Writes the number in a source to the parent's own written source, and then asks for a reader.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    pub parent: usize,
    pub source: usize,
    /// The script asks for the source's copy last of all, and not first. A replay of its calls then
    /// judges the reader before it finds that the script has to run.
    pub is_late: bool,
    /// It also declares what it has written.
    pub is_declared: bool,
    pub depth: usize,
}

impl File {
    pub fn is_reader(path: &str) -> bool {
        path.contains(".reader")
    }

    /// The file whose script writes the one at `path`.
    pub fn whole(path: &str) -> &str {
        path.split_once('/').map_or(path, |(folder, _)| folder)
    }

    pub fn path(self) -> String {
        match self {
            File::Source(number) => format!("s{number}"),
            File::Config => "config.sh".into(),
            File::Written(parent) => format!("p{parent}.in"),
            File::Copy(number) => format!("s{number}.copy"),
            File::Folder => "lines".into(),
            File::Member(number) => format!("lines/s{number}"),
            File::Parent(number) => format!("p{number}"),
            File::Object(parent) => format!("p{parent}.o"),
            File::Reader { parent, depth } => format!("p{parent}.reader{depth}"),
        }
    }
}

pub fn object_ops(parent: usize) -> Vec<Op> {
    vec![Op::UseTool, Op::Ask(vec![File::Source(parent % SOURCES)])]
}

pub fn reader_ops(parent: usize, depth: usize) -> Vec<Op> {
    let files = match depth.checked_sub(1) {
        Some(depth) => vec![File::Reader { parent, depth }],
        None => vec![File::Written(parent), File::Source(parent % SOURCES)],
    };
    vec![Op::Ask(files)]
}

pub fn random_ops(parent: usize, random: &mut Random) -> Vec<Op> {
    let mut ops = Vec::new();
    // Most of those that use the variable are low, so that several levels above can set it.
    if random.below(PARENTS) > parent * 2 {
        ops.push(Op::UseVariable);
    }
    match random.below(6) {
        0 => ops.push(Op::Configure),
        1..=2 => ops.extend([Op::Configure, Op::Ask(vec![File::Object(parent)])]),
        3 => ops.push(Op::Export(random.below(2))),
        _ => {}
    }
    let files = [random_file(parent, random), random_file(parent, random)];
    ops.push(match random.below(3) {
        0 => Op::Branch(random.below(SOURCES), files[0], files[1]),
        1 => Op::Ask(files.into()),
        _ => Op::Ask(vec![files[0]]),
    });
    if random.one_in(2) {
        let write = Write {
            parent,
            source: random.below(SOURCES),
            is_late: !random.one_in(3),
            is_declared: random.one_in(2),
            depth: random.below(DEPTHS),
        };
        ops.insert(random.below(ops.len() + 1), Op::Write(write));
    }
    ops
}

fn random_file(parent: usize, random: &mut Random) -> File {
    if parent > 0 && !random.one_in(4) {
        return File::Parent(parent - 1 - random.below(parent.min(2)));
    }
    let source = random.below(SOURCES);
    random.pick(&[
        File::Source(source),
        File::Copy(source),
        File::Member(source),
    ])
}

impl Op {
    fn line(&self) -> String {
        match self {
            Op::Ask(files) => {
                let paths: Vec<String> = files.iter().map(|file| file.path()).collect();
                format!("ask {}", paths.join(" "))
            }
            Op::Branch(source, zero, other) => {
                let (copy, zero, other) = (File::Copy(*source).path(), zero.path(), other.path());
                format!("ask {copy}; if [ $x = 0 ]; then ask {zero}; else ask {other}; fi")
            }
            Op::Configure => format!("redo-ifchange {0}; . ./{0}", File::Config.path()),
            Op::Export(value) => format!("export {VARIABLE}={value}"),
            Op::UseVariable => format!("redo-ifenv {VARIABLE}; text=$text${VARIABLE},"),
            Op::UseTool => "text=$text$TOOL,".into(),
            Op::Write(write) => write.lines().join("; "),
        }
    }
}

impl Write {
    fn lines(self) -> Vec<String> {
        let source = File::Source(self.source).path();
        let mut lines = vec![format!("read -r x <{source}; echo $x >$1.in")];
        if self.is_declared {
            lines.push("redo-ifchange $1.in".into());
        }
        lines.push(format!("ask $1.reader{}", self.depth));
        let position = if self.is_late { lines.len() } else { 0 };
        let copy = File::Copy(self.source).path();
        lines.insert(position, format!("redo-ifchange {copy}"));
        lines
    }
}

pub fn rule(ops: &[Op]) -> String {
    let lines: String = ops.iter().map(|op| op.line() + "\n").collect();
    format!("{PRELUDE}{lines}echo \"$1($text)\"\n")
}

pub fn folder_rule() -> String {
    let sources = (0..SOURCES).map(|number| File::Source(number).path());
    let lines: String = sources
        .map(|it| format!("ask {it}; echo $x >$3/{it}\n"))
        .collect();
    format!("{PRELUDE}mkdir $3\n{lines}")
}

/// The one of all copies.
pub fn copy_rule() -> String {
    format!("{PRELUDE}ask $2\necho $x\n")
}
