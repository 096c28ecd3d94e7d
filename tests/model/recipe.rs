//! What the scripts do, as values and as shell text.
//!
//! A script mixes the number in each of its inputs into `$v`, and then writes `$v` out.

use crate::folder::{FOREIGN, SPARE};
use crate::names::{self, File, Need, Source, Target, LINKS, NEEDS, OPTIONALS, SOURCES};
use crate::random::Random;

/// A file stands for the number on its first line, plus this much if it is executable.
pub const EXECUTABLE: usize = 3;
/// An output with this line stands for 2 if its owner may write it, and else for 1.
pub const SEE_MODE: &str = "mode";

/// Begins every rule. `use` reads files into `$x` and mixes them in; `put` writes `$v` to one.
/// `reformat` saves one unchanged, late enough for a coarse clock to give it a new date.
pub const PRELUDE: &str = r#"self=$REDO_PARENT_TARGET
echo "${self#$REDO_ROOT/}" >>$MODEL_LOG
mix() { v=$(((v * 3 + $1) % 5)); }
use() {
    for f; do
        if [ -d $f ]; then f=$f/v; elif [ -e $f ] && [ ! -s $f ]; then f=$(readlink -f $f).side; fi
        x=0
        [ ! -e $f ] || read -r x <$f
        [ $x != mode ] || case $(ls -lL $f) in -rw*) x=2 ;; *) x=1 ;; esac
        [ ! -x $f ] || x=$((x + 3))
        mix $x
    done
}
ask() { redo-ifchange "$@"; use "$@"; }
put() {
    case $v in
    0) echo 0 >$1 ;;
    1 | 2) echo mode >$1; chmod $((v * 2 + 2))00 $1 ;;
    *) echo $((v - 3)) >$1; chmod u+x $1 ;;
    esac
}
reformat() { sleep 0.02; cp $1 $1.$$; mv -f $1.$$ $1; }
packages() { for d in $REDO_ROOT/pkg/*; do [ ! -d $d ] || echo $d/out.p; done; }
"#;

/// The rest of the rule of all packages.
pub const PACKAGE_RULE: &str = r#"folder=${1%/*}
ask $folder/src
echo $((x + ${folder#pkg/}))
"#;

/// What a script changes for one call.
#[derive(Clone, Copy, Debug)]
pub enum Setup {
    Variable,
    Umask,
    Flag,
}

#[derive(Clone, Debug)]
pub enum Op {
    Ask(Vec<File>),
    AskWith(Setup, Vec<File>),
    /// Goes on if the call fails.
    Tolerate(Vec<File>),
    /// Asks for the first file if the source is below 2, and else for the second.
    Branch(Source, File, File),
    IfExists(Source),
    /// Fails if the source is 3.
    FailOn(Source),
    /// Reads the source, and then names it in a depfile.
    Depfile(Source),
    /// Copies the source to a file of its own, and names that in a depfile.
    Intermediate(Source),
    /// Asks for the file, and writes it again with the same bytes.
    Format(File),
    /// Reads the source, writes it again with the same bytes, and then names it in a depfile.
    FormatForDepfile(Source),
    /// Asks for the folder output of this main target, and leaves a file in it.
    AddTo(usize),
    /// Reads the source now, and declares it when all else is done.
    Late(Source),
    /// Meets the need of a helper, and asks for it.
    Helper(Need),
    /// Asks for every package that is there.
    Glob,
    /// Calls `redo-always`, and reads the weather.
    Always,
    Variable,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Output {
    Stdout,
    /// `$3`, with part of the value in its mode.
    Temporary,
    /// A folder that holds such a file, among other members.
    Folder,
    WithExtra,
    /// Different bytes every time, and a stamp.
    Stamped,
    OnlyStamp,
    /// An empty file. Dependants read the value from a file beside it, which nobody declares.
    Marker,
    /// A symlink to a file that the script writes beside it.
    Link,
    /// A symlink to the folder output of this main target.
    Alias(usize),
    /// A folder whose one member is a symlink to this main target, which no script formats.
    FolderOfLinks(usize),
    Nothing,
}

#[derive(Clone, Debug)]
pub struct Recipe {
    pub ops: Vec<Op>,
    pub output: Output,
}

impl Output {
    /// For the main target that follows `earlier`.
    pub fn random(earlier: &[Recipe], random: &mut Random) -> Output {
        let mut choices = vec![
            Output::Stdout,
            Output::Temporary,
            Output::Temporary,
            Output::Folder,
            Output::Folder,
            Output::WithExtra,
            Output::WithExtra,
            Output::Stamped,
            Output::OnlyStamp,
            Output::Marker,
            Output::Link,
            Output::Nothing,
        ];
        for (number, recipe) in earlier.iter().enumerate() {
            match recipe.output {
                Output::Folder => choices.push(Output::Alias(number)),
                Output::WithExtra => choices.push(Output::FolderOfLinks(number)),
                _ => {}
            }
        }
        random.pick(&choices)
    }

    pub fn has_stamp(self) -> bool {
        matches!(self, Output::Stamped | Output::OnlyStamp)
    }

    fn line(self, number: usize) -> String {
        match self {
            Output::Stdout => "echo $v".into(),
            Output::Temporary => "put $3".into(),
            Output::Folder => format!("mkdir $3 $3/sub; put $3/v; echo spare >$3/{SPARE}"),
            Output::WithExtra => {
                let extra = spell(File::Extra(number));
                format!("echo $((v % 2)) >$(redo-output {extra}); echo $v")
            }
            Output::Stamped => "echo $v; echo $$; echo $v | redo-stamp".into(),
            Output::OnlyStamp => "echo $v | redo-stamp".into(),
            Output::Marker => "echo $v >$self.side; : >$3".into(),
            Output::Link => "echo $v >$self.side; ln -s ${self##*/}.side $3".into(),
            Output::Alias(folder) => {
                let path = Target::Main(folder).path();
                let up = names::way_up(number);
                format!("redo-ifchange $REDO_ROOT/{path}; ln -s {up}{path} $3")
            }
            Output::FolderOfLinks(referent) => {
                let path = Target::Main(referent).path();
                let up = names::way_up(number);
                format!("redo-ifchange $REDO_ROOT/{path}; mkdir $3; ln -s ../{up}{path} $3/v")
            }
            Output::Nothing => ":".into(),
        }
    }
}

fn random_file(earlier: &[Recipe], random: &mut Random) -> File {
    let number = random.below(earlier.len() + 3);
    match earlier.get(number).map(|recipe| recipe.output) {
        None if random.one_in(4) => File::Link(random.below(LINKS)),
        None => File::Source(Source::Plain(random.below(SOURCES))),
        Some(_) if random.one_in(3) => File::Shortcut(number),
        Some(Output::WithExtra) if random.one_in(2) => File::Extra(number),
        Some(_) => File::Target(Target::Main(number)),
    }
}

/// One of the `earlier` main targets with one of these outputs, if there is any.
fn random_target(earlier: &[Recipe], outputs: &[Output], random: &mut Random) -> Option<usize> {
    let numbers: Vec<usize> = (0..earlier.len())
        .filter(|&number| outputs.contains(&earlier[number].output))
        .collect();
    (!numbers.is_empty()).then(|| random.pick(&numbers))
}

fn random_op(earlier: &[Recipe], output: Output, random: &mut Random) -> Op {
    let source = Source::Plain(random.below(SOURCES));
    let files: Vec<File> = (0..=random.below(3))
        .map(|_| random_file(earlier, random))
        .collect();
    if output.has_stamp() && random.one_in(4) {
        return Op::Always;
    }
    match random.below(37) {
        0..=3 => Op::Branch(source, files[0], random_file(earlier, random)),
        4..=5 => Op::AskWith(Setup::Variable, files),
        6 => Op::AskWith(Setup::Umask, files),
        7 => Op::AskWith(Setup::Flag, files),
        8 => Op::Tolerate(files),
        9..=10 => Op::IfExists(Source::Optional(random.below(OPTIONALS))),
        11 => Op::FailOn(source),
        12 => Op::Depfile(source),
        13 => Op::Intermediate(source),
        14 => Op::Late(source),
        15..=17 => Op::Helper(random.pick(&NEEDS)),
        18..=19 => Op::Glob,
        // With redo-always an empty file is no marker, and its side effect would go unnoticed.
        20 if output != Output::Marker => Op::Always,
        21 => Op::Variable,
        22 => Op::Format(File::Source(source)),
        23 => {
            let plain = [Output::Stdout, Output::Temporary, Output::Stamped];
            match random_target(earlier, &plain, random) {
                Some(number) => Op::Format(File::Target(Target::Main(number))),
                None => Op::FormatForDepfile(source),
            }
        }
        24 if random.one_in(2) => Op::FormatForDepfile(source),
        25..=26 => {
            random_target(earlier, &[Output::Folder], random).map_or(Op::Ask(files), Op::AddTo)
        }
        _ => Op::Ask(files),
    }
}

fn spell(file: File) -> String {
    format!("$REDO_ROOT/{}", file.path())
}

fn spell_source(source: Source) -> String {
    spell(File::Source(source))
}

fn spell_all(files: &[File]) -> String {
    let words: Vec<String> = files.iter().copied().map(spell).collect();
    words.join(" ")
}

/// Each main target has a umask of its own: to set what is already set is no change to be seen.
pub fn umask(number: usize) -> usize {
    0o040 + number
}

fn ask_with(setup: Setup, number: usize, files: &str) -> String {
    let call = match setup {
        Setup::Variable => format!("export OWN{number}=1; redo-ifchange"),
        Setup::Umask => format!("umask {:03o}; redo-ifchange", umask(number)),
        Setup::Flag => "redo-ifchange --keep-going".into(),
    };
    format!("({call} {files}); use {files}")
}

/// The rest of a helper's rule.
pub fn helper_rule(number: usize, need: Need) -> String {
    let source = spell_source(Source::of_helpers(number));
    match need {
        Need::Variable => format!("ask {source}; echo $((x + ${{OWN{number}:-0}}))\n"),
        Need::Umask => format!("ask {source}; echo $((x + $(umask)))\n"),
        Need::Config => "ask $self.in; echo $x\n".into(),
    }
}

fn ask_helper(number: usize, need: Need) -> String {
    let helper = spell(File::Target(Target::Helper(number, need)));
    let source = spell_source(Source::of_helpers(number));
    match need {
        Need::Variable => ask_with(Setup::Variable, number, &helper),
        Need::Umask => ask_with(Setup::Umask, number, &helper),
        Need::Config => {
            format!("use {source}; echo $x >{helper}.in; ask {helper}; redo-ifchange {source}")
        }
    }
}

fn by_depfile(file: &str) -> String {
    format!("echo t: {file} >$self.d; redo-ifchange --depfile $self.d")
}

impl Op {
    /// As the op at `position` in the script of a main target.
    fn line(&self, number: usize, position: usize) -> String {
        match *self {
            Op::Ask(ref files) => format!("ask {}", spell_all(files)),
            Op::AskWith(setup, ref files) => ask_with(setup, number, &spell_all(files)),
            Op::Tolerate(ref files) => {
                let files = spell_all(files);
                format!("if redo-ifchange {files}; then use {files}; else mix 1; fi")
            }
            Op::Branch(source, low, high) => {
                let (source, low, high) = (spell_source(source), spell(low), spell(high));
                format!("ask {source}; if [ $x -lt 2 ]; then ask {low}; else ask {high}; fi")
            }
            Op::IfExists(source) => {
                let source = spell_source(source);
                format!("if [ -e {source} ]; then ask {source}; else redo-ifcreate {source}; fi")
            }
            Op::FailOn(source) => format!("ask {}; [ $x != 3 ]", spell_source(source)),
            Op::Depfile(source) => {
                let source = spell_source(source);
                format!("use {source}; {}", by_depfile(&source))
            }
            Op::Intermediate(source) => {
                let (source, copy) = (spell_source(source), format!("$self.{position}.c"));
                format!("ask {source}; echo $x >{copy}; {}", by_depfile(&copy))
            }
            Op::Format(file) => format!("ask {0}; reformat {0}", spell(file)),
            Op::FormatForDepfile(source) => {
                let source = spell_source(source);
                format!("use {source}; reformat {source}; {}", by_depfile(&source))
            }
            Op::AddTo(folder) => {
                let folder = spell(File::Target(Target::Main(folder)));
                format!("ask {folder}; echo {FOREIGN} >{folder}/used$$")
            }
            Op::Late(source) => format!("use {}", spell_source(source)),
            Op::Helper(need) => ask_helper(number, need),
            Op::Glob => {
                let additions = spell_source(Source::Additions);
                format!("ask $(packages); redo-ifchange {additions}")
            }
            Op::Always => "redo-always; use $MODEL_WEATHER".into(),
            Op::Variable => "redo-ifenv MODEL_VARIABLE; mix $MODEL_VARIABLE".into(),
        }
    }
}

impl Recipe {
    /// For the main target that follows `earlier`.
    pub fn random(earlier: &[Recipe], output: Output, random: &mut Random) -> Recipe {
        let ops = (0..=random.below(3))
            .map(|_| random_op(earlier, output, random))
            .collect();
        Recipe { ops, output }
    }

    pub fn script(&self, number: usize) -> String {
        let mut lines = Vec::new();
        for (position, op) in self.ops.iter().enumerate() {
            lines.push(op.line(number, position));
        }
        for op in &self.ops {
            if let Op::Late(source) = *op {
                lines.push(format!("redo-ifchange {}", spell_source(source)));
            }
        }
        lines.push(self.output.line(number));
        lines.join("\n") + "\n"
    }
}
