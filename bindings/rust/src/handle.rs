//! Converts between a `rocksdb::Cache` and the C handle inside it.
//!
//! The `rocksdb` crate offers neither direction. In every release that
//! Cargo.toml allows, its `Cache` is a struct of one `Arc`, which holds a struct
//! of one `NonNull<rocksdb_cache_t>`.

use std::mem;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use librocksdb_sys::{rocksdb_cache_destroy, rocksdb_cache_t};

type Layout = Arc<NonNull<rocksdb_cache_t>>;

const _: () = assert!(mem::size_of::<rocksdb::Cache>() == mem::size_of::<Layout>());

/// The handle, which lives as long as `cache`.
pub fn of(cache: &rocksdb::Cache) -> *mut rocksdb_cache_t {
    // SAFETY: see the module's comment.
    unsafe { (*ptr::from_ref(cache).cast::<Layout>()).as_ptr() }
}

/// Takes ownership of a handle from RocksDB's or Talus's C API.
pub unsafe fn adopt(handle: *mut rocksdb_cache_t) -> rocksdb::Cache {
    let handle = NonNull::new(handle).expect("Talus: out of memory");
    // The crate allocates the Arc, since it will free it.
    let mut cache = rocksdb::Cache::new_lru_cache(0);
    let inner = Arc::get_mut(&mut *ptr::from_mut(&mut cache).cast::<Layout>());
    let replaced = mem::replace(inner.expect("a new cache is not shared"), handle);
    rocksdb_cache_destroy(replaced.as_ptr());
    cache
}
