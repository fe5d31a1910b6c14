//! Compiles Talus against the headers of the RocksDB that librocksdb-sys links.

use std::path::{Path, PathBuf};
use std::{env, fs, process};

/// A header that the system must have, and its package on Debian and on Fedora.
const SYSTEM_HEADERS: [(&str, &str, &str); 2] = [
    ("numa.h", "libnuma-dev", "numactl-devel"),
    ("xxhash.h", "libxxhash-dev", "xxhash-devel"),
];

fn main() {
    if let Err(message) = build() {
        eprintln!("error: {message}");
        process::exit(1);
    }
}

fn build() -> Result<(), Box<dyn std::error::Error>> {
    if variable("CARGO_CFG_TARGET_OS")? != "linux" {
        return Err("Talus runs only on Linux".into());
    }
    let root = Path::new(&variable("CARGO_MANIFEST_DIR")?).join("native");
    let out = PathBuf::from(variable("OUT_DIR")?);
    check_system_headers(&out)?;

    let settings = fs::read_to_string(root.join("talus.mk"))?;
    let mut compiler = cc::Build::new();
    compiler
        .cpp(true)
        .std("c++17")
        // The headers of RocksDB 10.7 and later need it.
        .flag_if_supported("-std=c++20")
        .define("NDEBUG", None)
        .warnings(false)
        .includes(["", "engine/include", "plugin/include"].map(|folder| root.join(folder)))
        .include(rocksdb_headers()?);
    // After the system's folders, since LZ4's has an old xxhash.h.
    for name in ["DEP_LZ4_INCLUDE", "DEP_ZSTD_INCLUDE"] {
        for folder in variable(name)?.split(';') {
            compiler.flag(format!("-idirafter{folder}"));
        }
    }
    for flag in words(&settings, "FLAGS") {
        compiler.flag(flag);
    }
    // A RocksDB that was built elsewhere may have no RTTI to derive from.
    if variable("ROCKSDB_LIB_DIR").is_ok() {
        compiler.flag("-fno-rtti");
    }

    // Two translation units compile several times faster than one for each file.
    let (mut engine, mut plugin) = (String::new(), String::new());
    for pattern in words(&settings, "PATTERNS") {
        let unit = if pattern.starts_with("engine/") {
            &mut engine
        } else {
            &mut plugin
        };
        let folder = glob::Pattern::escape(&root.to_string_lossy());
        for source in glob::glob(&format!("{folder}/{pattern}"))? {
            unit.push_str(&format!("#include \"{}\"\n", source?.display()));
        }
    }
    for (name, text) in [("engine.cc", engine), ("plugin.cc", plugin)] {
        fs::write(out.join(name), text)?;
        compiler.file(out.join(name));
    }
    compiler.try_compile("talus")?;

    println!("cargo:rustc-link-lib=numa");
    println!("cargo:rerun-if-changed=native");
    Ok(())
}

fn variable(name: &str) -> Result<String, String> {
    println!("cargo:rerun-if-env-changed={name}");
    env::var(name).map_err(|error| format!("{name}: {error}"))
}

/// The words on the lines `talus_NAME += words` of talus.mk.
fn words<'a>(settings: &'a str, name: &str) -> Vec<&'a str> {
    let start = format!("talus_{name} += ");
    settings
        .lines()
        .filter_map(|line| line.strip_prefix(&start))
        .flat_map(str::split_whitespace)
        .collect()
}

/// The folder that librocksdb-sys takes RocksDB's headers from.
fn rocksdb_headers() -> Result<PathBuf, String> {
    let bundled = Path::new(&variable("DEP_ROCKSDB_CARGO_MANIFEST_DIR")?).join("rocksdb/include");
    match (variable("ROCKSDB_LIB_DIR"), variable("ROCKSDB_INCLUDE_DIR")) {
        (Ok(_), Ok(headers)) => Ok(headers.into()),
        (Ok(library), Err(_)) => Err(format!(
            "ROCKSDB_LIB_DIR selects the RocksDB in {library}; \
             set ROCKSDB_INCLUDE_DIR to the folder of its headers too"
        )),
        (Err(_), _) => Ok(bundled),
    }
}

fn check_system_headers(out: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let mut missing = Vec::new();
    for (header, debian, fedora) in SYSTEM_HEADERS {
        let probe = out.join("probe.cc");
        fs::write(
            &probe,
            format!("#if !__has_include(<{header}>)\nheader_is_missing\n#endif\n"),
        )?;
        let expanded = cc::Build::new().cpp(true).file(probe).try_expand()?;
        if String::from_utf8_lossy(&expanded).contains("header_is_missing") {
            missing.push(format!("{header} (Debian: {debian}, Fedora: {fedora})"));
        }
    }
    if missing.is_empty() {
        return Ok(());
    }
    Err(format!("Talus needs {}", missing.join(" and ")).into())
}
