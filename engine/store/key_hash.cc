#include "engine/store/key_hash.h"

#include <array>
#include <cstring>

#if defined(__x86_64__)
#include <nmmintrin.h>
#endif

namespace talus::store {
namespace {

constexpr std::array<uint32_t, 256> kCrc32cTable = [] {
  constexpr uint32_t kReflectedPolynomial = 0x82f63b78;
  std::array<uint32_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t crc = byte;
    for (int bit = 0; bit < 8; ++bit) {
      crc = crc >> 1 ^ (crc & 1) * kReflectedPolynomial;
    }
    table[byte] = crc;
  }
  return table;
}();

uint32_t ExtendCrc32c(uint32_t crc, std::string_view bytes) {
  for (const char byte : bytes) {
    crc = crc >> 8 ^ kCrc32cTable[(crc ^ static_cast<uint8_t>(byte)) & 0xff];
  }
  return crc;
}

#if defined(__x86_64__)
__attribute__((target("sse4.2"))) uint32_t Crc32cSse(std::string_view bytes) {
  uint64_t crc = ~uint32_t{0};
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    uint64_t word = 0;
    std::memcpy(&word, bytes.data(), 8);
    crc = _mm_crc32_u64(crc, word);
  }
  return ~ExtendCrc32c(static_cast<uint32_t>(crc), bytes);
}
#endif

}  // namespace

uint32_t Crc32cPortable(std::string_view bytes) {
  return ~ExtendCrc32c(~uint32_t{0}, bytes);
}

uint32_t Crc32c(std::string_view bytes) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("sse4.2")) return Crc32cSse(bytes);
#endif
  return Crc32cPortable(bytes);
}

}  // namespace talus::store
