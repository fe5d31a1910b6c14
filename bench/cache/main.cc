// Drives Talus and RocksDB's caches through rocksdb::Cache, and prints a table
// of medians. By default the slow Scale and Wait cases are left out.

#include "bench/cache/contenders.h"
#include "bench/rounds.h"

int main(int argc, char** argv) {
  namespace bench = talus::bench;
  bench::RegisterThroughputCases();
  bench::RegisterLatencyCases();
  bench::RegisterWaitCases();
  bench::Columns columns{bench::Contenders(), bench::Contenders().size() - 1};
  columns.names.emplace_back(bench::kBareTable);
  return bench::RunInRounds(
      argc, argv,
      {"--benchmark_repetitions=15", "--benchmark_filter=-Scale|Wait"},
      columns);
}
