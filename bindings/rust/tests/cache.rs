//! The crate's API, against real databases.

use std::path::{Path, PathBuf};
use std::{fs, thread};

use rocksdb::{BlockBasedOptions, ColumnFamilyDescriptor, Options, WriteBufferManager, DB};
use talus::{Cache, ErrorKind, Format};

const ROWS: u32 = 2000;

fn empty_folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if folder.exists() {
        fs::remove_dir_all(&folder).unwrap();
    }
    fs::create_dir_all(&folder).unwrap();
    folder
}

fn new_options() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

fn value(row: u32) -> Vec<u8> {
    row.to_be_bytes().repeat(50)
}

fn fill(db: &DB) {
    for row in 0..ROWS {
        db.put(row.to_be_bytes(), value(row)).unwrap();
    }
    db.flush().unwrap();
}

fn read(db: &DB) {
    for row in 0..ROWS {
        assert_eq!(db.get(row.to_be_bytes()).unwrap(), Some(value(row)));
    }
}

fn log_of(db: &DB) -> String {
    fs::read_to_string(db.path().join("LOG")).unwrap()
}

#[test]
fn one_call_keeps_the_other_table_options() {
    let mut table = BlockBasedOptions::default();
    table.set_block_size(12345);
    let mut options = new_options();
    options.set_block_based_table_factory(&table);
    drop(talus::set_block_cache(&mut options, "talus://8M").unwrap());
    let db = DB::open(&options, empty_folder("table")).unwrap();
    drop(options);
    fill(&db);
    read(&db);
    assert!(log_of(&db).contains("block_cache_name: TalusCache"));
    assert!(log_of(&db).contains("block_size: 12345"));
}

#[test]
fn databases_column_families_and_threads_share_a_cache() {
    let mut options = new_options();
    let cache = talus::set_block_cache(&mut options, "talus://8M").unwrap();
    thread::scope(|scope| {
        for name in ["first", "second"] {
            let (options, cache) = (&options, &cache);
            scope.spawn(move || {
                let mut other = Options::default();
                cache.add_to(&mut other).unwrap();
                let families = [
                    ColumnFamilyDescriptor::new("default", options.clone()),
                    ColumnFamilyDescriptor::new("other", other),
                ];
                let db = DB::open_cf_descriptors(options, empty_folder(name), families).unwrap();
                fill(&db);
                read(&db);
                assert_eq!(log_of(&db).matches("cache_name: TalusCache").count(), 2);
            });
        }
    });
    let blocks = &cache.stats().unwrap().primary.roles["data-block"];
    assert_eq!(blocks.hits + blocks.misses, u64::from(2 * ROWS));
}

#[test]
fn it_is_a_rocksdb_cache() {
    let cache = Cache::new("talus://8M").unwrap();
    let rows = Cache::new("talus://1M").unwrap();
    let mut table = BlockBasedOptions::default();
    table.set_block_cache(&cache);
    let mut options = new_options();
    options.set_block_based_table_factory(&table);
    options.set_row_cache(&rows);
    options.set_write_buffer_manager(&WriteBufferManager::new_write_buffer_manager_with_cache(
        4 << 20,
        false,
        cache.clone().into(),
    ));
    let db = DB::open(&options, empty_folder("wbm")).unwrap();
    db.put("key", "value").unwrap();
    assert!(cache.get_pinned_usage() >= 256 << 10);
    fill(&db);
    read(&db);
    read(&db);
    assert!(rows.stats().unwrap().primary.hits > u64::from(ROWS / 2));
    cache.set_capacity(4 << 20);
    assert_eq!(cache.stats().unwrap().primary.capacity_bytes, 4 << 20);
}

#[test]
fn a_snapshot_warms_the_next_cache() {
    let folder = empty_folder("snapshot");
    let uri = format!("talus://8M,snapshot:{}/blöcke", folder.display());
    for warm in [false, true] {
        let mut options = new_options();
        let cache = talus::set_block_cache(&mut options, &uri).unwrap();
        let db = DB::open(&options, folder.join("db")).unwrap();
        if !warm {
            fill(&db);
        }
        read(&db);
        cache.save_snapshot().unwrap();
        let snapshot = cache.stats().unwrap().snapshot.unwrap();
        assert_eq!(snapshot.saves, 1);
        assert!(snapshot.saved_blocks > 50);
        assert_eq!(snapshot.loaded_blocks > 50, warm);
    }
}

#[test]
fn every_part_has_statistics() {
    let uri = "talus://8M,name:parts,compressed:50%,secondary:4M";
    let cache = Cache::new(uri).unwrap();
    let stats = cache.stats().unwrap();
    assert_eq!(stats.name, "parts");
    assert_eq!(stats.compressed.unwrap().hits, 0);
    assert_eq!(stats.secondary.unwrap().capacity_bytes, 4 << 20);
    assert!(stats.snapshot.is_none());
    let page = cache.format_stats(Format::Prometheus).unwrap();
    assert!(page.contains("talus_hits_total{cache=\"parts\",tier=\"primary\"} 0"));

    let mut options = new_options();
    let cache = talus::set_block_cache(&mut options, "talus://1M,estimate:on").unwrap();
    let db = DB::open(&options, empty_folder("estimate")).unwrap();
    fill(&db);
    read(&db);
    let primary = cache.stats().unwrap().primary;
    assert!(primary.estimates["2"].capacity_bytes > primary.estimates["0.5"].capacity_bytes);
}

#[test]
fn errors_name_their_cause() {
    for (uri, cause) in [
        ("talus://lots", "lots"),
        ("talus://8M,numa:far", "far"),
        ("talus://8M\0", "NUL"),
        ("8M", "talus://"),
    ] {
        let error = Cache::new(uri).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument, "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
    let cache = Cache::new("talus://8M").unwrap();
    let error = cache.save_snapshot().unwrap_err();
    assert!(error.to_string().contains("snapshot"), "{error}");

    let mut plain = Options::default();
    plain.set_cuckoo_table_factory(&rocksdb::CuckooTableOptions::default());
    let error = cache.add_to(&mut plain).unwrap_err();
    assert!(error.to_string().contains("block-based"), "{error}");

    let folder = empty_folder("gone");
    let cache = Cache::new(&format!("talus://8M,snapshot:{}/file", folder.display())).unwrap();
    fs::remove_dir_all(folder).unwrap();
    assert_eq!(cache.save_snapshot().unwrap_err().kind(), ErrorKind::Io);
}
