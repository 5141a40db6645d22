//! One instance of an FMU, behind the C functions of FMI 2.0 or 3.0.
//!
//! Every `unsafe` block here calls a function with the arguments that the standard gives it, on a live instance and
//! in a state that allows it.
#![allow(unsafe_code)]

mod values;

use super::description::Version;
use super::library::Library;
use super::variable::Assignment;
use super::{FmuFile, log, python};
use std::ffi::{CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::ptr::{null, null_mut};
use std::sync::Arc;

type Handle = *mut c_void;
type Text = *const c_char;
type Status = c_int;
/// A getter or a setter: the references and their count, then the values and, in FMI 3 alone, their count.
type Access2 = unsafe extern "C" fn(Handle, *const u32, usize, *mut c_void) -> Status;
type Access3 = unsafe extern "C" fn(Handle, *const u32, usize, *mut c_void, usize) -> Status;
type Step2 = unsafe extern "C" fn(Handle, f64, f64, c_int) -> Status;
type Step3 = unsafe extern "C" fn(
    Handle,
    f64,
    f64,
    bool,
    *mut bool,
    *mut bool,
    *mut bool,
    *mut f64,
) -> Status;
type Plain = unsafe extern "C" fn(Handle) -> Status;

const STATUS_NAMES: [&str; 5] = ["OK", "Warning", "Discard", "Error", "Fatal"];
const WARNING: Status = 1;
const FATAL: Status = 4;
const FMI2_CO_SIMULATION: c_int = 1;

/// This is `fmi2CallbackFunctions`, which the FMU may keep a pointer to.
#[repr(C)]
struct Callbacks([*const c_void; 5]);

/// The functions that are called at every step. The getters and the setters are in the order of the types.
enum Functions {
    Fmi2(Step2, Vec<[Option<Access2>; 2]>),
    Fmi3(Step3, Vec<[Option<Access3>; 2]>),
}

pub struct Instance {
    handle: Handle,
    functions: Functions,
    library: Arc<Library>,
    callbacks: Box<Callbacks>,
    /// The FMU may keep pointers to these too.
    texts: [CString; 3],
    is_running: bool,
    worst_status: Status,
}

// SAFETY: the standard lets any thread call an instance, one at a time.
unsafe impl Send for Instance {}

impl Instance {
    /// Instantiates it, sets the parameters, and initialises it at time 0.
    pub fn start(file: &FmuFile, parameters: &[Assignment]) -> Result<Self, String> {
        let mut this = Self::instantiate(file)?;
        parameters
            .iter()
            .try_for_each(|assignment| this.assign(assignment))?;
        let (has_tolerance, tolerance) = (
            file.description.tolerance.is_some(),
            file.description.tolerance.unwrap_or(0.0),
        );
        let library = this.library.clone();
        let status = unsafe {
            if library.version == Version::Fmi2 {
                type SetUp = unsafe extern "C" fn(Handle, c_int, f64, f64, c_int, f64) -> Status;
                let status = library.function::<SetUp>("SetupExperiment")?(
                    this.handle,
                    has_tolerance.into(),
                    tolerance,
                    0.0,
                    0,
                    0.0,
                );
                this.check(status, || "SetupExperiment".into())?;
                library.function::<Plain>("EnterInitializationMode")?(this.handle)
            } else {
                type Enter = unsafe extern "C" fn(Handle, bool, f64, f64, bool, f64) -> Status;
                library.function::<Enter>("EnterInitializationMode")?(
                    this.handle,
                    has_tolerance,
                    tolerance,
                    0.0,
                    false,
                    0.0,
                )
            }
        };
        this.check(status, || "EnterInitializationMode".into())?;
        let status = unsafe { library.function::<Plain>("ExitInitializationMode")?(this.handle) };
        this.check(status, || "ExitInitializationMode".into())?;
        this.is_running = true;
        Ok(this)
    }

    fn instantiate(file: &FmuFile) -> Result<Self, String> {
        let library = file.library()?;
        let path = library.resources();
        // Only with its logging on does such an FMU tell of an exception. Others may then log at every step.
        let is_python = python::is_written_in_python(&path);
        if is_python {
            python::import(&path)?;
        }
        let resources = match library.version {
            Version::Fmi2 => file_uri(path.as_os_str().as_bytes()),
            Version::Fmi3 => [path.as_os_str().as_bytes(), b"/"].concat(),
        };
        let description = &file.description;
        let texts = [
            description.identifier.as_bytes(),
            description.token.as_bytes(),
            &resources,
        ];
        let callbacks = [
            log::fmi2_logger as _,
            libc::calloc as _,
            libc::free as _,
            null(),
            null(),
        ];
        let mut this = Self {
            handle: null_mut(),
            functions: Functions::of(&library)?,
            callbacks: Box::new(Callbacks(callbacks)),
            texts: texts.map(|text| CString::new(text).unwrap_or_default()),
            library: library.clone(),
            is_running: false,
            worst_status: 0,
        };
        let [name, token, resources] = this.texts.each_ref().map(|text| text.as_ptr());
        this.handle = unsafe {
            if library.version == Version::Fmi2 {
                type New = unsafe extern "C" fn(
                    Text,
                    c_int,
                    Text,
                    Text,
                    *const Callbacks,
                    c_int,
                    c_int,
                ) -> Handle;
                library.function::<New>("Instantiate")?(
                    name,
                    FMI2_CO_SIMULATION,
                    token,
                    resources,
                    &*this.callbacks,
                    0,
                    is_python.into(),
                )
            } else {
                type Pointer = *const c_void;
                type New = unsafe extern "C" fn(
                    Text,
                    Text,
                    Text,
                    bool,
                    bool,
                    bool,
                    bool,
                    Pointer,
                    usize,
                    Pointer,
                    Pointer,
                    Pointer,
                ) -> Handle;
                // It is not visible, and gets neither event mode nor an early return.
                let new = library.function::<New>("InstantiateCoSimulation")?;
                new(
                    name,
                    token,
                    resources,
                    false,
                    is_python,
                    false,
                    false,
                    null(),
                    0,
                    null(),
                    log::fmi3_logger as _,
                    null(),
                )
            }
        };
        if this.handle.is_null() {
            return Err(with_messages("it could not be instantiated".into()));
        }
        Ok(this)
    }

    /// Takes the step from `time` on, in seconds.
    pub fn step(&mut self, time: f64, step: f64) -> Result<(), String> {
        let [mut has_event, mut has_ended, mut is_early] = [false; 3];
        let mut reached = time;
        let status = match self.functions {
            Functions::Fmi2(do_step, _) => unsafe { do_step(self.handle, time, step, 1) },
            Functions::Fmi3(do_step, _) => unsafe {
                do_step(
                    self.handle,
                    time,
                    step,
                    true,
                    &mut has_event,
                    &mut has_ended,
                    &mut is_early,
                    &mut reached,
                )
            },
        };
        self.check(status, || "DoStep".into())?;
        if has_ended {
            return Err(with_messages("it has ended the simulation".into()));
        }
        Ok(())
    }

    fn check(&mut self, status: Status, call: impl FnOnce() -> String) -> Result<(), String> {
        self.worst_status = self.worst_status.max(status);
        if (0..=WARNING).contains(&status) {
            log::take_messages();
            return Ok(());
        }
        let name = STATUS_NAMES
            .get(status as usize)
            .unwrap_or(&"an unknown status");
        Err(with_messages(format!(
            "{} gave {name}",
            self.library.full_name(&call())
        )))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // After a fatal error the standard allows no further call.
        if self.handle.is_null() || self.worst_status >= FATAL {
            return;
        }
        unsafe {
            if let (true, Ok(terminate)) = (
                self.is_running && self.worst_status <= WARNING,
                self.library.function::<Plain>("Terminate"),
            ) {
                terminate(self.handle);
            }
            if let Ok(free) = self
                .library
                .function::<unsafe extern "C" fn(Handle)>("FreeInstance")
            {
                free(self.handle);
            }
        }
    }
}

fn with_messages(problem: String) -> String {
    match log::take_messages().join("; ") {
        messages if messages.is_empty() => format!("{problem}, and it logged no reason"),
        messages => format!("{problem}, and it says: {messages}"),
    }
}

/// As little as possible is escaped, since some FMUs undo only `%20`.
fn file_uri(path: &[u8]) -> Vec<u8> {
    let escaped = |&byte: &u8| match byte {
        ..=b' ' | b'%' | b'#' | b'?' => format!("%{byte:02X}").into_bytes(),
        _ => vec![byte],
    };
    b"file://"
        .iter()
        .copied()
        .chain(path.iter().flat_map(escaped))
        .collect()
}
