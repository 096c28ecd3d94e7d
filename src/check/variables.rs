//! A target has one value in a run, so a verdict holds only for the values of the variables that it
//! was reached with.

use super::reason::{Cause, Reason};
use super::request::Request;
use super::verdicts::{self, Outcome, Premises, Verdict};
use crate::base::{fail, Printable, Result};
use crate::files::node::Node;
use crate::files::record::Variable;
use crate::files::view;
use std::sync::Arc;

pub type Names = Vec<Vec<u8>>;

/// What a verdict on `file` rests on, given the `names` of the variables that matter to it.
pub fn premises(file: Node, names: &[Vec<u8>], request: &Request) -> Option<Box<Premises>> {
    let mut variables: Vec<Variable> = Vec::new();
    for name in names.iter().cloned() {
        let value = request.variable(&name);
        variables.push(Variable { name, value });
    }
    (!variables.is_empty()).then(|| {
        Box::new(Premises {
            is_guess: request.is_guess,
            is_through_link: request.is_through_link(),
            asker: request.asker_name().into(),
            output: request.named_extra().unwrap_or(file).to_string().into(),
            variables,
        })
    })
}

/// Adds the names of the `variables` that are not yet among the `names`.
pub fn add_names(names: &mut Names, variables: &[Variable]) {
    for variable in variables {
        if !names.contains(&variable.name) {
            names.push(variable.name.clone());
        }
    }
}

/// What a verdict is worth to this request. With the same values, it is returned. With others, a
/// guess finds the target stale, and a real request is an error, since one file cannot be built
/// both ways. `None` has the target checked afresh.
pub fn apply(file: Node, verdict: Arc<Verdict>, request: &Request) -> Result<Option<Outcome>> {
    let then = match &verdict.premises {
        // Whoever has named a target decides its variables, also for those who come by a symlink.
        Some(premises) if premises.is_through_link || !request.is_through_link() => premises,
        _ => return Ok(Some(Outcome::UpToDate(verdict))),
    };
    let mut names: Vec<Vec<u8>> = Vec::new();
    add_names(&mut names, &then.variables);
    let now = premises(file, &names, request).unwrap_or_else(|| then.clone());
    let other = then.variables.iter().find(|it| !now.variables.contains(it));
    let name = match other {
        // So far only an old record had asked. From now on a script relies on it.
        None if then.is_guess && !now.is_guess => {
            let mut firm = Verdict::clone(&verdict);
            firm.premises = Some(now);
            let firm = verdicts::remember(file, firm, view::generation());
            return Ok(Some(Outcome::UpToDate(firm)));
        }
        // A script may ask for a target with its variables set, and then for an extra output of
        // the same build without them. That asks for no second variant.
        Some(variable) if then.asker != now.asker || then.output == now.output => {
            Printable(&variable.name).to_string()
        }
        _ => return Ok(Some(Outcome::UpToDate(verdict))),
    };
    if request.is_guess {
        let reason = Reason::detailed(file, Cause::Variable, name);
        return Ok(Some(Outcome::Stale(reason)));
    }
    // A script may ask in another way than its own old record did.
    let is_first_asker = |target: &Node| target.to_string().as_bytes() == then.asker;
    if then.is_guess && request.chain().targets().iter().any(is_first_asker) {
        return Ok(None);
    }
    let (first, second) = (Printable(&then.asker), Printable(&now.asker));
    fail!(
        "{file} depends on {name}, and is asked for with two values of it in one run: by {first} \
         and by {second}; give each variant a name of its own"
    )
}
