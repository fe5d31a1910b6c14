//! A cache's figures, under the names that docs/statistics.md describes.
//!
//! They are read while the cache works, so they can disagree with each other by
//! the operations in flight.

#![allow(missing_docs)]

use std::collections::BTreeMap;

use serde::Deserialize;

/// A part that the cache lacks is `None`.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    pub name: String,
    pub primary: Primary,
    pub compressed: Option<Compressed>,
    pub secondary: Option<Secondary>,
    pub snapshot: Option<Snapshot>,
    /// What the system refused, and why a snapshot failed; a sentence each.
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Primary {
    pub capacity_bytes: u64,
    pub usage_bytes: u64,
    pub resident_bytes: u64,
    pub entries: u64,
    pub pinned_bytes: u64,
    pub window_bytes: u64,
    pub metadata_bytes: u64,
    pub stranded_bytes: u64,
    pub uncached_bytes: u64,
    pub hits: u64,
    pub misses: u64,
    pub hit_ratio: f64,
    pub inserts: u64,
    pub evictions: u64,
    pub rejections: u64,
    pub admissions: u64,
    /// By RocksDB's name for the role, such as `data-block`.
    pub roles: BTreeMap<String, Role>,
    /// By NUMA node.
    pub nodes: BTreeMap<u32, Node>,
    /// By multiple of the capacity, such as `0.5`. Empty without `estimate:on`.
    #[serde(default)]
    pub estimates: BTreeMap<String, Estimate>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Role {
    pub hits: u64,
    pub misses: u64,
    pub inserts: u64,
    pub evictions: u64,
    pub rejections: u64,
    pub admissions: u64,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Node {
    pub resident_bytes: u64,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    pub capacity_bytes: u64,
    pub hit_ratio: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Compressed {
    pub share: f64,
    pub capacity_bytes: u64,
    pub usage_bytes: u64,
    pub resident_bytes: u64,
    pub hits: u64,
    pub ratio: f64,
    pub miss_seconds: f64,
    pub decompress_seconds: f64,
    pub compress_seconds: f64,
    pub saved_seconds: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Secondary {
    pub capacity_bytes: u64,
    pub usage_bytes: u64,
    pub resident_bytes: u64,
    pub entries: u64,
    pub hits: u64,
    pub misses: u64,
    pub hit_ratio: f64,
    pub inserts: u64,
    pub evictions: u64,
    pub rejections: u64,
    pub raw_bytes: u64,
    pub stored_bytes: u64,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    pub loaded_blocks: u64,
    pub waiting_bytes: u64,
    pub saved_blocks: u64,
    pub saves: u64,
    pub failed_saves: u64,
}
