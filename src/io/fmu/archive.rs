//! An FMU's ZIP archive: its checks, and its unpacking.

use super::description::Description;
use super::library::Library;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use zip::ZipArchive;

/// The largest models from Modelica tools have tens of megabytes, and a few hundred files.
const MOST_BYTES: u64 = 512 << 20;
const MOST_ENTRIES: usize = 50_000;
const MOST_DESCRIPTION_BYTES: u64 = 64 << 20;
const DESCRIPTION: &str = "modelDescription.xml";

/// The name of each folder that an FMU is unpacked to starts with this.
pub(super) const FOLDER_PREFIX: &str = "deadtime-fmu-";

type Archive = ZipArchive<BufReader<File>>;

/// An FMU that has been checked.
#[derive(Debug)]
pub struct FmuFile {
    pub path: PathBuf,
    pub description: Description,
    /// The name in the archive of this platform's binary.
    binary: String,
    /// Instances that run side by side each have their own copy, since many FMUs keep their state in globals.
    copies: Mutex<Vec<Arc<Library>>>,
}

impl FmuFile {
    /// The error has the file, the cause and the cure.
    pub fn open(path: &Path) -> Result<Self, String> {
        let read = || {
            let mut archive = open_archive(path)?;
            let names = checked_names(&mut archive)?;
            let description = Description::parse(&read_description(&mut archive)?)?;
            Ok(Self {
                path: path.into(),
                binary: find_binary(&names, &description.identifier)?,
                description,
                copies: Mutex::default(),
            })
        };
        read().map_err(|problem: String| format!("{}: {problem}", path.display()))
    }

    /// A loaded binary that no instance is using.
    pub(super) fn library(&self) -> Result<Arc<Library>, String> {
        let mut copies = self.copies.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(idle) = copies.iter().find(|copy| Arc::strong_count(copy) == 1) {
            return Ok(idle.clone());
        }
        let folder = tempfile::Builder::new().prefix(FOLDER_PREFIX).tempdir();
        let folder = folder
            .map_err(|error| format!("cannot make a temporary folder: {error}; set TMPDIR"))?;
        unpack(&mut open_archive(&self.path)?, folder.path())?;
        let library = Arc::new(Library::load(
            folder,
            &self.binary,
            self.description.version,
        )?);
        copies.push(library.clone());
        Ok(library)
    }
}

fn broken(error: impl std::fmt::Display) -> String {
    format!("it is not a whole ZIP archive, as an FMU is ({error}); export or copy it again")
}

fn too_large() -> String {
    format!(
        "it holds more than the limit of {} MiB or {MOST_ENTRIES} files; export it without its sources and large tables",
        MOST_BYTES >> 20
    )
}

fn open_archive(path: &Path) -> Result<Archive, String> {
    let unreadable = |error: io::Error| {
        format!("it cannot be read: {error}; a relative path starts from the file that names it")
    };
    let metadata = fs::metadata(path).map_err(unreadable)?;
    // A pipe would keep this waiting for ever.
    if !metadata.is_file() {
        return Err(
            "it is not a file; name the .fmu archive, and not a folder that it was unpacked to"
                .into(),
        );
    } else if metadata.len() > MOST_BYTES {
        return Err(too_large());
    }
    ZipArchive::new(BufReader::new(File::open(path).map_err(unreadable)?)).map_err(broken)
}

/// An entry's path within the folder that it is unpacked to. Tools on Windows may write `\` for `/`.
fn inner_path(name: &str) -> Result<String, String> {
    let path = name.replace('\\', "/");
    if path.starts_with('/') || path.contains('\0') || path.split('/').any(|part| part == "..") {
        return Err(format!(
            "its entry {name:?} has a path that leaves its folder; do not trust this FMU, and export it again"
        ));
    }
    let parts: Vec<&str> = path
        .split('/')
        .filter(|part| !matches!(*part, "" | "."))
        .collect();
    let is_folder = path.ends_with('/') && !parts.is_empty();
    Ok(parts.join("/") + if is_folder { "/" } else { "" })
}

/// The paths of all entries, if they stay inside the folder and claim to be within the limits.
fn checked_names(archive: &mut Archive) -> Result<Vec<String>, String> {
    if archive.len() > MOST_ENTRIES {
        return Err(too_large());
    }
    let mut bytes = 0u64;
    let mut names = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(broken)?;
        bytes = bytes.saturating_add(entry.size());
        names.push(inner_path(&entry.name().map_err(broken)?)?);
    }
    if bytes > MOST_BYTES {
        Err(too_large())
    } else {
        Ok(names)
    }
}

fn read_description(archive: &mut Archive) -> Result<String, String> {
    let entry = archive.by_name(DESCRIPTION).map_err(|error| {
        format!("its {DESCRIPTION} cannot be read ({error}), so it is no FMU; export it again")
    })?;
    let mut bytes = Vec::new();
    entry
        .take(MOST_DESCRIPTION_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(broken)?;
    if bytes.len() as u64 > MOST_DESCRIPTION_BYTES {
        return Err(format!(
            "its {DESCRIPTION} is past the limit of {} MiB; export it with fewer variables",
            MOST_DESCRIPTION_BYTES >> 20
        ));
    }
    // The standard asks for UTF-8, but some tools write their descriptions in Latin-1.
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn find_binary(names: &[String], identifier: &str) -> Result<String, String> {
    let own = format!("{}-linux", std::env::consts::ARCH);
    // The second is FMI 2's name for the folder, which says nothing of the processor.
    let mut wanted = [own.clone(), format!("linux{}", usize::BITS)]
        .into_iter()
        .map(|folder| format!("binaries/{folder}/{identifier}.so"));
    wanted.find(|binary| names.contains(binary)).ok_or_else(|| {
        let binaries = names.iter().filter_map(|name| name.strip_prefix("binaries/")).filter(|name| name.contains('.'));
        let shown: Vec<&str> = binaries.take(8).collect();
        format!(
            "it has no binary {identifier}.so for this platform, {own} or linux{}, only {shown:?}; export it for Linux, or \
             build its sources with `fmpy compile`",
            usize::BITS
        )
    })
}

/// The sizes that an archive states may be false, so the bytes are counted too. A link is written as a plain file.
fn unpack(archive: &mut Archive, folder: &Path) -> Result<(), String> {
    let mut room = MOST_BYTES;
    for (index, name) in checked_names(archive)?.iter().enumerate() {
        if name.is_empty() || name.ends_with('/') {
            continue;
        }
        let entry = archive.by_index(index).map_err(broken)?;
        let path = folder.join(name);
        let write = || {
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            // Some FMUs start a program from their resources.
            let mut file = File::options()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o700)
                .open(&path)?;
            io::copy(&mut entry.take(room + 1), &mut file)
        };
        let written = write().map_err(|error| {
            format!("its entry {name:?} cannot be unpacked: {error}; the archive is broken, or TMPDIR is full")
        })?;
        room = room.checked_sub(written).ok_or_else(too_large)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::inner_path;
    use std::path::{Component, Path};

    proptest::proptest! {
        #![proptest_config(crate::seeded(2048))]

        #[test]
        fn no_entry_leaves_its_folder(name in r"[a./\\]{0,8}") {
            if let Ok(path) = inner_path(&name) {
                let stays = |part| matches!(part, Component::Normal(_) | Component::CurDir);
                assert!(Path::new(&path).components().all(stays), "{path}");
            }
        }
    }
}
