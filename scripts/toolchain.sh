# shellcheck shell=bash
# Finds or makes the toolchain: a compiler, RocksDB 9.7 or later and db_bench.
# It is the host if the host has such a RocksDB, and a Debian 13 root otherwise.
# With TALUS_ROCKSDB_DIR, it is the host if that RocksDB can run there.
#
# Source this file, then call:
#   install_on_host PACKAGE...       install the Debian packages that are missing
#   install_in_toolchain PACKAGE...  the same, and make the toolchain if need be
#   in_toolchain COMMAND...          run a command there

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
cache_directory=$(realpath -m "${TALUS_CACHE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/talus}")
debian_root=$cache_directory/debian13

say() { echo "run: $*" >&2; }

die() {
  say "$@"
  exit 1
}

have() { command -v "$1" >/dev/null; }

# The first of the files $@ that is in TALUS_ROCKSDB_DIR, a prefix or a built
# source tree.
find_in_rocksdb_dir() {
  local name folder
  for name in "$@"; do
    for folder in "$TALUS_ROCKSDB_DIR"{/bin,/lib,/lib64,/lib/*-linux-*,/build,}; do
      [[ -f $folder/$name ]] && echo "$folder/$name" && return
    done
  done
}

rocksdb_library='' rocksdb_db_bench=''
if [[ -n ${TALUS_ROCKSDB_DIR:-} ]]; then
  TALUS_ROCKSDB_DIR=$(realpath -m "$TALUS_ROCKSDB_DIR")
  export TALUS_ROCKSDB_DIR
  [[ -r $TALUS_ROCKSDB_DIR/include/rocksdb/version.h ]] ||
    die "TALUS_ROCKSDB_DIR: $TALUS_ROCKSDB_DIR has no include/rocksdb/version.h"
  rocksdb_library=$(find_in_rocksdb_dir librocksdb.so librocksdb.a) ||
    die "TALUS_ROCKSDB_DIR: $TALUS_ROCKSDB_DIR has no librocksdb.so or librocksdb.a"
  rocksdb_db_bench=$(find_in_rocksdb_dir db_bench) || true
fi

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif have sudo; then
    sudo --preserve-env=http_proxy,https_proxy,no_proxy "$@"
  else
    die "'$1' needs root, and there is no sudo"
  fi
}

# Runs a command while no other copy of this script changes packages.
with_lock() {
  mkdir -p "$cache_directory" || die "set TALUS_CACHE_DIR to a folder you can write"
  (
    flock --nonblock 9 || { say "waiting for another set-up to finish" && flock 9; }
    "$@"
  ) 9<"$cache_directory"
}

# The RocksDB that is installed on the host or, failing that, on offer to it.
host_rocksdb_version() {
  local prefix header
  for prefix in /usr/local /usr; do
    header=$prefix/include/rocksdb/version.h
    if [[ -r $header ]]; then
      awk '$2 == "ROCKSDB_MAJOR" { major = $3 }
           $2 == "ROCKSDB_MINOR" { print major "." $3 }' "$header"
      return
    fi
  done
  if [[ ! -d $debian_root ]] && have apt-cache; then
    LC_ALL=C apt-cache policy librocksdb-dev | awk '$1 == "Candidate:" { print $2 }'
  fi
}

host_is_toolchain() {
  if [[ -n $rocksdb_library ]]; then
    [[ $(LC_ALL=C LD_LIBRARY_PATH=${rocksdb_library%/*}:${LD_LIBRARY_PATH:-/usr/lib} \
      ldd "$rocksdb_library" ${rocksdb_db_bench:+"$rocksdb_db_bench"} 2>&1) != *"not found"* ]]
    return
  fi
  [[ $(host_rocksdb_version) =~ ^([0-9]+)\.([0-9]+) ]] &&
    ((BASH_REMATCH[1] * 100 + BASH_REMATCH[2] >= 907))
}

# Prints those of the packages in $2... that the system under $1 lacks.
missing_packages() {
  local status=$1/var/lib/dpkg/status
  shift
  awk -v wanted="$*" '
    $1 == "Package:" { name = $2 }
    /^Status: .* ok installed$/ { installed[name] }
    END {
      count = split(wanted, names)
      for (i = 1; i <= count; i++) if (!(names[i] in installed)) print names[i]
    }' "$status"
}

# Installs the packages in $3... by way of $2, which runs a command as root in
# the system under $1.
install_missing() {
  local system=$1 enter=$2 missing
  shift 2
  mapfile -t missing < <(missing_packages "$system" "$@")
  ((${#missing[@]})) || return 0
  say "installing ${missing[*]} in ${system:-the host system}"
  # An interrupted dpkg must finish before apt will start; apt mends the rest.
  # shellcheck disable=SC2016
  "$enter" env DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 sh -c '
    dpkg --configure --pending
    apt-get update -qq
    apt-get install -q --yes --fix-broken --no-install-recommends \
      -o DPkg::Lock::Timeout=300 "$@"' sh "${missing[@]}" </dev/null >&2 ||
    die "could not install ${missing[*]}; run again to resume"
}

install_on_host() {
  if ! have apt-get; then
    say "no apt-get here, so assuming that you have the equivalents of: $*"
  elif [[ -n $(missing_packages "" "$@") ]]; then
    with_lock install_missing "" as_root "$@"
  fi
}

# The root gets its final name only when whole, so one that exists can be used.
make_debian_root() {
  [[ ! -d $debian_root ]] || return 0
  local partial=$debian_root.partial
  say "this host has no RocksDB 9.7 or later: making a Debian 13 root in" \
    "$debian_root (once; about 1 GB and two minutes)"
  as_root rm -rf --one-file-system "$partial"
  # In a mount namespace of its own, an interruption leaves nothing mounted.
  as_root unshare --mount mmdebstrap --mode=root --variant=apt \
    --dpkgopt=force-unsafe-io trixie "$partial" </dev/null >&2 ||
    die "could not make the Debian 13 root; run again to retry"
  as_root mv "$partial" "$debian_root"
}

administer_debian_root() {
  as_root bwrap --bind "$debian_root" / --dev /dev --proc /proc --chdir / \
    --ro-bind-try /etc/resolv.conf /etc/resolv.conf --unsetenv TMPDIR \
    --setenv PATH /usr/sbin:/usr/bin --die-with-parent "$@"
}

install_in_toolchain() {
  if host_is_toolchain; then
    install_on_host "$@"
    return
  fi
  have bwrap || install_on_host bubblewrap
  have bwrap || die "install bubblewrap, or RocksDB 9.7 or later"
  if [[ ! -d $debian_root ]]; then
    install_on_host mmdebstrap debian-archive-keyring
    with_lock make_debian_root || exit
  fi
  if [[ -n $(missing_packages "$debian_root" "$@") ]]; then
    with_lock install_missing "$debian_root" administer_debian_root "$@"
  fi
}

# Sets `enter` to the words that, put before a command, run it in the toolchain.
# The system's folders come from the root and all others from the host, so the
# user's paths mean the same inside and out.
find_entrance() {
  local first_path='' libraries=()
  if [[ -n $rocksdb_library ]]; then
    first_path=${rocksdb_db_bench:+${rocksdb_db_bench%/*}:}
    libraries=(LD_LIBRARY_PATH="${rocksdb_library%/*}${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}")
  fi
  enter=(env PATH="$first_path$PATH" "${libraries[@]}")
  ! host_is_toolchain || return 0
  local path mounts=(--dev-bind /dev /dev --proc /proc)
  for path in /*; do
    case $path in
      /dev | /proc | /bin | /sbin | /lib | /lib32 | /lib64 | /libx32 | /usr | /etc | /var) ;;
      *) [[ ! -d $path ]] || mounts+=(--bind-try "$path" "$path") ;;
    esac
  done
  for path in bin sbin lib lib64; do mounts+=(--symlink "usr/$path" "/$path"); done
  for path in usr etc var; do mounts+=(--bind "$debian_root/$path" "/$path"); done
  for path in /etc/{passwd,group,resolv.conf}; do mounts+=(--ro-bind-try "$path" "$path"); done
  for path in /var/tmp "$checkout" "$(pwd -P)" "$(realpath -m "${TMPDIR:-/tmp}")" \
    "${TALUS_ROCKSDB_DIR:-}"; do
    [[ -d $path && $path =~ ^/(usr|var)/ && ! $path =~ ^/usr/(s?bin|lib|include)(/|$) ]] || continue
    [[ -d $debian_root$path ]] || as_root mkdir -p "$debian_root$path"
    mounts+=(--bind "$path" "$path")
  done
  # Ctrl-C is for the command: were bwrap to die of it, the command would be
  # killed. Programs elsewhere on the PATH were built for the host, so come last.
  enter=(sh -c 'trap "" INT; exec "$@"' sh
    bwrap "${mounts[@]}" --chdir "$(pwd -P)" --die-with-parent
    --setenv PATH "$first_path/usr/local/bin:/usr/bin:/usr/sbin:$PATH"
    env --default-signal=INT "${libraries[@]}")
  # Where only root may make namespaces, enter as root and become the user again.
  if ((EUID != 0)) && ! bwrap --bind / / true 2>/dev/null; then
    enter=(sudo --preserve-env "${enter[@]}" HOME="$HOME"
      setpriv --reuid "$EUID" --regid "$(id -g)" --init-groups)
  fi
}

in_toolchain() {
  local enter
  find_entrance
  "${enter[@]}" "$@"
}
