//! Talus, a block cache for RocksDB, for programs that use the `rocksdb` crate.
//!
//! ```
//! let mut options = rocksdb::Options::default();
//! let cache = talus::set_block_cache(&mut options, "talus://64M")?;
//! assert_eq!(cache.stats()?.primary.capacity_bytes, 64 << 20);
//! # Ok::<(), talus::Error>(())
//! ```

#![warn(missing_docs)]

mod error;
mod ffi;
mod handle;
pub mod stats;

use std::ffi::{c_int, CString};
use std::fmt;
use std::ops::Deref;

pub use error::{Error, ErrorKind};
pub use stats::Stats;

/// Makes a cache from a URI such as `talus://8G`, and [adds it](Cache::add_to) to `options`.
///
/// The result may be dropped: the options and their databases keep the cache alive.
#[cfg(feature = "options")]
pub fn set_block_cache(options: &mut rocksdb::Options, uri: &str) -> Result<Cache, Error> {
    let cache = Cache::new(uri)?;
    cache.add_to(options)?;
    Ok(cache)
}

/// A Talus cache. Clones are the same cache.
///
/// It dereferences to a [`rocksdb::Cache`], and so goes wherever one does.
#[derive(Clone)]
pub struct Cache(rocksdb::Cache);

/// The forms that [`Cache::format_stats`] has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// For people.
    Text = 0,
    /// One object on one line.
    Json = 1,
    /// Prometheus's text format.
    Prometheus = 2,
}

impl Cache {
    /// Makes a cache from a URI such as `talus://8G,compressed:auto`.
    pub fn new(uri: &str) -> Result<Self, Error> {
        let uri = CString::new(uri)
            .map_err(|_| Error::from_status("Invalid argument: Talus: the URI has a NUL"))?;
        // SAFETY: the URI is a C string, and a call without an error returns a new handle.
        unsafe {
            let cache = ffi::call(|error| ffi::talus_cache_create(uri.as_ptr(), error))?;
            Ok(Self(handle::adopt(cache)))
        }
    }

    /// Makes this the block cache of `options`, and keeps their other table options.
    ///
    /// A later `set_block_based_table_factory` replaces it.
    #[cfg(feature = "options")]
    pub fn add_to(&self, options: &mut rocksdb::Options) -> Result<(), Error> {
        use rocksdb::AsRawPtr;
        // SAFETY: both handles are live, and no one else has the options.
        ffi::call(|error| unsafe {
            ffi::talus_options_set_cache(options.as_raw_ptr(), handle::of(&self.0), error);
        })
    }

    /// Changes the capacity, in bytes.
    pub fn set_capacity(&self, bytes: usize) {
        self.0.clone().set_capacity(bytes);
    }

    /// What the cache has done, and what it holds now.
    pub fn stats(&self) -> Result<Stats, Error> {
        serde_json::from_str(&self.format_stats(Format::Json)?)
            .map_err(|error| Error::from_status(&format!("Talus: unreadable statistics: {error}")))
    }

    /// The statistics as text.
    pub fn format_stats(&self, format: Format) -> Result<String, Error> {
        // SAFETY: the handle is live, and a call without an error returns a string to free.
        unsafe {
            let text = ffi::call(|error| {
                ffi::talus_cache_get_stats(handle::of(&self.0), format as c_int, error)
            })?;
            Ok(ffi::take_string(text))
        }
    }

    /// Writes the file of the `snapshot` option now, as dropping the last reference does.
    pub fn save_snapshot(&self) -> Result<(), Error> {
        // SAFETY: the handle is live.
        ffi::call(|error| unsafe { ffi::talus_cache_save_snapshot(handle::of(&self.0), error) })
    }
}

impl Deref for Cache {
    type Target = rocksdb::Cache;

    fn deref(&self) -> &rocksdb::Cache {
        &self.0
    }
}

impl From<Cache> for rocksdb::Cache {
    fn from(cache: Cache) -> Self {
        cache.0
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut cache = formatter.debug_struct("Cache");
        cache.field("usage", &self.get_usage()).finish()
    }
}
