// Reads traces that are tables: CSV as in RFC 4180, or the same with tabs,
// semicolons, bars or spaces between the fields.

#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace talus::replay {

inline constexpr size_t kMaxRowBytes = size_t{1} << 20;
// The delimiter and the header are sought in this many lines.
inline constexpr size_t kHeadLines = 100;

// Each is a name in the header, a number from 1, or empty.
struct Columns {
  std::string key;
  std::string size;
};

// Cuts lines into fields. A quoted field may go on over several lines.
class FieldSplitter {
 public:
  explicit FieldSplitter(char delimiter) : delimiter_(delimiter) {}

  // True if the line ends a row, which fields() then holds, each trimmed.
  bool AddLine(std::string_view line);
  const std::vector<std::string>& fields() const { return fields_; }
  bool in_quotes() const { return in_quotes_; }

 private:
  char delimiter_;
  bool in_quotes_ = false;
  std::vector<std::string> fields_;
};

class TableReader {
 public:
  // Takes a row's key and size, which is 1 without a column for it.
  using Sink = std::function<void(std::string_view key, uint32_t size)>;

  explicit TableReader(Columns columns) : columns_(std::move(columns)) {}

  // Each is false, with the cause and its line in error(), if the table is
  // damaged or lacks a column. Rows reach the sink some lines late.
  bool AddLine(std::string_view line, const Sink& sink);
  bool Finish(const Sink& sink);

  const std::string& error() const { return error_; }

 private:
  bool ReadHead(const Sink& sink);
  bool Locate(const std::string& column, size_t* index);
  bool ReadLine(std::string_view line, const Sink& sink);
  bool ReadRow(const std::vector<std::string>& fields, const Sink& sink);
  bool Fail(const std::string& cause);

  Columns columns_;
  std::vector<std::string> head_;
  std::optional<FieldSplitter> splitter_;  // Set once the head is read.
  // The header, or else the first row.
  std::vector<std::string> first_;
  // Whether a row like the first can only be the header again, in joined files.
  bool skip_repeats_ = false;
  size_t key_ = 0;
  size_t size_ = 0;
  uint64_t lines_ = 0;
  uint64_t row_line_ = 1;  // Where the current row starts.
  size_t row_bytes_ = 0;
  std::string error_;
};

// What to tell a user who named no column for a table.
struct TableAdvice {
  std::string text;
  bool has_header = false;
};
// Empty unless these first lines of a text look like a table's.
std::optional<TableAdvice> AdviseOnTable(const std::vector<std::string>& head);

}  // namespace talus::replay
