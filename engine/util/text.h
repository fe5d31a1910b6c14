// Numbers and sizes as people type them. Nothing here depends on the locale.

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace talus {

std::string_view Trim(std::string_view text);
std::string ToLower(std::string_view text);

// The text in quotes, for an error message: cut short if it is long, and with
// all but printable ASCII escaped.
std::string Quote(std::string_view text);

// Digits alone. Empty if there is anything else, or on overflow.
std::optional<uint64_t> ParseUnsigned(std::string_view text, int base = 10);

// Reads 8G, 8g, 8GB, 8 GiB, 1.5G or plain bytes; every unit is a power of 1024.
// Otherwise empty, with the cause and what is accepted in `error`.
std::optional<size_t> ParseSize(std::string_view text, std::string* error);

// The shortest whole number and unit that ParseSize reads as `bytes`.
std::string FormatSize(size_t bytes);

}  // namespace talus
