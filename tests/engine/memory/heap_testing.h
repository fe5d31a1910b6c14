// Ways to make a heap, and to ask the kernel what it has really done.

#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "engine/memory/heap.h"

namespace talus::test {

inline constexpr size_t kKiB = size_t{1} << 10;
inline constexpr size_t kMiB = size_t{1} << 20;
inline constexpr size_t kTiB = size_t{1} << 40;
#if defined(TALUS_ASAN) || defined(TALUS_THREAD_SANITIZER)
inline constexpr bool kSanitizer = true;
#else
inline constexpr bool kSanitizer = false;
#endif

inline std::unique_ptr<Heap> MakeHeap(size_t capacity,
                                      const MemoryOptions& options = {}) {
  std::string error;
  std::unique_ptr<Heap> heap = Heap::Create(options, capacity, &error);
  if (heap == nullptr) throw std::runtime_error(error);
  return heap;
}

inline char* AllocateFilled(Heap* heap, size_t bytes, char fill = 'x') {
  void* block = heap->Allocate(bytes);
  if (block == nullptr) throw std::runtime_error("Allocate returned null");
  return static_cast<char*>(std::memset(block, fill, bytes));
}

inline std::vector<char*> AllocateMany(Heap* heap, size_t count, size_t bytes) {
  std::vector<char*> blocks(count);
  for (char*& block : blocks) block = AllocateFilled(heap, bytes);
  return blocks;
}

inline void FreeAll(Heap* heap, const std::vector<char*>& blocks) {
  for (char* block : blocks) heap->Free(block);
}

inline bool IsFilled(const char* block, size_t bytes, char fill = 'x') {
  return bytes == 0 ||
         (block[0] == fill && std::memcmp(block, block + 1, bytes - 1) == 0);
}

// The steps of a drain before the owner frees blocks. Returns closed_bytes().
inline size_t BeginDrain(Heap& heap, size_t bytes) {
  heap.StartDrain(bytes);
  while (heap.CloseSome()) {
  }
  return heap.closed_bytes();
}

inline void EndDrain(Heap& heap) {
  while (heap.FinishSome()) {
  }
}

// A drain in which the owner frees nothing.
inline void DrainIdly(Heap* heap, size_t bytes = SIZE_MAX) {
  if (BeginDrain(*heap, bytes) != 0) EndDrain(*heap);
}

inline char* PageOf(const void* address) {
  return static_cast<char*>(const_cast<void*>(address)) -
         reinterpret_cast<uintptr_t>(address) % PageSource::PageSize();
}

inline bool IsResident(const void* address) {
  unsigned char state = 0;
  return mincore(PageOf(address), 1, &state) == 0 && (state & 1) != 0;
}

inline bool IsMapped(const void* address) {
  unsigned char state = 0;
  return mincore(PageOf(address), 1, &state) == 0;
}

// Whether the mapping that holds the address has a flag of /proc/self/smaps,
// such as "hg" for huge pages.
inline bool HasVmFlag(const void* address, const std::string& flag) {
  std::ifstream smaps("/proc/self/smaps");
  const auto target = reinterpret_cast<uintptr_t>(address);
  bool inside = false;
  for (std::string line; std::getline(smaps, line);) {
    std::istringstream fields(line);
    uintptr_t begin = 0;
    uintptr_t end = 0;
    char dash = 0;
    if (fields >> std::hex >> begin >> dash >> end && dash == '-') {
      inside = begin <= target && target < end;
    } else if (inside && line.rfind("VmFlags:", 0) == 0) {
      return (line + " ").find(" " + flag + " ") != std::string::npos;
    }
  }
  throw std::runtime_error("the address is not mapped");
}

// A line of /proc/self/status, such as "VmSize", in bytes.
inline size_t ProcessBytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.rfind(field + ":", 0) == 0) {
      return std::stoull(line.substr(field.size() + 1)) * kKiB;
    }
  }
  throw std::runtime_error("no " + field + " in /proc/self/status");
}

inline size_t Mappings() {
  std::ifstream maps("/proc/self/maps");
  size_t count = 0;
  for (std::string line; std::getline(maps, line);) ++count;
  return count;
}

inline bool Mentions(const std::vector<std::string>& problems,
                     const std::string& word) {
  std::string all;
  for (const std::string& problem : problems) all += problem;
  return all.find(word) != std::string::npos;
}

}  // namespace talus::test
