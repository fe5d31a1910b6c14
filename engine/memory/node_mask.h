#pragma once

#include <array>
#include <climits>

namespace talus {

// A set of NUMA nodes in the form that mbind and get_mempolicy take.
class NodeMask {
 public:
  using Word = unsigned long;  // NOLINT(google-runtime-int): the kernel's type.

  static constexpr int kNodes = 1024;  // The most that Linux supports.
  // The kernel reads one bit fewer than its `maxnode` argument says.
  static constexpr Word kMaxNodeArg = kNodes + 1;

  void Add(int node) { words_[node / kWordBits] |= Bit(node); }
  bool Has(int node) const {
    return (words_[node / kWordBits] & Bit(node)) != 0;
  }
  Word* words() { return words_.data(); }

 private:
  static constexpr int kWordBits = sizeof(Word) * CHAR_BIT;
  static Word Bit(int node) { return Word{1} << (node % kWordBits); }

  std::array<Word, kNodes / kWordBits> words_{};
};

}  // namespace talus
