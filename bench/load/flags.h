// talus_load's command line, which follows OHC's benchmark.

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "bench/load/distribution.h"
#include "talus/store_options.h"

namespace talus::load {

struct Flags {
  bool help = false;
  StoreOptions store;
  double seconds = 0;
  double warm_up_seconds = 0;
  double sleep_seconds = 0;
  size_t threads = 0;
  double read_share = 0;
  Distribution read_keys;
  Distribution write_keys;
  Distribution value_sizes;
  size_t key_length = 0;
  bool histogram = false;
  std::string csv_path;  // Empty for none.
};

// Empty, with the cause in `error`, if the arguments are wrong.
std::optional<Flags> ParseFlags(const std::vector<std::string_view>& arguments,
                                std::string* error);
std::string Usage();

// The first half of MurmurHash3_x64_128 (Appleby), with seed 0.
uint64_t Murmur3(std::string_view key) noexcept;

}  // namespace talus::load
