//! The Python interpreter, for an FMU from pythonfmu or pythonfmu3.
//!
//! Such an FMU names no Python library on Linux, and expects its host to be Python. So the library of the `python3` on
//! the PATH is loaded for it. It is also started here: the FMU would take Ctrl-C away, might miss the packages of a
//! virtual environment, and would shut it down unsafely at the exit.
#![allow(unsafe_code)]

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
use std::ffi::{CString, c_char, c_int, c_void};
use std::path::Path;
use std::process::Command;
use std::sync::Once;

/// This file among an FMU's resources names its module.
const MODULE_FILE: &str = "slavemodule.txt";

const WHERE_IS_THE_LIBRARY: &str = "\
import os, sysconfig
value = lambda name: sysconfig.get_config_var(name) or ''
for name in value('INSTSONAME'), 'libpython' + value('LDVERSION') + '.so':
    print(os.path.join(value('LIBDIR'), name))";

/// All FMUs share one interpreter, and their files may have the same names. So the modules of those before are
/// forgotten, which live on in their instances. Nothing would flush standard output, so that is sent to standard error.
const IMPORT_AFRESH: &str = "
import importlib, os, sys
sys.stdout = sys.stderr
for name, module in list(sys.modules.items()):
    if FOLDER_PREFIX in str(getattr(module, '__file__', '')):
        del sys.modules[name]
sys.path.insert(0, RESOURCES)
with open(os.path.join(RESOURCES, MODULE_FILE)) as file:
    try:
        importlib.import_module(file.read().strip())
    except SystemExit as stop:
        raise RuntimeError('the module calls exit() as it is imported') from stop";

/// Whether this error from loading an FMU is for want of Python.
pub fn is_wanted_by(error: &str) -> bool {
    error.contains("undefined symbol: Py") || error.contains("undefined symbol: _Py")
}

pub fn is_written_in_python(resources: &Path) -> bool {
    resources.join(MODULE_FILE).is_file()
}

/// Makes the library's functions available to all that is loaded afterwards.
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

/// Imports an FMU's module before it is instantiated, which would otherwise crash if that failed.
pub fn import(resources: &Path) -> Result<(), String> {
    static STARTED: Once = Once::new();
    let literal = |text: &str| serde_json::Value::from(text).to_string();
    let script = format!(
        "RESOURCES, MODULE_FILE, FOLDER_PREFIX = {}, {}, {}{IMPORT_AFRESH}",
        literal(&resources.to_string_lossy()),
        literal(MODULE_FILE),
        literal(super::archive::FOLDER_PREFIX)
    );
    let script = CString::new(script).unwrap_or_default();
    let process = Library::this();
    // SAFETY: these are the types that Python's stable C interface gives its functions, and the script runs with the
    // interpreter's lock.
    let status = unsafe {
        let (Ok(start), Ok(leave), Ok(lock), Ok(run), Ok(unlock)) = (
            process.get::<unsafe extern "C" fn(c_int)>("Py_InitializeEx"),
            process.get::<unsafe extern "C" fn() -> *mut c_void>("PyEval_SaveThread"),
            process.get::<unsafe extern "C" fn() -> c_int>("PyGILState_Ensure"),
            process.get::<unsafe extern "C" fn(*const c_char, *mut c_void) -> c_int>(
                "PyRun_SimpleStringFlags",
            ),
            process.get::<unsafe extern "C" fn(c_int)>("PyGILState_Release"),
        ) else {
            // This FMU has brought a library of its own, and starts that itself.
            return Ok(());
        };
        STARTED.call_once(|| {
            // With 0 it installs no signal handlers.
            start(0);
            leave();
        });
        let held = lock();
        let status = run(script.as_ptr(), std::ptr::null_mut());
        unlock(held);
        status
    };
    if status == 0 {
        return Ok(());
    }
    Err("its Python module cannot be imported, for the reason above; install what it needs for the `python3` on the PATH".into())
}
