//! An FMU's binary, loaded from the folder that it was unpacked to.
#![allow(unsafe_code)]

use super::description::Version;
use super::python;
use libloading::os::unix::{self, RTLD_LOCAL, RTLD_NOW};
use std::error::Error;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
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
