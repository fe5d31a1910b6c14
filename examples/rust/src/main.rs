//! Runs a database that is five times its cache, and checks every read against a map.
//!
//!     cargo run --release -- FOLDER talus|lru

use std::collections::HashMap;
use std::error::Error;
use std::{env, fs};

use rocksdb::statistics::Ticker;
use rocksdb::{BlockBasedOptions, ColumnFamilyDescriptor, Options, DB};

const CAPACITY: usize = 32 << 20;
const FAMILIES: [&str; 2] = ["default", "events"];
const ROWS: u64 = 200_000;
const OPERATIONS: u64 = 400_000;

/// SplitMix64's finalizer.
fn mix(number: u64) -> u64 {
    let number = (number ^ (number >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ (number >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ (number >> 31)
}

/// A row's chance falls as 1/rank, and the hot rows are scattered.
fn skewed_row(operation: u64) -> u64 {
    let fraction = mix(operation) as f64 / u64::MAX as f64;
    mix((ROWS as f64).powf(fraction) as u64) % ROWS
}

/// From 400 to 1,200 bytes.
fn value(row: u64, version: u64) -> Vec<u8> {
    let seed = mix(mix(row) + version % 1024);
    seed.to_le_bytes().repeat(50 + seed as usize % 101)
}

fn peak_resident() -> Result<String, Box<dyn Error>> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    Ok(line.ok_or("no VmHWM")?.trim().to_owned())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().collect();
    let [_, folder, choice] = &arguments[..] else {
        return Err("usage: talus-example FOLDER talus|lru".into());
    };
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_write_buffer_size(4 << 20);
    options.enable_statistics();
    let mut table = BlockBasedOptions::default();
    table.set_bloom_filter(10.0, false);

    let cache = match choice.as_str() {
        "talus" => {
            options.set_block_based_table_factory(&table);
            let uri = format!("talus://{CAPACITY}");
            Some(talus::set_block_cache(&mut options, &uri)?)
        }
        "lru" => {
            table.set_block_cache(&rocksdb::Cache::new_lru_cache(CAPACITY));
            options.set_block_based_table_factory(&table);
            None
        }
        other => return Err(format!("'{other}' is not talus or lru").into()),
    };

    // Clones of the options share the cache.
    let families = FAMILIES.map(|name| ColumnFamilyDescriptor::new(name, options.clone()));
    let db = DB::open_cf_descriptors(&options, folder, families)?;
    let family = |row: u64| db.cf_handle(FAMILIES[row as usize % 2]).ok_or("no family");

    let mut versions = HashMap::new();
    for row in 0..ROWS {
        db.put_cf(family(row)?, row.to_be_bytes(), value(row, 0))?;
        versions.insert(row, 0);
    }
    for operation in 1..=OPERATIONS {
        let row = skewed_row(operation);
        if db.get_cf(family(row)?, row.to_be_bytes())? != Some(value(row, versions[&row])) {
            return Err(format!("row {row} has a wrong value").into());
        }
        if operation % 20 == 0 {
            let row = mix(!operation) % ROWS;
            db.put_cf(family(row)?, row.to_be_bytes(), value(row, operation))?;
            versions.insert(row, operation);
        }
    }

    if let Some(cache) = cache {
        let stats = cache.stats()?.primary;
        println!("Talus: {} hits, {} evictions", stats.hits, stats.evictions);
    }
    // Compaction's reads insert nothing, so this leaves them out.
    let misses = options.get_ticker_count(Ticker::BlockCacheAdd);
    println!("{choice}: {misses} misses, peak {}", peak_resident()?);
    Ok(())
}
