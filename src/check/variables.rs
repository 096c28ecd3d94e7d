//! A target has one value in a run, so a verdict holds only for the values of the variables that it
//! was reached with.

use super::guesses::{self, Standing};
use super::request::Request;
use super::verdict::{Premises, Verdict};
use crate::base::{fail, path, Printable, Result};
use crate::files::fingerprint::{Content, Kind};
use crate::files::node::Node;
use crate::files::record::Variable;
use crate::run::environment;

pub type Names = Vec<Vec<u8>>;

/// The hash of a variable that redo sets for each script by its `rule`. `None` for any other.
pub fn set_for_rule(name: &[u8], rule: Node) -> Option<Content> {
    let folder = path::bytes(rule.folder.path);
    (name == environment::PWD.as_bytes()).then(|| Content::of(Kind::File, folder))
}

/// What a verdict on `file` rests on, given the `names` of the variables that matter to it.
pub fn premises(file: Node, names: &[Vec<u8>], request: &Request) -> Option<Box<Premises>> {
    if names.is_empty() {
        return None;
    }
    let with_value = |name: &Vec<u8>| Variable {
        name: name.clone(),
        value: request.variable(name),
    };
    Some(Box::new(Premises {
        is_guess: request.is_guess,
        is_through_link: request.is_through_link(),
        asker: request.asker_name().into(),
        output: request.named_extra().unwrap_or(file).to_string().into(),
        variables: names.iter().map(with_value).collect(),
    }))
}

/// Adds the names of the `variables` that are not yet among the `names`.
pub fn add_names(names: &mut Names, variables: &[Variable]) {
    for variable in variables {
        if !names.contains(&variable.name) {
            names.push(variable.name.clone());
        }
    }
}

/// The name of a variable for which the request has another value than the verdict on `file`.
pub fn other_value(file: Node, verdict: &Verdict, request: &Request) -> Option<String> {
    let then = verdict.premises.as_ref()?;
    // Whoever has named a target decides its variables, also for those who come by a symlink.
    if request.is_through_link() && !then.is_through_link {
        return None;
    }
    let mut variables = then.variables.iter();
    let other = variables.find(|it| request.variable(&it.name) != it.value)?;
    // A script may ask for a target with its variables set, and then for an extra output of the same
    // build without them. That asks for no second variant.
    let output = request.named_extra().unwrap_or(file).to_string();
    if then.asker == request.asker_name().as_bytes() && then.output != output.as_bytes() {
        return None;
    }
    Some(Printable(&other.name).to_string())
}

/// For a request with another value of the variable `name`. One file cannot be built both ways, so
/// this fails, unless the first way was only a guess.
pub fn refuse_second_value(
    file: Node,
    name: &str,
    verdict: &Verdict,
    request: &Request,
) -> Result<()> {
    let then = match &verdict.premises {
        Some(premises) => premises,
        None => return Ok(()),
    };
    let is_by_script_beside = verdict.guess == request.guess() && !then.is_guess;
    if is_by_script_beside
        || guesses::is_in_use(verdict)
        || guesses::standing(verdict) == Standing::Firm
    {
        fail!(
            "{file} depends on {name}, and is asked for with two values of it in one run: by {} and \
             by {}; give each variant a name of its own",
            Printable(&then.asker),
            request.asker_name()
        );
    }
    Ok(())
}
