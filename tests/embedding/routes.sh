#!/usr/bin/env bash
# Takes Talus by every route but the in-tree one: routes.sh BUILD_FOLDER
# Needs RocksDB 9.7 or later. tests/embedding/run sets that up.
set -euo pipefail

build=$(realpath "$1")
# shellcheck source=tests/embedding/checks.sh
source "$(dirname "${BASH_SOURCE[0]}")/checks.sh"
here=$checkout/tests/embedding
uses_talus='^TalusCache holds [1-9][0-9]{4,} bytes'
has_hits='role data-block: hits=[1-9]'

# Builds the targets in $2... against the prefix $1, into the folder `out`.
build_examples() {
  rm -rf out
  quietly cmake -S examples/cpp -B out -G Ninja -DCMAKE_PREFIX_PATH="$1" \
    -DCMAKE_EXE_LINKER_FLAGS=-Wl,--as-needed,--gc-sections
  quietly cmake --build out --target "${@:2}"
}

step "find_package, from an installed tree that was then moved"
quietly cmake --install "$build" --prefix "$scratch/first"
mv first installed
lib=$(library_folder "$scratch/installed")
build_examples "$scratch/installed" all
expect "$has_hits" out/typed_options "$(new_db)"
expect "$uses_talus" out/options_string "$(new_db)"
expect "$uses_talus" out/options_string_static "$(new_db)"
expect 'still on Talus' out/reload_options "$(new_db)"
expect 'greeting is hello' out/byte_store
expect 'greeting is hello' out/byte_store_static
refuse '^0$' grep -c libtalus <(readelf -d out/*_static)
refuse '^0$' grep -c librocksdb <(ldd out/byte_store)
string_object=out/CMakeFiles/options_string.dir/options_string.cc.o

step "exported symbols"
expect 'public names' python3 "$here/check_exports.py" "$lib/libtalus.so" installed/include/talus/*
expect 'public names' python3 "$here/check_exports.py" "$lib/libtalus_engine.so" \
  "$checkout"/engine/include/talus/*

step "pkg-config"
# with_pkg_config PACKAGE INPUT...: builds ./program
with_pkg_config() {
  local flags
  read -ra flags < <(PKG_CONFIG_PATH=$lib/pkgconfig pkg-config --cflags --libs "$1")
  quietly c++ -Wl,--as-needed "${@:2}" "${flags[@]}" -Wl,-rpath,"$lib" -o program
}
for package in talus talus-static; do
  with_pkg_config "$package" "$string_object"
  expect "$uses_talus" ./program "$(new_db)"
done
with_pkg_config talus-engine out/CMakeFiles/byte_store.dir/byte_store.cc.o
expect 'greeting is hello' ./program

step "beside BoringSSL, under glibc's malloc, jemalloc and tcmalloc"
boringssl=/usr/lib/$(cc -print-multiarch)/android/libcrypto.so
mkdir allocators
cat >allocators/CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.20)
project(Allocators CXX)
find_package(Talus REQUIRED)
add_library(host OBJECT "$here/host_malloc.cc")
target_link_libraries(host PRIVATE Talus::talus)
foreach(target talus talus_static)
  add_executable(cmake-\${target} $<TARGET_OBJECTS:host>)
  target_link_libraries(cmake-\${target} PRIVATE Talus::\${target} "$boringssl")
endforeach()
END
quietly cmake -S allocators -B hosts -G Ninja -DCMAKE_PREFIX_PATH="$scratch/installed"
quietly cmake --build hosts
for package in talus talus-static; do
  with_pkg_config "$package" "$(find hosts -name host_malloc.cc.o)" "$boringssl" \
    -Wl,-rpath,"${boringssl%/*}"
  mv program "hosts/pkg-config-$package"
done
for host in hosts/cmake-talus{,_static} hosts/pkg-config-talus{,-static}; do
  # A static link has only the host's jemalloc.
  private_copy=1
  [[ $host != *static ]] || private_copy=0
  # Talus's copy would abort if it read this.
  expect "uses_jemalloc=$private_copy" env MALLOC_CONF=abort_conf:true,unknown:1 "$host"
  printed '^malloc is from .*/libc\.so'
  printed '^_Znwm is from .*/libstdc\+\+\.so'
  for symbol in sdallocx nallocx mallocx mallctl malloc_conf; do
    printed "^$symbol is from nowhere"
  done
  expect 'uses_jemalloc=1' env LD_PRELOAD=libjemalloc.so.2 "$host"
  for symbol in malloc sdallocx mallctl; do printed "^$symbol is from .*/libjemalloc\.so"; done
  expect "uses_jemalloc=$private_copy" env LD_PRELOAD=libtcmalloc_minimal.so.4 "$host"
  for symbol in malloc nallocx; do printed "^$symbol is from .*/libtcmalloc"; done
  printed '^mallocx is from nowhere'
done
refuse '^0$' grep -vc ' talus_je_' <(nm --dynamic --defined-only "$lib/libtalus_jemalloc.so")

step "the C API, from C and from Python"
check_c_api "$lib"

step "LD_PRELOAD, and the same program without it"
quietly c++ "$string_object" -lrocksdb -o plain
expect "$uses_talus" env LD_PRELOAD="$lib/libtalus.so" ./plain "$(new_db)"
refuse 'Could not load Cache' ./plain "$(new_db)"

step "a RocksDB library that differs from the headers"
quietly c++ -shared -fPIC "$here/other_rocksdb.cc" -o other.so
other=(env LD_PRELOAD="$scratch/other.so" LD_LIBRARY_PATH="$lib")
differs='built against RocksDB [0-9.]+, but this process runs RocksDB 6.29.5'
refuse "^talus:// is not available: .*$differs" "${other[@]}" out/options_string "$(new_db)"
refuse "^Not implemented: .*$differs" "${other[@]}" out/typed_options "$(new_db)"
refuse "^Not implemented: .*$differs" "${other[@]}" ./shared_cache "$(new_db)"
# A program with a shared RocksDB of another name, to which Talus adds its own.
echo 'void rocksdb_cache_create_lru(void) {}' >other.c
quietly cc -shared -fPIC other.c -o librocksdb.so.6.29
refuse 'built against .*librocksdb.so.[0-9.]+, but this process runs .*librocksdb.so.6.29' \
  env LD_PRELOAD="$scratch/librocksdb.so.6.29" out/typed_options "$(new_db)"

step "an unsupported RocksDB, and missing dependencies"
mkdir -p old/rocksdb
printf '#define ROCKSDB_MAJOR 8\n#define ROCKSDB_MINOR 0\n' >old/rocksdb/version.h
old=-DTALUS_ROCKSDB_INCLUDE_DIR=$scratch/old
refuse 'Talus supports RocksDB 7.8, 7.9, and 8.1 or later' cmake -S "$checkout" -B refused "$old"
refuse 'numa \(Debian package libnuma-dev\)' cmake -S "$checkout" -B refused \
  -DTALUS_NUMA_LIBRARY=/none -DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON
printed 'libgtest-dev'
refuse 'Talus needs RocksDB [0-9]' cmake -S examples/cpp -B out "$old"
mkdir engine_user
cat >engine_user/CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.20)
project(EngineUser CXX)
find_package(Talus REQUIRED COMPONENTS engine)
add_executable(byte_store ../examples/cpp/byte_store.cc)
target_link_libraries(byte_store PRIVATE Talus::engine)
END
expect 'Generating done' cmake -S engine_user -B engine_out "$old" -DCMAKE_PREFIX_PATH="$scratch/installed"
expect 'Generating done' cmake -S "$checkout" -B refused "$old" -DTALUS_ENGINE_ONLY=ON \
  -UTALUS_NUMA_LIBRARY -UCMAKE_DISABLE_FIND_PACKAGE_GTest

step "the .deb"
quietly cpack --config "$build/CPackConfig.cmake" -B package
expect 'librocksdb[0-9].*libstdc' dpkg-deb --field package/talus_*.deb Depends
expect '^Inst talus ' apt-get install --simulate --no-install-recommends ./package/talus_*.deb
# Unpacked and not installed, so that it cannot hide a fault of a later build.
dpkg-deb --extract package/talus_*.deb unpacked
build_examples "$scratch/unpacked/usr" typed_options options_string_static byte_store
expect "$has_hits" out/typed_options "$(new_db)"
expect "$uses_talus" out/options_string_static "$(new_db)"
expect 'greeting is hello' out/byte_store
check_c_api "$(library_folder "$scratch/unpacked")"
expect '^Talus cache "host"' unpacked/usr/bin/talus-run --stats db_bench --db="$(new_db)" \
  --num=1000 --benchmarks=fillseq,flush,readseq

step "FetchContent of the last commit, as C++20 without RTTI"
quietly cmake -S examples/fetch_content -B fetched -G Ninja -DTALUS_GIT_URL="file://$checkout" \
  -DTALUS_GIT_TAG="$(git -C "$checkout" rev-parse HEAD)" -DTALUS_WERROR=ON \
  -DCMAKE_CXX_STANDARD=20 -DCMAKE_CXX_FLAGS=-fno-rtti \
  -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0
quietly cmake --build fetched
expect "$has_hits" fetched/typed_options "$(new_db)"
expect "$uses_talus" fetched/options_string "$(new_db)"

finish embedding
