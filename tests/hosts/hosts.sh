#!/usr/bin/env bash
# Unmodified programs under an installed Talus: hosts.sh BUILD_FOLDER
# tests/hosts/run installs them.
set -euo pipefail

build=$(realpath "$1")
# shellcheck source=tests/embedding/checks.sh
source "$(dirname "${BASH_SOURCE[0]}")/../embedding/checks.sh"
here=$checkout/tests/hosts
unset TALUS_CACHE
ulimit -c 0

quietly cmake --install "$build" --prefix "$scratch/first"
mv first installed
lib=$(library_folder "$scratch/installed")
PATH=$scratch/installed/bin:$PATH
preload=(env LD_PRELOAD="$lib/libtalus_preload.so")
python3 "$here/make_data.py"

# The two files must be equal, and have at least $3 lines.
same_answers() {
  expect '^same$' sh -c "cmp '$1' '$2' && test \$(wc -l <'$1') -ge $3 && echo same"
}

# The Prometheus file $1 must show hits, and more data than the cache holds.
saw_traffic() {
  expect '^talus_role_hits_total\{.*role="data-block"\} [1-9][0-9]{2}' cat "$1"
  printed '^talus_role_(evictions|rejections)_total\{.*role="data-block"\} [1-9][0-9]'
}

step "Oxigraph"
# Debian's Oxigraph may abort as it closes, with or without Talus, on an assertion
# of RocksDB's. Its work is done by then, and is checked below.
may_abort() { "$@" || (($? == 134)); }
query='SELECT ?a ?text { ?a <urn:knows> ?b . ?b <urn:says> ?text }'
# ask_oxigraph NAME COMMAND...: loads and queries a store of its own
ask_oxigraph() {
  quietly may_abort "${@:2}" load --location "$1" --file people.nt
  quietly may_abort "${@:2}" query --location "$1" --query "$query" --results-file "$1.tsv"
  sort -o "$1.tsv" "$1.tsv"
}
ask_oxigraph plain oxigraph
ask_oxigraph talus talus-run --cache talus://4M --stats --stats-file oxigraph.prom oxigraph
printed '^Talus cache "host'
same_answers plain.tsv talus.tsv 36000
saw_traffic oxigraph.prom
expect 'replaces : LRUCache of 134217728 bytes' cat talus/LOG
refuse '^0$' grep -c Talus plain/LOG

step "SortMeRNA"
# ask_sortmerna NAME COMMAND...: the second run reads what the first stored
ask_sortmerna() {
  local task
  for task in 0 2; do
    quietly "${@:2}" --ref reference.fa --reads reads.fa --workdir "$1" --threads 1 \
      --blast 1 --task "$task"
  done
}
ask_sortmerna rna_plain sortmerna
ask_sortmerna rna_talus "${preload[@]}" TALUS_CACHE=talus://1M TALUS_STATS_FILE=rna.prom sortmerna
same_answers rna_{plain,talus}/out/aligned.blast 20000
saw_traffic rna.prom

step "db_bench, on each built-in cache type"
bench=(db_bench --db=bench --num=20000 --value_size=400 --seed=1 --cache_size=2097152)
quietly "${bench[@]}" --benchmarks=fillrandom,flush
bench+=(--use_existing_db --benchmarks=readrandom)
found() { grep -oE '\([0-9]+ of [0-9]+ found\)' "$scratch/output" >"$1"; }
for type in lru_cache:LRUCache {,fixed_,auto_}hyper_clock_cache:HyperClockCache; do
  quietly "${bench[@]}" --cache_type="${type%:*}"
  found plain.found
  rm -f bench.prom
  quietly talus-run --stats-file=bench.prom "${bench[@]}" --cache_type="${type%:*}"
  found talus.found
  same_answers {plain,talus}.found 1
  saw_traffic bench.prom
  printed '^talus_capacity_bytes\{.*\} 2097152$'
  expect "replaces : ${type#*:} of 2097152 bytes" cat bench/LOG
done
expect 'uses_jemalloc=1' talus-run --stats --cache talus://1% "${bench[@]}" --reads=100
expect 'memory_limit : [1-9][0-9]+ \(/' cat bench/LOG
quietly "${preload[@]}" "${bench[@]}" --reads=100
expect 'block_cache_name: [A-Za-z]*(LRU|Clock)Cache' cat bench/LOG

step "statistics while the program runs, and when a signal ends it"
talus-run --stats --stats-file live.prom --stats-period 1 "${bench[@]}" --duration=600 >output 2>&1 &
while [[ ! -e live.prom ]] && kill -0 $!; do sleep 0.2; done
kill $! || fail "db_bench ended before the file was written"
wait $! || (($? == 143)) || fail "db_bench did not die of SIGTERM"
printed 'role data-block: hits=[1-9]'
expect '^talus_misses_total\{cache="host",tier="primary"\} [1-9]' cat live.prom

step "children without RocksDB, and RocksDB by dlopen"
refuse '^0$' "${preload[@]}" TALUS_CACHE=nonsense \
  grep -cE 'librocksdb|libtalus\.so|libstdc' /proc/self/maps
soname=$(ldd "$lib/libtalus.so" | awk '/librocksdb/ { print $1 }')
late=(python3 "$here/late_rocksdb.py" "$soname")
expect '^capacity 8388608, Talus False True$' talus-run --force --cache talus://8M "${late[@]}"
expect '^capacity 1048576, Talus False False$' "${preload[@]}" "${late[@]}"

step "failed starts"
# fails_to_start PATTERN COMMAND...: with that one line, and no other
fails_to_start() {
  refuse "$@"
  (($(wc -l <"$scratch/output") == 1)) || fail "more than one line from: ${*:2}"
}
for program in "oxigraph --version" "${late[*]}"; do
  read -ra words <<<"$program"
  fails_to_start "^TALUS_CACHE: .*'8Q' is not a size" "${preload[@]}" TALUS_CACHE=talus://8Q "${words[@]}"
done
fails_to_start 'cannot write TALUS_STATS_FILE' talus-run --stats-file none/a.prom oxigraph --version
quietly c++ -shared -fPIC "$checkout/tests/embedding/other_rocksdb.cc" -o other.so
fails_to_start 'built against RocksDB [0-9.]+, but this process runs RocksDB 6.29.5' \
  env LD_PRELOAD="$scratch/other.so" talus-run oxigraph --version
echo 'void rocksdb_cache_create_lru(void) {}' >old.c
quietly cc -shared -fPIC old.c -o librocksdb.so.6.29 -Wl,-soname,librocksdb.so.6.29
echo 'int main(void) {}' >main.c
quietly cc main.c -Wl,--no-as-needed,-rpath,"$scratch" librocksdb.so.6.29 -o old_host
other="built against $soname, but this process has its RocksDB from .*librocksdb.so.6.29"
fails_to_start "$other" "${preload[@]}" TALUS_CACHE=talus://8M ./old_host
expect "$other" talus-run --force python3 -c 'import ctypes; ctypes.CDLL("./librocksdb.so.6.29")'
quietly "${preload[@]}" ./old_host

step "talus-run's checks"
expect 'oxigraph can take talus://40%' talus-run --check --cache talus://40% oxigraph
fails_to_start "unknown option 'nmua'" talus-run --check --cache talus://1G,nmua:off oxigraph
fails_to_start "uses librocksdb.so.6.29, but Talus was built against $soname" talus-run ./old_host
fails_to_start 'does not link RocksDB' talus-run true
fails_to_start 'no such program' talus-run ./missing
fails_to_start '--cache needs a value' talus-run --cache
fails_to_start "unknown option '--cahce'" talus-run --cahce talus://1G oxigraph
expect '^7$' sh -c 'talus-run --force sh -c "exit 7"; echo $?'

step "a static RocksDB, through CMake and pkg-config"
object=$(find "$build/tests" -name unaware_test.cc.o)
rocksdb=(-l:librocksdb.a -lsnappy -lz -lbz2 -llz4 -lzstd -luring)
mkdir static
cat >static/CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.20)
project(Static CXX)
find_package(Talus REQUIRED COMPONENTS preload)
add_executable(by_cmake "$object")
set_target_properties(by_cmake PROPERTIES LINKER_LANGUAGE CXX)
target_link_libraries(by_cmake PRIVATE gtest_main gtest ${rocksdb[*]} Talus::preload_static)
END
quietly cmake -S static -B static -G Ninja -DCMAKE_PREFIX_PATH="$scratch/installed"
quietly cmake --build static
expect '^\[  PASSED  \] [1-9]' env TALUS_CACHE=talus://64M static/by_cmake
refuse '^0$' grep -cE 'librocksdb|libtalus' <(ldd static/by_cmake)

read -ra talus < <(PKG_CONFIG_PATH=$lib/pkgconfig pkg-config --libs talus-preload-static)
quietly c++ -c -std=c++17 -I"$checkout" "$here/checksum_db.cc"
quietly c++ checksum_db.o "${rocksdb[@]}" -o without_talus
quietly c++ -Wl,--gc-sections checksum_db.o "${talus[@]}" "${rocksdb[@]}" -o with_talus
./without_talus "$(new_db)" >plain.sum
expect '^LRUCache$' ./with_talus "$(new_db)"
talus-run --cache talus://4M --stats-file static.prom ./with_talus "$(new_db)" >talus.sum
expect '^TalusCache$' cat talus.sum
sed -i 1d {plain,talus}.sum
same_answers {plain,talus}.sum 1
saw_traffic static.prom
fails_to_start "'8Q' is not a size" env TALUS_CACHE=talus://8Q ./with_talus "$(new_db)"
fails_to_start 'linked in statically.*talus-preload-static' talus-run ./without_talus

finish hosts
