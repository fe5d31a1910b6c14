// A fuzzer defines FuzzOne and Seeds; fuzzer.cc joins them to libFuzzer.

#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace talus::fuzz {

void FuzzOne(std::string_view input);
// Well-formed inputs to start from.
std::vector<std::string> Seeds();

// Aborts unless the property holds, so that libFuzzer keeps the input.
void Expect(bool holds, const char* property);

}  // namespace talus::fuzz
