//! An FMU's binary, loaded from the folder that it was unpacked to.
#![allow(unsafe_code)]

use super::description::Version;
use super::python;
use libloading::os::unix::{self, RTLD_LOCAL, RTLD_NOW};
use std::error::Error;
use std::io::Read;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

#[derive(Debug)]
pub struct Library {
    /// It is never unloaded, since an FMU may have left threads or exit handlers behind.
    code: ManuallyDrop<unix::Library>,
    folder: TempDir,
    pub version: Version,
}

impl Library {
    pub fn load(folder: TempDir, binary: &str, version: Version) -> Result<Self, String> {
        let path = folder.path().join(binary);
        check_header(&path).map_err(|problem| format!("its binary {binary} {problem}"))?;
        // SAFETY: there is none to be had. An FMU is code that the user has chosen to run.
        let open = || {
            unsafe { unix::Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
                error
                    .source()
                    .map_or_else(|| error.to_string(), ToString::to_string)
            })
        };
        let mut opened = open();
        if opened
            .as_ref()
            .is_err_and(|error| python::is_wanted_by(error))
        {
            python::load()?;
            opened = open();
        }
        let code = opened.map_err(|error| {
            format!(
                "its binary cannot be loaded: {}; it must be built for this platform, have the libraries that it needs, \
                 and TMPDIR must allow programs",
                error.replace(&format!("{}/", folder.path().display()), "")
            )
        })?;
        Ok(Self {
            code: ManuallyDrop::new(code),
            folder,
            version,
        })
    }

    pub fn resources(&self) -> PathBuf {
        self.folder.path().join("resources")
    }

    /// The standard's full name for a function, such as `fmi2DoStep` for `DoStep`.
    pub fn full_name(&self, name: &str) -> String {
        format!(
            "fmi{}{name}",
            if self.version == Version::Fmi2 { 2 } else { 3 }
        )
    }

    /// `F` must be the type of a pointer to that function.
    pub unsafe fn function<F: Copy>(&self, name: &str) -> Result<F, String> {
        let name = self.full_name(name);
        // SAFETY: the caller has promised the type, and the code stays loaded.
        let found = unsafe { self.code.get::<F>(name.as_str()) };
        found
            .map(|function| *function)
            .map_err(|_| format!("its binary has no function {name}; export it again"))
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // Left to the exit, pythonfmu would call this after the state that it clears has been freed.
        // SAFETY: it takes no argument, and the last instance has gone.
        if let Ok(release) = unsafe {
            self.code
                .get::<unsafe extern "C" fn()>("finalizePythonInterpreter")
        } {
            unsafe { release() }
        }
    }
}

/// The loader crashes on a file that is cut short, and says of one for another processor that it does not exist.
fn check_header(path: &Path) -> Result<(), &'static str> {
    // These are places in an ELF header: its kind and processor, and for 64 bits where its last table starts.
    const IDENTITY: [usize; 8] = [0, 1, 2, 3, 4, 5, 18, 19];
    const SECTION_TABLE: usize = 40;
    let header = |path: &Path| {
        let mut bytes = [0; 64];
        std::fs::File::open(path)
            .and_then(|mut file| file.read_exact(&mut bytes))
            .ok()
            .map(|()| bytes)
    };
    let Some(own) = header("/proc/self/exe".as_ref()) else {
        return Ok(());
    };
    let theirs = header(path).filter(|theirs| IDENTITY.iter().all(|&at| theirs[at] == own[at]));
    let theirs =
        theirs.ok_or("is for another system or processor; it must be built for this platform")?;
    let table_start = u64::from_ne_bytes(std::array::from_fn(|i| theirs[SECTION_TABLE + i]));
    if usize::BITS == 64 && path.metadata().is_ok_and(|file| file.len() < table_start) {
        return Err("is cut short; export the FMU again");
    }
    Ok(())
}
