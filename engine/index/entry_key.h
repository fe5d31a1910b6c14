#pragma once

#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>

#include "engine/index/entry.h"
#include "engine/util/hash.h"

namespace talus {

// A key in the form that entries hold it.
class EntryKey {
 public:
  TALUS_ALWAYS_INLINE EntryKey(std::string_view key, uint64_t seed)
      : key_(key), hash_(HashKey(key, seed)) {
    if (TALUS_LIKELY(key.size() == Entry::kInlineKey)) {
      std::memcpy(words_, key.data(), Entry::kInlineKey);
    } else if (is_long()) {
      words_[1] = hash_;
    } else if (!key.empty()) {
      std::memcpy(words_, key.data(), key.size());
    }
  }

  uint64_t hash() const { return hash_; }
  bool is_long() const { return key_.size() > Entry::kInlineKey; }
  uint64_t size_code() const { return Entry::KeyCode(key_.size()); }

  // Compares the key words, and is safe on an entry that is not pinned. It is
  // exact if the entry is pinned and the key is not long.
  TALUS_ALWAYS_INLINE bool Resembles(const Entry& entry) const {
    return entry.key_words[1].get() == words_[1] &&
           (is_long() || entry.key_words[0].get() == words_[0]) &&
           entry.shape.get().key_code == size_code();
  }

  // The entry must be pinned, or in a locked chain of the index.
  TALUS_ALWAYS_INLINE bool Equals(const Entry& entry) const {
    return Resembles(entry) && (!is_long() || entry.key() == key_);
  }

  // Equals, for a key of kInlineKey bytes.
  static TALUS_ALWAYS_INLINE bool Equals16(const char* key,
                                           const Entry& entry) {
    const auto word = [key](size_t i) {
      uint64_t value = 0;
      std::memcpy(&value, key + 8 * i, 8);
      return value;
    };
    return TALUS_LIKELY(entry.key_words[0].get() == word(0)) &&
           TALUS_LIKELY(entry.key_words[1].get() == word(1)) &&
           TALUS_LIKELY(entry.shape.get().key_code ==
                        Entry::KeyCode(Entry::kInlineKey));
  }

  // The ordinary heap that a key of this size takes, with malloc's overhead.
  static size_t HeapBytes(size_t size) {
    return size > Entry::kInlineKey
               ? RoundUp(sizeof(Entry::LongKey) + size + sizeof(size_t), 16)
               : 0;
  }

  // Sets the entry's key_words, copying a long key. False if there is no memory
  // for it. The entry's shape must then be given size_code().
  bool CopyTo(Entry* entry) const {
    uint64_t first = words_[0];
    if (is_long()) {
      void* memory =
          ::operator new(sizeof(Entry::LongKey) + key_.size(), std::nothrow);
      if (memory == nullptr) return false;
      std::memcpy(new (memory) Entry::LongKey{key_.size()} + 1, key_.data(),
                  key_.size());
      first = reinterpret_cast<uintptr_t>(memory);
    }
    entry->key_words[0].set(first);
    entry->key_words[1].set(words_[1]);
    return true;
  }

  // Undoes CopyTo.
  static void Free(const Entry& entry) {
    if (Entry::LongKey* stored = entry.long_key()) ::operator delete(stored);
  }

 private:
  std::string_view key_;
  uint64_t hash_;
  uint64_t words_[2] = {};
};

}  // namespace talus
