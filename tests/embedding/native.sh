#!/usr/bin/env bash
# Builds and tests Talus with plain CMake against the RocksDB that is installed
# here, however old: native.sh BUILD_FOLDER [CMAKE_FLAG...]
set -euo pipefail

build=$(realpath -m "$1")
shift
# shellcheck source=tests/embedding/checks.sh
source "$(dirname "${BASH_SOURCE[0]}")/checks.sh"

# Unoptimised and in few units, which takes a fraction of the time.
quietly cmake -S "$checkout" -B "$build" -G Ninja -DTALUS_WERROR=ON \
  -DCMAKE_BUILD_TYPE=None -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 "$@"
step "$(grep -o 'RocksDB .*' output)"
quietly cmake --build "$build" --target talus_installed plugin_test

step "the plugin's tests"
expect '^\[  PASSED  \] [1-9]' "$build/tests/plugin_test"
tail -n 1 output

step "the examples, from the installed tree"
quietly cmake --install "$build" --prefix "$scratch/installed"
quietly cmake -S examples/cpp -B out -G Ninja -DCMAKE_PREFIX_PATH="$scratch/installed" "$@"
quietly cmake --build out --target typed_options reload_options
expect 'role [a-z-]+: hits=[1-9]' out/typed_options "$(new_db)"
expect 'still on Talus' out/reload_options "$(new_db)"
check_c_api "$(library_folder "$scratch/installed")"

finish native
