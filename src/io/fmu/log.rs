//! What an FMU logs. Its messages since the last call go into the error of a call that fails.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};

/// So many of the latest messages are kept, each with so many bytes at most.
const MOST_MESSAGES: usize = 4;
const LONGEST_MESSAGE: usize = 1024;

thread_local! {
    /// An FMU logs on the thread that has called it. Not all of them hand back the pointer that they were given.
    static MESSAGES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

pub fn take_messages() -> Vec<String> {
    MESSAGES.take()
}

/// `message` is null, or ends in a zero.
unsafe fn keep(message: *const c_char) {
    if message.is_null() {
        return;
    }
    // SAFETY: the caller has promised that.
    let text = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    let line = text
        .trim()
        .chars()
        .take(LONGEST_MESSAGE)
        .map(|c| if c.is_control() { ' ' } else { c });
    MESSAGES.with_borrow_mut(|messages| {
        messages.push(line.collect());
        messages.drain(..messages.len().saturating_sub(MOST_MESSAGES));
    });
}

pub unsafe extern "C" fn fmi3_logger(
    _environment: *mut c_void,
    _status: c_int,
    _category: *const c_char,
    message: *const c_char,
) {
    // SAFETY: the standard makes it a C string.
    unsafe { keep(message) }
}

/// FMI 2's logger takes arguments as `printf` does, but Rust cannot define such a function. On Linux they are passed as
/// fixed ones are, so the first is taken here. That serves the usual `"%s"`; any other format is shown as it is.
pub unsafe extern "C" fn fmi2_logger(
    _environment: *mut c_void,
    _instance: *const c_char,
    _status: c_int,
    _category: *const c_char,
    format: *const c_char,
    first_argument: *const c_char,
) {
    // SAFETY: the standard makes the format a C string, and `%s` makes its argument one.
    unsafe {
        let is_passed_on =
            !format.is_null() && CStr::from_ptr(format).to_bytes().trim_ascii() == b"%s";
        keep(if is_passed_on { first_argument } else { format })
    }
}
