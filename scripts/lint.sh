#!/usr/bin/env bash
# Runs every linter on the given files and folders, or on the whole checkout.
# `./run lint` installs the linters and configures build/ first.
set -euo pipefail

# shellcheck source=scripts/toolchain.sh
source "$(dirname "${BASH_SOURCE[0]}")/toolchain.sh"

paths=()
for path in "$@"; do
  [[ -e $path ]] || die "cannot lint $path: no such file"
  paths+=("$(realpath "$path")")
done
cd "$checkout"

cpp=() python=() typed_python=() shell=()
while IFS= read -r -d '' file; do
  [[ -f $file ]] || continue
  case $file in
    *.c | *.cc | *.h) cpp+=("$file") ;;
    *.py)
      python+=("$file")
      [[ $file == tests/* ]] || typed_python+=("$file")
      ;;
    *) if [[ $file == *.sh ]] || head -n 1 "$file" | grep -qE '^#!.*sh$'; then shell+=("$file"); fi ;;
  esac
done < <(git ls-files -z --cached --others --exclude-standard -- "${paths[@]}")
((${#cpp[@]} + ${#python[@]} + ${#shell[@]})) || die "no C, C++, Python or shell to lint in $*"

failed=()
check() {
  local name=$1
  shift
  "$@" || failed+=("$name")
}

if ((${#cpp[@]})); then
  # Releases of clang-format disagree in corners; the sources follow 14.
  have clang-format-14 || install_on_host clang-format
  check clang-format "$(command -v clang-format-14 || echo clang-format)" \
    --dry-run --Werror "${cpp[@]}"
  check clang-tidy in_toolchain python3 scripts/tidy.py build "${cpp[@]}"
fi
((${#python[@]} == 0)) || check flake8 in_toolchain flake8 "${python[@]}"
((${#typed_python[@]} == 0)) || check mypy in_toolchain mypy "${typed_python[@]}"
((${#shell[@]} == 0)) || check shellcheck in_toolchain shellcheck --external-sources "${shell[@]}"

((${#failed[@]} == 0)) || die "findings from ${failed[*]}"
say "no findings in ${#cpp[@]} C and C++, ${#python[@]} Python and ${#shell[@]} shell files"
