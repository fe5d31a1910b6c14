#!/usr/bin/env bash
# Replays a folder of NAME.txt.xz traces at the sizes in its reference.csv
# (columns trace, entries and lru, among others), and prints Talus's hit ratio
# beside LRU's for each row, then the mean and the worst row.
#
#   bench/replay/reference.sh FOLDER
set -euo pipefail

if [[ $# -ne 1 || ! -f $1/reference.csv ]]; then
  echo "usage: $0 FOLDER, where FOLDER holds reference.csv" >&2
  exit 2
fi
folder=$1
run=$(dirname "$0")/../../run

# Prints "trace entries lru" for each row.
rows() {
  awk -F, 'NR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; next }
    { print $column["trace"], $column["entries"], $column["lru"] }' \
    "$folder/reference.csv"
}

rows | while read -r trace entries lru; do
  talus=$(xz -dc "$folder/$trace.txt.xz" |
    "$run" exec "$(dirname "$run")/build/talus_replay" --csv -c "$entries" - |
    awk -F, '$3 == "Talus" { print $4 }')
  echo "$trace $entries $lru $talus"
done | awk '
  BEGIN { printf "%-10s %8s %7s %7s %7s\n", "trace", "entries", "LRU", "Talus", "gain" }
  {
    gain = $4 - $3
    printf "%-10s %8d %7.2f %7.2f %+7.2f\n", $1, $2, $3, $4, gain
    lru += $3; talus += $4
    if (NR == 1 || gain < worst) worst = gain
  }
  END {
    if (NR == 0) exit 1
    printf "%-19s %7.2f %7.2f\n", "mean of " NR, lru / NR, talus / NR
    printf "%-35s %+7.2f\n", "worst row", worst
  }'
