// The kinds of value that options take. Each has Parse, which returns what is
// wrong with the trimmed text or else nothing, and Print, its inverse.

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/util/text.h"

namespace talus {

template <typename T>
struct Choice {
  std::string_view word;
  T value;
};

// One of an array of Choices. Later words for a value are accepted, but
// neither printed nor offered.
template <const auto& kChoices>
struct ChoiceValue {
  using Type = decltype(kChoices[0].value);

  static std::string Parse(std::string_view text, Type* value) {
    const std::string word = ToLower(text);
    std::string accepted;
    for (const auto& choice : kChoices) {
      if (choice.word == word) {
        *value = choice.value;
        return "";
      }
      if (Print(choice.value) == choice.word) {
        accepted.append(accepted.empty() ? "" : ", ").append(choice.word);
      }
    }
    return Quote(text) + " is not one of " + accepted;
  }

  static std::string Print(Type value) {
    for (const auto& choice : kChoices) {
      if (choice.value == value) return std::string(choice.word);
    }
    return "enumerator " + std::to_string(static_cast<int>(value));
  }
};

// Bytes, "8G", or a share of the process's memory limit such as "40%".
struct SizeValue {
  static std::string Parse(std::string_view text, size_t* value);
  static std::string Print(size_t value) { return FormatSize(value); }
};

// "adaptive", "10%" or "0.1".
struct WindowValue {
  static std::string Parse(std::string_view text, std::optional<double>* value);
  static std::string Print(const std::optional<double>& value);
};

// "auto", "off", "50%" or "0.5".
struct CompressedValue {
  static std::string Parse(std::string_view text, std::optional<double>* value);
  static std::string Print(const std::optional<double>& value);
};

// "all", or nodes and ranges such as "0-1+4" or "0-1,4".
struct NodeListValue {
  static std::string Parse(std::string_view text, std::vector<int>* value);
  static std::string Print(std::vector<int> value);
};

// "random", or 64 bits in decimal or after 0x.
struct SeedValue {
  static std::string Parse(std::string_view text,
                           std::optional<uint64_t>* value);
  static std::string Print(const std::optional<uint64_t>& value);
};

std::string ParseText(std::string_view text, size_t max_bytes,
                      std::string* value);

// Text without control characters, in its own letter case.
template <size_t kMaxBytes>
struct TextValue {
  static std::string Parse(std::string_view text, std::string* value) {
    return ParseText(text, kMaxBytes, value);
  }
  static std::string Print(const std::string& value) { return value; }
};

}  // namespace talus
