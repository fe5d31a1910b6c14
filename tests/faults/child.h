// Each fault is staged in a child process, because none can be undone. There a
// test fails through Check, which prints its cause and aborts.

#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>

#include "talus/cache_stats.h"
#include "tests/adapters/support.h"
#include "tests/stress/checked_block.h"
#include "tests/stress/harness.h"

namespace talus::test {

// Runs `body` in a fresh copy of this program, which must then exit with 0.
void InChild(const std::function<void()>& body);

// Makes a system call fail with `error` from now on, in all this process's
// threads, as a container's seccomp profile does.
void Forbid(int call, int error);
// The same, but only when the low half of an argument, masked, equals `value`.
void ForbidIf(int call, int error, int argument, uint32_t mask, uint32_t value);

// Reads a block through the cache, making it on a miss, and checks its bytes.
// True on a hit.
bool ReadBlock(Cache* cache, uint64_t id, size_t size);
// The size follows from the id: about 4 KB, or 1.2 MB for a multiple of this.
inline constexpr uint64_t kLargeEvery = 1000;
bool ReadBlock(Cache* cache, uint64_t id);

// Reads a few hot blocks among many cold ones, and checks that the hot ones
// hit.
void Churn(Cache* cache, uint64_t seed, int reads = 6000);
// Churns on three threads while `meanwhile` runs on this one, and for a while
// after; then shrinks the cache to nothing and checks that no block is left.
void Exercise(
    Cache* cache, const std::function<void()>& meanwhile = [] {});

// What ReportProblems writes to RocksDB's log.
std::string LoggedProblems(const Cache& cache);
void CheckLogged(const Cache& cache, const std::string& word);
BlockCacheStats PrimaryStats(const Cache& cache);

}  // namespace talus::test
