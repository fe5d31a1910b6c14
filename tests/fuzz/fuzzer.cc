#include "tests/fuzz/fuzzer.h"

#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <iostream>

void talus::fuzz::Expect(bool holds, const char* property) {
  if (holds) return;
  std::cerr << "does not hold: " << property << '\n';
  std::abort();
}

// --write-seeds=DIRECTORY fills a corpus before libFuzzer, which ignores flags
// with two dashes, reads it.
extern "C" int LLVMFuzzerInitialize(const int* argc, char*** argv) {
  constexpr std::string_view kFlag = "--write-seeds=";
  for (int i = 1; i < *argc; ++i) {
    const std::string argument = (*argv)[i];
    if (argument.compare(0, kFlag.size(), kFlag) != 0) continue;
    int number = 0;
    for (const std::string& seed : talus::fuzz::Seeds()) {
      std::ofstream file(
          argument.substr(kFlag.size()) + "/seed" + std::to_string(++number),
          std::ios::binary);
      talus::fuzz::Expect((file << seed).flush().good(), "seeds are written");
    }
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  talus::fuzz::FuzzOne({reinterpret_cast<const char*>(data), size});
  return 0;
}
