// Keys made to collide by someone who knows the cache's hash seed.

#include "engine/util/hash.h"
#include "tests/adapters/cache_fixture.h"
#include "tests/adapters/engine_of.h"

namespace talus::test {
namespace {

class Collisions : public CacheFixture {
 protected:
  void SetUp() override { Open(TalusKinds().front(), 8 * kMiB); }
  uint64_t seed() { return EngineOf(cache_.get()).hash_seed(); }

  // XXH3 multiplies a 32-byte key's first two words, each masked with part of
  // its secret. A first word equal to its mask makes the second irrelevant.
  std::vector<std::string> KeysOfOneHash(size_t count) {
    const uint64_t mask = XXH_readLE64(XXH3_kSecret) + seed();
    std::vector<std::string> keys(count);
    for (size_t i = 0; i < count; ++i) {
      keys[i] = KeyOfWords(mask, i) + BlockKey(0);
      EXPECT_EQ(HashKey(keys[i], seed()), HashKey(keys[0], seed()));
    }
    return keys;
  }

  // Two keys from `pair_of` with the same tag and the same home in the index.
  template <typename PairOf>
  std::vector<std::string> KeysOfOneSlot(PairOf pair_of) {
    uint64_t used_bits = uint64_t{0xff} << 56;
    for (size_t bit = 1; bit * kBucketSlots < cache_->GetTableAddressCount();
         bit *= 2) {
      used_bits |= bit;
    }
    const uint64_t hash_seed = seed();
    for (uint64_t n = 1;; ++n) {
      const auto [first, second] = pair_of(n);
      if (((HashKey(first, hash_seed) ^ HashKey(second, hash_seed)) &
           used_bits) == 0) {
        return {first, second};
      }
    }
  }

  // Stores every other key, and expects each key to find its own or nothing.
  void ExpectKeptApart(const std::vector<std::string>& keys) {
    const auto expect_cached = [&](size_t stride) {
      for (size_t i = 0; i < keys.size(); ++i) {
        ASSERT_EQ(Find(keys[i]) != nullptr, i % stride == 0) << i;
      }
    };
    for (size_t i = 0; i < keys.size(); i += 2) Add(keys[i], 100);
    expect_cached(2);
    for (size_t i = 0; i < keys.size(); i += 2) Heat(keys[i]);
    expect_cached(2);
    for (size_t i = 0; i < keys.size(); ++i) {
      if (i % 4 != 0) cache_->Erase(keys[i]);
    }
    // The table grows around the long chain, and eviction then takes it apart.
    for (size_t i = 0; i < 5000; ++i) Add(NewKey(), 100);
    expect_cached(4);
    cache_->SetCapacity(0);
    EXPECT_EQ(LiveCharge(), 0U);
  }
};

TEST_F(Collisions, LongKeysWithOneHash) { ExpectKeptApart(KeysOfOneHash(400)); }

TEST_F(Collisions, BlockKeysThatDifferInTheFile) {
  ExpectKeptApart(KeysOfOneSlot([](uint64_t n) {
    return std::pair(KeyOfWords(n, 7), KeyOfWords(n + 1, 7));
  }));
}

TEST_F(Collisions, BlockKeysThatDifferInTheOffset) {
  ExpectKeptApart(KeysOfOneSlot([](uint64_t n) {
    return std::pair(KeyOfWords(7, n), KeyOfWords(7, n + 1));
  }));
}

TEST_F(Collisions, ShortKeyAndTheSamePaddedToABlockKey) {
  ExpectKeptApart(KeysOfOneSlot([](uint64_t n) {
    const std::string padded = KeyOfWords(Mix(n), 0);
    return std::pair(padded.substr(0, 12), padded);
  }));
}

TEST_F(Collisions, KeysThatCollideInOneCacheDoNotInTheNext) {
  const std::vector<std::string> keys = KeysOfOneHash(2);
  Open(kind_, capacity_);
  EXPECT_NE(HashKey(keys[0], seed()), HashKey(keys[1], seed()));
}

}  // namespace
}  // namespace talus::test
