//! The functions of talus/c.h, and its conventions for errors and strings.

use std::ffi::{c_char, c_int, CStr};
use std::ptr;

use librocksdb_sys::{rocksdb_cache_t, rocksdb_free};
// Only the C++ calls these, and a crate that Rust never names is not linked.
use {lz4_sys as _, zstd_sys as _};

use crate::Error;

type ErrorSlot = *mut *mut c_char;

extern "C" {
    pub fn talus_cache_create(uri: *const c_char, error: ErrorSlot) -> *mut rocksdb_cache_t;
    #[cfg(feature = "options")]
    pub fn talus_options_set_cache(
        options: *mut librocksdb_sys::rocksdb_options_t,
        cache: *mut rocksdb_cache_t,
        error: ErrorSlot,
    );
    pub fn talus_cache_get_stats(
        cache: *const rocksdb_cache_t,
        format: c_int,
        error: ErrorSlot,
    ) -> *mut c_char;
    pub fn talus_cache_save_snapshot(cache: *mut rocksdb_cache_t, error: ErrorSlot);
}

/// Gives `function` a slot to pass to one of the functions above.
pub fn call<T>(function: impl FnOnce(ErrorSlot) -> T) -> Result<T, Error> {
    let mut message = ptr::null_mut();
    let result = function(&mut message);
    if message.is_null() {
        return Ok(result);
    }
    // SAFETY: a failure leaves a string to free.
    Err(Error::from_status(&unsafe { take_string(message) }))
}

/// Copies and frees a string that one of the functions above returned.
pub unsafe fn take_string(text: *mut c_char) -> String {
    assert!(!text.is_null(), "Talus: out of memory");
    let copy = CStr::from_ptr(text).to_string_lossy().into_owned();
    rocksdb_free(text.cast());
    copy
}
