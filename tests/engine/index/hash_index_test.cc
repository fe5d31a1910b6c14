#include "engine/index/hash_index.h"

#include <gtest/gtest.h>

#include <atomic>
#include <numeric>
#include <random>
#include <thread>
#include <vector>

#include "engine/util/hash.h"

namespace talus {
namespace {

// An index in which each reference is its own key.
class IndexedNumbers {
 public:
  explicit IndexedNumbers(uint64_t hash_mask = ~uint64_t{0})
      : hash_mask_(hash_mask),
        index_({}, &pages_, [this](uint32_t ref) { return HashOf(ref); }) {}

  HashIndex& index() { return index_; }
  bool Add(uint32_t ref) {
    return HashIndex::Writer(&index_, HashOf(ref)).Add(ref);
  }
  bool Remove(uint32_t ref) {
    HashIndex::Writer chain(&index_, HashOf(ref));
    const bool found = chain.FindRef(ref);
    if (found) chain.Remove();
    return found;
  }
  bool Guesses(uint32_t ref) const {
    uint32_t guess = 0;
    return index_.Guess(HashOf(ref), &guess) && guess == ref;
  }
  bool Has(uint32_t ref) const {
    return index_.Find(HashOf(ref),
                       [ref](uint32_t other) { return other == ref; }) == ref;
  }

 private:
  uint64_t HashOf(uint32_t ref) const {
    return XXH3_64bits(&ref, sizeof(ref)) & hash_mask_;
  }

  const uint64_t hash_mask_;
  const PageSource pages_;
  HashIndex index_;
};

TEST(Bucket, BothTagMatchersAgreeWithAByteLoop) {
  std::mt19937_64 random(1);
  // Values next to each other and to the sign bit trip careless bit tricks.
  const uint8_t values[] = {0, 1, 2, 0x7f, 0x80, 0x81, 0xff};
  for (int round = 0; round < 20000; ++round) {
    const uint8_t tag = values[random() % 7];
    uint64_t words[2] = {};
    uint32_t expected = 0;
    for (int i = 0; i < 16; ++i) {
      const uint8_t byte = values[random() % 7];
      words[i / 8] |= uint64_t{byte} << i % 8 * 8;
      if (i < kBucketSlots && byte == tag) expected |= 1U << i;
    }
    ASSERT_EQ(MatchTags(words[0], words[1], tag), expected);
    ASSERT_EQ(MatchTagsPortable(words[0], words[1], tag), expected);
  }
}

TEST(Bucket, MatchesEveryTagFromItsHash) {
  for (uint64_t top = 0; top < 256; ++top) {
    const uint64_t hash = top << 56 | 0x00123456789abcde;
    Bucket bucket{};
    bucket.SetTag(static_cast<int>(top % kBucketSlots), TagOf(hash));
    ASSERT_EQ(bucket.MatchHash(hash), 1U << top % kBucketSlots);
  }
}

TEST(Hash, TheShortcutsFor16BytesAreXxh3) {
  std::mt19937_64 random(2);
  for (int round = 0; round < 100; ++round) {
    const uint64_t key[] = {random(), random()};
    const uint64_t seed = random();
    const uint64_t expected = XXH3_64bits_withSeed(key, sizeof(key), seed);
    ASSERT_EQ(Hash16(key, seed), expected);
    ASSERT_EQ(Hasher16(seed)(reinterpret_cast<const char*>(key)), expected);
  }
}

TEST(HashIndex, GrowsAndShrinksAndKeepsEveryReference) {
  constexpr uint32_t kCount = 30000;
  IndexedNumbers numbers;
  for (uint32_t ref = 1; ref <= kCount; ++ref) {
    ASSERT_TRUE(numbers.Add(ref));
    numbers.index().Fit(ref, 1);
  }
  EXPECT_EQ(numbers.index().chains(), kCount / 6);
  const std::vector<uint64_t> probes = numbers.index().ProbeLengths();
  EXPECT_EQ(std::accumulate(probes.begin(), probes.end(), uint64_t{0}), kCount);
  EXPECT_GT(probes[0], kCount * 96 / 100);
  uint32_t guessed = 0;
  for (uint32_t ref = 1; ref <= kCount; ++ref)
    guessed += numbers.Guesses(ref) ? 1 : 0;
  EXPECT_GT(guessed, kCount * 95 / 100);
  const size_t full = numbers.index().resident_bytes();
  EXPECT_LT(full, kCount * 12 + 2 * PageSource::PageSize());

  for (uint32_t ref = 1; ref <= kCount; ++ref) {
    if (ref % 100 != 0) {
      ASSERT_TRUE(numbers.Remove(ref));
    }
  }
  while (numbers.index().Fit(kCount / 100, 10)) {
  }
  EXPECT_LT(numbers.index().resident_bytes(), full / 2);
  for (uint32_t ref = 1; ref <= kCount; ++ref) {
    ASSERT_EQ(numbers.Has(ref), ref % 100 == 0) << ref;
  }
}

TEST(HashIndex, HoldsAnyNumberOfEqualHashes) {
  IndexedNumbers numbers(0);
  for (uint32_t ref = 1; ref <= 600; ++ref) {
    ASSERT_TRUE(numbers.Add(ref));
    numbers.index().Fit(ref, 1);
  }
  for (uint32_t ref = 1; ref <= 600; ref += 2) ASSERT_TRUE(numbers.Remove(ref));
  for (uint32_t ref = 1; ref <= 600; ++ref) {
    ASSERT_EQ(numbers.Has(ref), ref % 2 == 0) << ref;
  }
}

TEST(HashIndex, ReadersMissNothingWhileItResizesAndOthersWrite) {
  constexpr uint32_t kSteady = 1500;
  IndexedNumbers numbers;
  for (uint32_t ref = 1; ref <= kSteady; ++ref) ASSERT_TRUE(numbers.Add(ref));

  std::atomic<bool> done{false};
  std::atomic<int> faults{0};
  std::thread reader([&] {
    for (uint32_t i = 0; !done; ++i)
      faults += numbers.Has(i % kSteady + 1) ? 0 : 1;
  });
  std::thread writer([&] {
    for (uint32_t ref = kSteady + 1; !done; ++ref) {
      const bool right = numbers.Add(ref) && numbers.Has(ref) &&
                         numbers.Remove(ref) && !numbers.Has(ref);
      faults += right ? 0 : 1;
    }
  });
  for (int round = 0; round < 100; ++round) {
    while (numbers.index().Fit(round % 2 == 0 ? 4 * kSteady : 0, 16)) {
    }
  }
  done = true;
  reader.join();
  writer.join();
  EXPECT_EQ(faults, 0);
}

}  // namespace
}  // namespace talus
