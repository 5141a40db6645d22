//! The Python library, for an FMU that is written in Python.
//!
//! Such an FMU does not name a library on Linux, and expects its host to be Python. So the one of the `python3` on the
//! PATH is loaded for it. That library finds the same program by itself, and with it the packages of its environment.

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
use std::process::Command;

const WHERE_IS_THE_LIBRARY: &str = "\
import os, sysconfig
value = lambda name: sysconfig.get_config_var(name) or ''
for name in value('INSTSONAME'), 'libpython' + value('LDVERSION') + '.so':
    print(os.path.join(value('LIBDIR'), name))";

/// Whether this error from loading an FMU is for want of Python.
pub fn is_wanted_by(error: &str) -> bool {
    error.contains("undefined symbol: Py") || error.contains("undefined symbol: _Py")
}

/// Makes the library's functions available to all that is loaded afterwards.
#[allow(unsafe_code)]
pub fn load() -> Result<(), String> {
    let answer = Command::new("python3")
        .args(["-I", "-c", WHERE_IS_THE_LIBRARY])
        .output()
        .map_err(|error| {
            format!(
                "it is written in Python, but `python3` cannot be run: {error}; put one on the PATH"
            )
        })?;
    let paths = String::from_utf8_lossy(&answer.stdout);
    // SAFETY: Python's library does nothing as it is loaded, and it is never unloaded.
    let library = paths
        .lines()
        .find_map(|path| unsafe { Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL) }.ok());
    library.map(std::mem::forget).ok_or_else(|| {
        format!(
            "it is written in Python, but the `python3` on the PATH has no shared library at {:?}; install that, as with \
             `apt install libpython3-dev`",
            paths.lines().next().unwrap_or_default()
        )
    })
}
