#!/usr/bin/env bash
# Builds and runs the engine's and the adapters' tests under a sanitizer:
# sanitize.sh address,undefined|thread [CTEST_FLAG...]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

sanitizer=${1:?give a value for -fsanitize=, such as thread or address,undefined}
shift
build=build/sanitize-${sanitizer%%,*}
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

# Assertions stay on. One unit per target and line tables alone keep the build short.
./run exec cmake -B "$build" -G Ninja -DTALUS_SANITIZE="$sanitizer" -DTALUS_WERROR=ON \
  -DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS_DEBUG='-O1 -g1 -D_GLIBCXX_ASSERTIONS' \
  -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0
./run exec cmake --build "$build" --parallel "$jobs" --target engine_tests adapters_tests
UBSAN_OPTIONS=${UBSAN_OPTIONS:-print_stacktrace=1} ./run exec ctest --test-dir "$build" \
  --parallel "$jobs" --output-on-failure --no-tests=error -L '^(engine|adapters)$' "$@"
