//! Finding the POSIX shell, which bare systems do not have in its usual place.

pub const USUAL: &str = "/bin/sh";

/// `/bin/sh`, or where there is none `sh`. `Command` looks for that on the child's `PATH`.
pub fn shell() -> &'static str {
    if std::path::Path::new(USUAL).exists() {
        USUAL
    } else {
        "sh"
    }
}
