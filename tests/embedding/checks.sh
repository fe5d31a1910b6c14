# shellcheck shell=bash
# What the scripts of this folder share. They run the examples as a user would:
# from a copy, in a scratch folder outside the checkout.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r "$checkout/examples" "$scratch"
cd "$scratch" || exit
checks=0

fail() {
  cat "$scratch/output"
  echo "FAILED: $*" >&2
  exit 1
}

# Runs a command, and shows its output only if it fails.
quietly() { "$@" >"$scratch/output" 2>&1 || fail "$*"; }

# The last command's output must match the extended regular expression.
printed() {
  grep -qE -- "$1" "$scratch/output" || fail "expected to see: $1"
  checks=$((checks + 1))
}

# expect PATTERN COMMAND...
expect() {
  quietly "${@:2}"
  printed "$1"
}

# refuse PATTERN COMMAND...: it must fail with a message, not from a signal.
refuse() {
  local status=0
  "${@:2}" >"$scratch/output" 2>&1 || status=$?
  ((status > 0 && status < 128)) || fail "exit status $status from: ${*:2}"
  printed "$1"
}

step() { echo "[${SECONDS}s] $*"; }
new_db() { mktemp -d -p "$scratch"; }
finish() { echo "$1: $checks passed, 0 failed"; }

# The C and Python examples, against the libraries in the folder $1.
check_c_api() {
  local flags
  read -ra flags < <(PKG_CONFIG_PATH=$1/pkgconfig pkg-config --cflags --libs talus)
  quietly cc -std=c99 -Wall -Wextra -Werror examples/c/shared_cache.c "${flags[@]}" -o shared_cache
  expect '^talus_hits_total\{cache="",tier="primary"\} [1-9][0-9]' \
    env LD_LIBRARY_PATH="$1" ./shared_cache "$(new_db)" "$(new_db)"
  expect 'cache python had [1-9][0-9]* hits' \
    python3 examples/python/with_ctypes.py "$1/libtalus.so" "$(new_db)"
}

# The folder of the libraries under the prefix $1.
library_folder() { dirname "$(find "$1" -name libtalus.so)"; }
