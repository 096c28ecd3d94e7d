//! `redo` and `redo-ifchange` under `make -q`, where the exit status is the whole answer.

use crate::base::{Error, Result};
use crate::check::checker;
use crate::check::request::{Demand, Request};
use crate::files::node::Node;

/// Fails, without a word, unless all the `targets` are up to date.
pub fn question(targets: &[Node], demand: Demand) -> Result<()> {
    let request = Request::of_command();
    for &target in targets {
        if !checker::foresee_with(target, &request, demand).is_up_to_date() {
            return Err(Error::Reported.into());
        }
    }
    Ok(())
}
