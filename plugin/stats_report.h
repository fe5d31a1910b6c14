// Stats as named figures: stated once in stats_report.cc, and rendered in each
// format by stats_format.cc.

#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "talus/stats.h"

namespace talus {

struct StatFigure {
  enum class Type : uint8_t { kCounter, kGauge };

  std::string_view name;
  Type type;
  std::string value;  // A number that JSON and Prometheus both read.
  // The same wherever the name is used.
  std::string_view help;
};

// Figures broken down by a label, such as the role.
struct StatTable {
  struct Row {
    std::string label_value;
    std::vector<StatFigure> figures;
  };

  std::string_view name;
  std::string_view label;
  std::vector<Row> rows;
};

struct StatSection {
  std::string_view name;
  // Tiers share their figures' names.
  bool is_tier;
  std::vector<StatFigure> figures;
  std::vector<StatTable> tables;
};

std::vector<StatSection> ReportSections(const Stats& stats);

}  // namespace talus
