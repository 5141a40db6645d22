//! Reads a text file as editors on any system save it.

use super::ConfigError;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::{fs::File, io::Read, path::Path};

const MAX_BYTES: u64 = 16 << 20;

pub fn read(path: &Path) -> Result<String, ConfigError> {
    let refuse = |problem: &str| ConfigError(format!("{}: {problem}", path.display()));
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| {
        refuse(&format!(
            "cannot be read: {error}; check the name and its permissions"
        ))
    })?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(refuse(
            "is larger than the limit of 16 MiB; is it the right file?",
        ));
    }
    decode(&bytes).ok_or_else(|| refuse("is not text; save it as UTF-8"))
}

/// From the start of a file: UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252.
pub fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    let unmarked = || match *bytes {
        [0, second, ..] if second != 0 => UTF_16BE,
        [first, 0, ..] if first != 0 => UTF_16LE,
        // The last character may be cut in two.
        _ if str::from_utf8(bytes)
            .err()
            .is_none_or(|error| error.error_len().is_none()) =>
        {
            UTF_8
        }
        _ => WINDOWS_1252,
    };
    Encoding::for_bom(bytes).map_or_else(unmarked, |marked| marked.0)
}

/// With any line end.
fn decode(bytes: &[u8]) -> Option<String> {
    let (text, _, _) = encoding_of(bytes).decode(bytes);
    (!text.contains('\0')).then(|| {
        text.trim_end_matches('\u{1a}')
            .replace("\r\n", "\n")
            .replace('\r', "\n")
    })
}
