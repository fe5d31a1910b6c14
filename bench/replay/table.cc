#include "bench/replay/table.h"

#include <algorithm>
#include <map>

#include "engine/util/text.h"

namespace talus::replay {
namespace {

using Fields = std::vector<std::string>;

bool IsComment(std::string_view line) { return Trim(line).substr(0, 1) == "#"; }

bool IsNumber(std::string_view field) {
  return field.find_first_not_of("0123456789+-.,") == std::string_view::npos &&
         field.find_first_of("0123456789") != std::string_view::npos;
}

bool HasNumber(const Fields& fields) {
  return std::any_of(fields.begin(), fields.end(), IsNumber);
}

size_t CountFilled(const Fields& fields) {
  return fields.size() - std::count(fields.begin(), fields.end(), "");
}

// A column's name without what may precede the first: a joined file's
// byte-order mark, or the sign of a comment.
std::string_view BareName(std::string_view field) {
  for (const std::string_view prefix : {"\xef\xbb\xbf", "#"}) {
    if (field.substr(0, prefix.size()) == prefix) {
      field = Trim(field.substr(prefix.size()));
    }
  }
  return field;
}

Fields FieldsOf(std::string_view line, char delimiter) {
  FieldSplitter splitter(delimiter);
  splitter.AddLine(line);
  Fields fields = splitter.fields();
  // So that the header of a table with spaces may start with "# ".
  if (delimiter == ' ' && fields.size() > 1 && fields[0] == "#") {
    fields.erase(fields.begin());
  }
  return fields;
}

// The columns with that name or, failing that, with it in any letter case.
std::vector<size_t> ColumnsNamed(const Fields& header, std::string_view name) {
  std::vector<size_t> exact;
  std::vector<size_t> similar;
  for (size_t i = 0; i < header.size(); ++i) {
    if (header[i] == name) exact.push_back(i);
    if (ToLower(BareName(header[i])) == ToLower(name)) similar.push_back(i);
  }
  return exact.empty() ? similar : exact;
}

std::string ListOf(const Fields& fields) {
  constexpr size_t kShown = 20;
  std::string list;
  for (size_t i = 0; i < std::min(fields.size(), kShown); ++i) {
    list += (i == 0 ? "" : ", ") + Quote(fields[i]);
  }
  return fields.size() > kShown ? list + ", ..." : list;
}

struct TableShape {
  char delimiter = ',';
  size_t width = 1;
};

// Of the delimiters that split most lines, the one under which the most lines
// have the same width.
std::optional<TableShape> FindShape(const std::vector<std::string>& head,
                                    std::string_view delimiters) {
  std::optional<TableShape> best;
  size_t most = 0;
  for (const char delimiter : delimiters) {
    std::map<size_t, size_t> lines_by_width;
    size_t lines = 0;
    size_t split = 0;
    for (const std::string& line : head) {
      if (Trim(line).empty() || IsComment(line)) continue;
      ++lines;
      if (const size_t width = FieldsOf(line, delimiter).size(); width > 1) {
        ++split;
        ++lines_by_width[width];
      }
    }
    for (const auto& [width, count] : lines_by_width) {
      if (2 * split <= lines || count <= most) continue;
      most = count;
      best = {delimiter, width};
    }
  }
  return best;
}

constexpr std::string_view kDelimiters = "\t,;|";

// The first line from `begin` on that is no title, comment or blank.
size_t FindFullLine(const std::vector<std::string>& head,
                    const TableShape& shape, size_t begin = 0) {
  for (size_t i = begin; i < head.size(); ++i) {
    const Fields fields = FieldsOf(head[i], shape.delimiter);
    if (!IsComment(head[i]) && fields.size() >= shape.width &&
        CountFilled(fields) >= std::min<size_t>(shape.width, 2)) {
      return i;
    }
  }
  return head.size();
}

// Whole bytes, or a size with a unit. "4.000" could be four or four thousand.
std::optional<uint32_t> ParseRowSize(std::string_view field) {
  const size_t point = field.find('.');
  if (IsNumber(field) && point != std::string_view::npos &&
      field.size() - point == 4) {
    return std::nullopt;
  }
  std::string cause;
  const std::optional<size_t> size = ParseSize(field, &cause);
  if (!size || *size > UINT32_MAX) return std::nullopt;
  return static_cast<uint32_t>(*size);
}

}  // namespace

bool FieldSplitter::AddLine(std::string_view line) {
  if (in_quotes_) {
    fields_.back() += '\n';
  } else {
    fields_.assign(1, {});
    if (delimiter_ == ' ') line = Trim(line);
  }
  // Whether the field has had nothing but spaces, so that a quote opens it.
  bool blank = !in_quotes_;
  for (size_t i = 0; i < line.size(); ++i) {
    const char c = line[i];
    if (c == '"' && in_quotes_ && line.substr(i + 1, 1) == "\"") {
      fields_.back() += line[++i];
    } else if (c == '"' && (in_quotes_ || blank)) {
      in_quotes_ = !in_quotes_;
      blank = false;
    } else if (c != delimiter_ || in_quotes_) {
      fields_.back() += c;
      blank = blank && c == ' ';
    } else if (c != ' ' || !blank) {  // A run of spaces is one delimiter.
      fields_.emplace_back();
      blank = true;
    }
  }
  if (in_quotes_) return false;
  for (std::string& field : fields_) {
    if (const std::string_view trimmed = Trim(field);
        trimmed.size() != field.size()) {
      field = std::string(trimmed);
    }
  }
  return true;
}

bool TableReader::AddLine(std::string_view line, const Sink& sink) {
  if (splitter_) return ReadLine(line, sink);
  head_.emplace_back(line);
  return head_.size() < kHeadLines || ReadHead(sink);
}

bool TableReader::Finish(const Sink& sink) {
  if (!splitter_ && !ReadHead(sink)) return false;
  return !splitter_->in_quotes() || Fail("a quotation mark is never closed");
}

bool TableReader::ReadHead(const Sink& sink) {
  // Spaces come last, since the fields of other tables have them too.
  const TableShape shape =
      FindShape(head_, kDelimiters)
          .value_or(FindShape(head_, " ").value_or(TableShape()));
  splitter_.emplace(shape.delimiter);

  const auto is_name = [](const std::string& column) {
    return !column.empty() && !ParseUnsigned(column);
  };
  const std::string& name =
      is_name(columns_.key) ? columns_.key : columns_.size;
  size_t start = FindFullLine(head_, shape);
  for (size_t i = 0; is_name(name) && i < head_.size(); ++i) {
    const Fields fields = FieldsOf(head_[i], shape.delimiter);
    if (fields.size() >= shape.width && !ColumnsNamed(fields, name).empty()) {
      start = i;
      break;
    }
  }
  if (start == head_.size()) start = FindFullLine(head_, {});
  if (start == head_.size()) {
    return head_.size() < kHeadLines ||
           Fail("no row in the first " + std::to_string(kHeadLines) + " lines");
  }
  first_ = FieldsOf(head_[start], shape.delimiter);
  row_line_ = start + 1;
  if (!Locate(columns_.key, &key_) ||
      (!columns_.size.empty() && !Locate(columns_.size, &size_))) {
    return false;
  }

  const bool has_header = is_name(name) || !HasNumber(first_);
  const size_t next = FindFullLine(head_, shape, start + 1);
  skip_repeats_ =
      is_name(name) || (has_header && next < head_.size() &&
                        HasNumber(FieldsOf(head_[next], shape.delimiter)));
  lines_ = start + (has_header ? 1 : 0);
  while (lines_ < head_.size()) {
    if (!ReadLine(head_[lines_], sink)) return false;
  }
  head_.clear();
  return true;
}

bool TableReader::Locate(const std::string& column, size_t* index) {
  std::vector<size_t> found;
  if (const std::optional<uint64_t> number = ParseUnsigned(column)) {
    if (*number >= 1 && *number <= first_.size()) found.push_back(*number - 1);
  } else {
    found = ColumnsNamed(first_, column);
  }
  if (found.empty()) {
    return Fail("there is no column " + Quote(column) +
                "; the columns, numbered from 1, are " + ListOf(first_));
  }
  if (found.size() > 1) {
    return Fail("columns " + std::to_string(found[0] + 1) + " and " +
                std::to_string(found[1] + 1) + " are both named " +
                Quote(column) + "; give one by its number");
  }
  *index = found[0];
  return true;
}

bool TableReader::ReadLine(std::string_view line, const Sink& sink) {
  ++lines_;
  if (!splitter_->in_quotes()) {
    row_line_ = lines_;
    row_bytes_ = 0;
  }
  row_bytes_ += line.size();
  if (row_bytes_ > kMaxRowBytes) {
    return Fail("a quotation mark is not closed within " +
                FormatSize(kMaxRowBytes));
  }
  if (!splitter_->AddLine(line)) return true;
  const Fields& fields = splitter_->fields();
  // A key may start with the sign of a comment too.
  if (row_line_ == lines_ && IsComment(line) &&
      (key_ != 0 || fields.size() != first_.size())) {
    return true;
  }
  return ReadRow(fields, sink);
}

bool TableReader::ReadRow(const Fields& fields, const Sink& sink) {
  if (CountFilled(fields) == 0) return true;
  const auto same_name = [](std::string_view a, std::string_view b) {
    return BareName(a) == BareName(b);
  };
  if (skip_repeats_ && std::equal(fields.begin(), fields.end(), first_.begin(),
                                  first_.end(), same_name)) {
    return true;
  }
  size_t width = fields.size();
  while (width > first_.size() && fields[width - 1].empty()) --width;
  if (width > first_.size() || width <= std::max(key_, size_)) {
    return Fail("the number of fields is " + std::to_string(width) +
                ", not the table's " + std::to_string(first_.size()));
  }
  if (fields[key_].empty()) return Fail("the key is empty");
  const std::optional<uint32_t> size =
      columns_.size.empty() ? 1 : ParseRowSize(fields[size_]);
  if (!size) {
    return Fail("the size is " + Quote(fields[size_]) +
                "; expected bytes below 4G, such as 4096 or 4K, with no "
                "separator of thousands");
  }
  sink(fields[key_], *size);
  return true;
}

bool TableReader::Fail(const std::string& cause) {
  error_ = "line " + std::to_string(row_line_) + ": " + cause;
  return false;
}

std::optional<TableAdvice> AdviseOnTable(const std::vector<std::string>& head) {
  const std::optional<TableShape> shape = FindShape(head, kDelimiters);
  const size_t start = shape ? FindFullLine(head, *shape) : head.size();
  if (start == head.size()) return std::nullopt;
  const Fields first = FieldsOf(head[start], shape->delimiter);
  const bool has_header = !HasNumber(first);
  const std::string what = has_header ? "NAME" : "NUMBER";
  return TableAdvice{
      "it looks like a table, " +
          std::string(has_header ? "with the columns " : "starting with ") +
          ListOf(first) + "; choose the key with --key-column " + what +
          ", and optionally the size with --size-column " + what,
      has_header};
}

}  // namespace talus::replay
