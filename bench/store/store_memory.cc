// What talus::Store takes from the system, by the process's resident memory:
// the cost of a small entry, and the size of a full store as values change.

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <memory>
#include <random>
#include <string>

#include "talus/store.h"

namespace {

double ResidentBytes() {
  double pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * static_cast<double>(sysconf(_SC_PAGESIZE));
}

bool PutNumbered(talus::Store* store, uint64_t number, std::string_view value) {
  const std::array<uint64_t, 2> key = {number, ~number};
  return store
      ->Put({reinterpret_cast<const char*>(key.data()), sizeof(key)}, value)
      .ok();
}

// False unless every entry was kept.
bool MeasureEntries(bool fixed) {
  constexpr size_t kEntries = 10000000;
  talus::StoreOptions options;
  options.capacity = size_t{1} << 30;
  options.fixed_key_size = fixed ? 16 : 0;
  options.fixed_value_size = fixed ? 32 : 0;
  const std::string value(32, 'v');
  const double before = ResidentBytes();
  const auto store = talus::Store::Create(options, nullptr);
  for (size_t i = 0; i < kEntries; ++i) PutNumbered(store.get(), i, value);
  std::printf("  %-16s %5.1f\n", fixed ? "fixed sizes" : "default options",
              (ResidentBytes() - before) / kEntries - 48);
  return store->size() == kEntries;
}

// False if a put failed.
bool MeasureChurn(size_t capacity) {
  constexpr std::array<size_t, 2> kMixes[] = {
      {1500, 2500}, {100, 400}, {1000, 64000}, {100000, 900000}, {1500, 2500}};
  talus::StoreOptions options;
  options.capacity = capacity;
  const std::string bytes(900000, 'v');
  const double before = ResidentBytes();
  const auto store = talus::Store::Create(options, nullptr);
  std::mt19937_64 random(capacity);
  uint64_t number = 0;
  for (const auto& [least, most] : kMixes) {
    double peak = 0;
    for (size_t put = 0, checked = 0; put < 3 * capacity;) {
      const size_t size = least + random() % (most - least);
      // One put in four goes to a recent key, which leaves dead space.
      const uint64_t key =
          random() % 4 != 0 ? ++number : number - random() % (capacity / most);
      if (!PutNumbered(store.get(), key, {bytes.data(), size})) return false;
      put += size;
      if (put - checked < capacity / 32) continue;
      checked = put;
      peak = std::max(peak, ResidentBytes() - before);
    }
    const auto whole = static_cast<double>(capacity);
    std::printf("  %4zu MiB %6zu-%-6zu %13.3f %8.3f\n", capacity >> 20, least,
                most, peak / whole,
                static_cast<double>(store->Stats().entry_bytes) / whole);
  }
  return true;
}

}  // namespace

int main() {
  std::printf("Bytes beyond the payload, for 10,000,000 entries of 16 + 32:\n");
  bool whole = MeasureEntries(false) && MeasureEntries(true);
  std::printf("\nShares of the capacity, while three times as much is put:\n");
  std::printf("  capacity  value bytes  peak resident  entries\n");
  whole = whole && MeasureChurn(size_t{32} << 20) &&
          MeasureChurn(size_t{256} << 20);
  if (!whole) std::fprintf(stderr, "talus_store_memory: a put was lost\n");
  return whole ? 0 : 1;
}
