// Runs Google Benchmark's cases in rounds, and prints them as a table.
//
// On a shared machine rates vary twofold from one second to the next. So a
// round runs each case once, in the order of registration, and a ratio is the
// median of the rounds' ratios. Register a row's cases together.

#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace talus::bench {

// A case is named "ROW/COLUMN", and each of its counters makes a row. A counter
// whose name ends in " ns" or " us" is better when lower.
struct Columns {
  // The first is the subject, and the next `peers` are those that it is
  // compared with. Any others are only shown.
  std::vector<std::string> names;
  size_t peers;
};

// A program's main function, after it has registered its cases. It takes Google
// Benchmark's flags, with `defaults` before them; --benchmark_repetitions gives
// the number of rounds. With --benchmark_out the repetitions are not paired.
int RunInRounds(int argc, char** argv, std::vector<std::string> defaults,
                const Columns& columns);

// Keeps the calling thread, one of `threads`, on a processor of its own if
// there are enough. Otherwise two threads that run briefly often share one, and
// meet no contention.
void TakeProcessor(int thread, int threads);

}  // namespace talus::bench
