#include "bench/workloads/arguments.h"

#include <algorithm>
#include <charconv>
#include <stdexcept>
#include <string>

#include "engine/util/text.h"

namespace talus::workloads {
namespace {

void SetKnob(std::string_view assignment, Workload* workload) {
  const size_t sign = assignment.find('=');
  const auto knob =
      workload->knobs.find(ToLower(Trim(assignment.substr(0, sign))));
  if (sign == std::string_view::npos || knob == workload->knobs.end()) {
    std::string names;
    for (const auto& [name, value] : workload->knobs) names += " " + name;
    throw std::invalid_argument(Quote(assignment) + " is not KNOB=VALUE for " +
                                workload->name + ", whose knobs are:" + names);
  }
  knob->second = ParseAmount(assignment.substr(sign + 1), knob->first);
}

}  // namespace

double ParseAmount(std::string_view text, std::string_view what) {
  constexpr double kLargest = 1e12;
  text = Trim(text);
  const char* end = text.data() + text.size();
  double amount = -1;
  if (std::from_chars(text.data(), end, amount).ptr == end && amount >= 0 &&
      amount <= kLargest) {
    return amount;
  }
  throw std::invalid_argument(std::string(what) + ": " + Quote(text) +
                              " is not a plain number from 0 to 1e12");
}

Workload ParseWorkload(std::string_view text) {
  const auto next_item = [&text] {
    const std::string_view item = text.substr(0, text.find(','));
    text.remove_prefix(std::min(item.size() + 1, text.size()));
    return Trim(item);
  };
  const std::string name = ToLower(next_item());
  for (Workload workload : AllWorkloads()) {
    if (workload.name != name) continue;
    while (!text.empty()) SetKnob(next_item(), &workload);
    return workload;
  }
  throw std::invalid_argument("there is no workload " + Quote(name) +
                              "; see --list");
}

}  // namespace talus::workloads
