#include <algorithm>
#include <map>
#include <string>
#include <string_view>

#include "plugin/stats_report.h"
#include "talus/stats.h"

namespace talus {
namespace {

// The length of the well-formed UTF-8 character that starts `text`, or 0.
size_t Utf8Length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  const size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < length) return 0;
  // The second byte's range excludes overlong forms, surrogates and all that
  // lies past U+10FFFF.
  unsigned low = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
  unsigned high = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
  for (size_t i = 1; i < length; ++i, low = 0x80, high = 0xbf) {
    const auto byte = static_cast<unsigned char>(text[i]);
    if (byte < low || byte > high) return 0;
  }
  return length;
}

// A JSON string and a Prometheus label value alike. They share three escapes;
// other control characters, and bytes that are not UTF-8, become U+FFFD.
std::string StringLiteral(std::string_view text) {
  std::string literal = "\"";
  while (!text.empty()) {
    const size_t length = Utf8Length(text);
    const char c = text[0];
    if (c == '"' || c == '\\' || c == '\n') {
      literal += {'\\', c == '\n' ? 'n' : c};
    } else if (length == 0 || static_cast<unsigned char>(c) < ' ') {
      literal += "\xef\xbf\xbd";
    } else {
      literal += text.substr(0, length);
    }
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return literal + '"';
}

// "heading: name=value ...", continued on further lines.
void AppendTextFigures(const std::string& heading,
                       const std::vector<StatFigure>& figures,
                       std::string* text) {
  constexpr size_t kWidth = 100;
  std::string line = heading + ":";
  for (const StatFigure& figure : figures) {
    if (line.size() + figure.name.size() + figure.value.size() + 2 > kWidth) {
      text->append(line).append("\n");
      line = "     ";
    }
    line.append(" ").append(figure.name).append("=").append(figure.value);
  }
  text->append(line).append("\n");
}

std::string AsText(const Stats& stats) {
  std::string text = "Talus cache";
  if (!stats.name.empty()) text += " " + StringLiteral(stats.name);
  text += "\n";
  for (const StatSection& section : ReportSections(stats)) {
    AppendTextFigures("  " + std::string(section.name), section.figures, &text);
    for (const StatTable& table : section.tables) {
      for (const StatTable::Row& row : table.rows) {
        if (std::all_of(row.figures.begin(), row.figures.end(),
                        [](const StatFigure& f) { return f.value == "0"; })) {
          continue;
        }
        AppendTextFigures(
            "    " + std::string(table.label) + " " + row.label_value,
            row.figures, &text);
      }
    }
  }
  for (const std::string& problem : stats.problems) {
    text.append("  problem: ").append(problem).append("\n");
  }
  return text;
}

// Starts a member or an element, after a comma unless it is the first.
std::string& NextJson(std::string* json) {
  const bool first = json->back() == '{' || json->back() == '[';
  return json->append(first ? "" : ",");
}

void AppendJsonFigures(const std::vector<StatFigure>& figures,
                       std::string* json) {
  for (const StatFigure& figure : figures) {
    NextJson(json) += StringLiteral(figure.name) + ":" + figure.value;
  }
}

std::string AsJson(const Stats& stats) {
  std::string json = "{\"name\":" + StringLiteral(stats.name);
  for (const StatSection& section : ReportSections(stats)) {
    NextJson(&json) += StringLiteral(section.name) + ":{";
    AppendJsonFigures(section.figures, &json);
    for (const StatTable& table : section.tables) {
      NextJson(&json) += StringLiteral(table.name) + ":{";
      for (const StatTable::Row& row : table.rows) {
        NextJson(&json) += StringLiteral(row.label_value) + ":{";
        AppendJsonFigures(row.figures, &json);
        json += "}";
      }
      json += "}";
    }
    json += "}";
  }
  NextJson(&json) += "\"problems\":[";
  for (const std::string& problem : stats.problems) {
    NextJson(&json) += StringLiteral(problem);
  }
  return json + "]}\n";
}

// The format wants all samples of a metric together, under one declaration.
class PrometheusPage {
 public:
  void Add(const std::string& prefix, const std::string& labels,
           const std::vector<StatFigure>& figures) {
    for (const StatFigure& figure : figures) {
      const bool counter = figure.type == StatFigure::Type::kCounter;
      std::string name = prefix;
      name.append(figure.name).append(counter ? "_total" : "");
      std::string& lines = metrics_[name];
      if (lines.empty()) {
        lines.append("# HELP ").append(name).append(" ").append(figure.help);
        lines.append("\n# TYPE ").append(name);
        lines.append(counter ? " counter\n" : " gauge\n");
      }
      lines.append(name).append("{").append(labels).append("} ");
      lines.append(figure.value).append("\n");
    }
  }

  std::string Text() const {
    std::string text;
    for (const auto& metric : metrics_) text += metric.second;
    return text;
  }

 private:
  std::map<std::string, std::string> metrics_;
};

}  // namespace

std::string FormatPrometheus(const std::vector<Stats>& caches) {
  PrometheusPage page;
  for (const Stats& stats : caches) {
    const std::string cache = "cache=" + StringLiteral(stats.name);
    page.Add("talus_", cache,
             {{"problems", StatFigure::Type::kGauge,
               std::to_string(stats.problems.size()),
               "How many problems the other formats describe."}});
    for (const StatSection& section : ReportSections(stats)) {
      std::string prefix = "talus_";
      std::string labels = cache;
      if (section.is_tier) {
        labels += ",tier=" + StringLiteral(section.name);
      } else {
        prefix.append(section.name).append("_");
      }
      page.Add(prefix, labels, section.figures);
      for (const StatTable& table : section.tables) {
        const std::string label(table.label);
        for (const StatTable::Row& row : table.rows) {
          std::string row_labels = labels;
          row_labels.append(",").append(label).append("=");
          page.Add(prefix + label + "_",
                   row_labels + StringLiteral(row.label_value), row.figures);
        }
      }
    }
  }
  return page.Text();
}

std::string FormatStats(const Stats& stats, StatsFormat format) {
  if (format == StatsFormat::kJson) return AsJson(stats);
  if (format == StatsFormat::kPrometheus) return FormatPrometheus({stats});
  return AsText(stats);
}

}  // namespace talus
