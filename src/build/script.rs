//! Running one script: its arguments, its environment, its descriptors, and how it ended.

use crate::base::clock::{self, Patience};
use crate::base::error::{fail, Context, Result};
use crate::base::signal::{self, Watched};
use crate::build::site::Site;
use crate::check::engine::Engine;
use crate::files::record::Lines;
use crate::files::store::Mark;
use crate::files::tree::Node;
use crate::report::log::{Invocation, Relay};
use crate::run::cycle::{Chain, Link};
use crate::run::environment::{self, c_string};
use crate::run::job::{Briefing, Job};
use crate::run::lock::Lock;
use crate::{base::path, base::sys, build::interpreter, files::rule};
use std::ffi::{CStr, CString};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::io::{AsRawFd, RawFd};
use std::process::ExitStatus;

/// How long to wait for room when the system allows no more processes.
const CROWDED_MS: u64 = 10_000;

pub struct Script<'a> {
    pub engine: &'static Engine,
    pub site: &'static Site,
    pub target: Node,
    pub rule: Node,
    /// Who asked for the target.
    pub chain: &'a Chain,
    pub trace: bool,
    /// The target's lock. Its file is new and lies on the target's filesystem, so it takes the standard output too.
    pub lock: &'a Lock,
    pub mark: &'a Mark<'a>,
}

impl Script<'_> {
    fn arguments(&self, job: &Job) -> Result<Vec<CString>> {
        let mut words = interpreter::command(self.rule, self.trace, &job.lock.path)?;
        let target = self.target.relative_to(self.rule.folder);
        let stem = &target[..target.len() - rule::extension(self.rule, self.target).len()];
        for parts in [
            [&target, &b""[..]],
            [stem, b""],
            [&target, path::TEMPORARY.as_bytes()],
        ] {
            words.push(c_string(&parts));
        }
        Ok(words)
    }

    fn brief(&self, job: &mut Job, relay_pipe: Option<&File>) -> Result<()> {
        let chain = [
            self.chain.encode(),
            Chain(vec![Link {
                target: self.target,
                running: true,
            }])
            .encode(),
        ]
        .concat();
        let mut briefing = Briefing {
            target: self.target.path(),
            folder: self.rule.folder.path,
            chain: &chain,
            ..self.site.briefing
        };
        (briefing.epoch, briefing.began) = (self.engine.memory.epoch(), self.mark.began);
        briefing.relay.0 = relay_pipe
            .and_then(|pipe| pipe.metadata().ok())
            .map_or(0, |found| found.ino());
        job.brief(&briefing)
    }

    /// How it ended, and what it declared.
    pub fn run(&self, job: &mut Job) -> Result<(ExitStatus, Lines)> {
        let Script {
            engine,
            site,
            target,
            rule,
            ..
        } = *self;
        rule::vet(rule)?;
        let arguments = self.arguments(job)?;
        let argv: Vec<&CStr> = arguments.iter().map(CString::as_c_str).collect();
        let own = [
            (environment::JOB, &*job.lock.path),
            (environment::PARENT_TARGET, target.path()),
            ("PWD", rule.folder.path),
        ]
        .map(|(name, value)| c_string(&[name.as_bytes(), b"=", path::bytes(value)]));
        let mut envp: Vec<&CStr> = site.environment.variables.clone();
        own.iter().for_each(|variable| envp.push(variable));

        let relay = engine
            .settings
            .relays()
            .then(|| Relay::open(target, &engine.settings))
            .transpose()?;
        let (mut relay, stderr) =
            relay.map_or((None, None), |(relay, pipe)| (Some(relay), Some(pipe)));
        self.brief(job, stderr.as_ref())?;
        // Opened anew, or the script would share the lock.
        let stdout = File::options()
            .write(true)
            .open(&self.lock.path)
            .cannot("open", &self.lock.path)?;
        let passed = [
            (site.stdin.as_ref(), 0),
            (Some(&stdout), 1),
            (stderr.as_ref(), 2),
            (Some(&self.mark.file), site.briefing.mark),
        ];
        let fds: Vec<(RawFd, RawFd)> = passed
            .iter()
            .filter_map(|&(file, to)| Some((file?.as_raw_fd(), to)))
            .collect();

        let started = clock::now();
        let mut spawned: io::Result<sys::Pid> = Ok(0);
        Patience::until(CROWDED_MS, || {
            spawned = sys::spawn(&argv, &envp, rule.folder.path, &fds);
            signal::received().is_some()
                || !matches!(&spawned, Err(error) if error.kind() == io::ErrorKind::WouldBlock)
        });
        let script = Watched::new(
            spawned.cannot(&format!("run {rule} with"), path::from(argv[0].to_bytes()))?,
        );
        drop((stdout, stderr));
        let (pid, named) = (script.0, self.mark.name_script(script.0));
        let ended = relay
            .as_mut()
            .map_or_else(|| sys::wait(pid, true), |relay| relay.pump(pid));
        drop(script);
        let status = match ended.cannot("wait for", rule.path())? {
            Some(status) => status,
            None => fail!("lost track of {rule}"),
        };
        named?;

        let declared = job.declarations()?;
        let invocation = Invocation {
            argv: &argv,
            environment: &envp,
            folder: rule.folder,
            pid,
            started,
            status,
        };
        relay.map_or(Ok(()), |relay| relay.finish(&invocation, &declared))?;
        Ok((status, declared))
    }
}
