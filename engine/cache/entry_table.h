#pragma once

#include "engine/index/entry_key.h"
#include "engine/index/hash_index.h"

namespace talus {

// A cache's entries, and the index that finds them by key. Thread-safe.
//
// An entry is in the index from when it becomes resident until the thread that
// ends its residence takes it out. Its key stays readable for that long.
struct EntryTable {
  EntryTable(uint64_t hash_seed, const PageSource* pages)
      : seed(hash_seed),
        pool(pages),
        index({}, pages, [this](EntryId id) { return pool[id].Hash(seed); }) {}

  // The key's entry in a locked chain, or kNoEntry.
  EntryId Find(HashIndex::Writer* chain, const EntryKey& key) const {
    return chain->Find([&](EntryId id) { return key.Equals(pool[id]); });
  }
  // Does nothing if the index has another entry in its place.
  void Unindex(EntryId id, uint64_t hash) {
    HashIndex::Writer chain(&index, hash);
    if (chain.FindRef(id)) chain.Remove();
  }
  // Calls visit(entry) for each entry that is in use, and for some free ones.
  template <typename Visit>
  void ForEach(Visit&& visit) {
    for (EntryId id = pool.FirstFrom(1), end = pool.limit(); id < end;
         id = pool.After(id)) {
      visit(pool[id]);
    }
  }

  const uint64_t seed;
  const Hasher16 hasher{seed};
  alignas(kCacheLine) EntryPool pool;
  HashIndex index;
};

}  // namespace talus
