#include "bench/replay/trace.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/util/hash.h"
#include "engine/util/text.h"

namespace talus::replay {
namespace {

using namespace std::string_view_literals;

// A record is a timestamp (8 bytes), a type (1), a length (4) and a payload.
// The numbers are those of rocksdb/trace_record.h and table_reader_caller.h.
constexpr size_t kRecordHeaderBytes = 13;
constexpr std::string_view kTraceMagic = "feedcafedeadbeef";
constexpr size_t kSniffBytes = kRecordHeaderBytes + 1 + kTraceMagic.size();
constexpr uint8_t kBeginRecord = 1;
constexpr uint8_t kIndexRecord = 7;
constexpr uint8_t kFilterRecord = 8;
constexpr uint8_t kDataRecord = 9;
constexpr uint8_t kLastBlockRecord = 11;
constexpr uint64_t kGetCaller = 1;
constexpr uint64_t kMultiGetCaller = 2;

constexpr std::array<std::pair<std::string_view, std::string_view>, 4>
    kCompressors = {{{"\xfd\x37zXZ"sv, "xz"},
                     {"\x1f\x8b"sv, "gzip"},
                     {"\x28\xb5\x2f\xfd"sv, "zstd"},
                     {"\x04\x22\x4d\x18"sv, "lz4"}}};

bool ConsumePrefix(std::string_view* text, std::string_view prefix) {
  if (text->substr(0, prefix.size()) != prefix) return false;
  text->remove_prefix(prefix.size());
  return true;
}

// Each half of a surrogate pair is written as a character of its own, which is
// enough to tell keys apart.
void AppendUtf8(unsigned unit, std::string* text) {
  const int tail = unit < 0x80 ? 0 : unit < 0x800 ? 1 : 2;
  constexpr std::array<unsigned, 3> kLead = {0, 0xc0, 0xe0};
  text->push_back(static_cast<char>(kLead[tail] | unit >> 6 * tail));
  for (int shift = 6 * (tail - 1); shift >= 0; shift -= 6) {
    text->push_back(static_cast<char>(0x80 | (unit >> shift & 63)));
  }
}

// Little-endian fields. Reading past the end gives zeros and clears ok().
class FieldReader {
 public:
  explicit FieldReader(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }

  std::string_view Bytes(uint64_t count) {
    ok_ = ok_ && count <= rest_.size();
    if (!ok_) return {};
    const std::string_view bytes = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return bytes;
  }

  uint64_t Fixed(size_t count) {
    uint64_t value = 0;
    int shift = 0;
    for (const char byte : Bytes(count)) {
      value |= uint64_t{static_cast<uint8_t>(byte)} << shift;
      shift += 8;
    }
    return value;
  }

  // Bytes that follow their count, which is a varint.
  std::string_view Counted() {
    uint64_t count = 0;
    for (int shift = 0; shift < 35; shift += 7) {
      const uint64_t byte = Fixed(1);
      count |= (byte & 127) << shift;
      if (byte < 128) return Bytes(count);
    }
    ok_ = false;
    return {};
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

BlockType BlockTypeOf(uint8_t record_type) {
  switch (record_type) {
    case kDataRecord:
      return BlockType::kData;
    case kIndexRecord:
      return BlockType::kIndex;
    case kFilterRecord:
      return BlockType::kFilter;
    default:
      return BlockType::kOther;
  }
}

}  // namespace

size_t TraceParser::KeyHash::operator()(const Trace::Key& key) const noexcept {
  return Hash16(key.data(), 0);
}

TraceParser::TraceParser(const Columns& columns) {
  if (!columns.key.empty()) table_.emplace(columns);
  trace_.sized = table_ && !columns.size.empty();
}

bool TraceParser::Feed(std::string_view bytes) {
  pending_.append(bytes);
  return Drain(false);
}

bool TraceParser::Finish(Trace* trace) {
  if (!Drain(true)) return false;
  if (!pending_.empty()) {
    return Fail(format_ == Format::kRocksDb
                    ? "the trace ends inside this record; cut it at that byte "
                      "(head -c) to replay the rest"
                    : "the UTF-16 text ends inside a character");
  }
  if (format_ != Format::kRocksDb && !EndText()) return false;
  if (trace_.requests.empty()) {
    error_ = "the trace has no requests";
    return false;
  }
  *trace = std::move(trace_);
  return true;
}

bool TraceParser::Drain(bool at_end) {
  if (!error_.empty()) return false;
  std::string_view input = pending_;
  if (format_ == Format::kUnknown) {
    if (input.size() < kSniffBytes && !at_end) return true;
    if (!DetectFormat(&input)) return false;
  }
  const bool ok =
      format_ == Format::kRocksDb ? ReadRecords(&input) : ReadText(&input);
  pending_.erase(0, pending_.size() - input.size());
  return ok;
}

bool TraceParser::DetectFormat(std::string_view* input) {
  // The type and the high bytes of the length of a first record. Text has no
  // such bytes, and what precedes them is a timestamp that could be anything.
  if (input->size() >= kRecordHeaderBytes && (*input)[8] == kBeginRecord &&
      input->substr(10, 3) == "\0\0\0"sv) {
    format_ = Format::kRocksDb;
    trace_.sized = true;
    trace_.blocks = true;
    return true;
  }
  for (const auto& [magic, tool] : kCompressors) {
    if (!ConsumePrefix(input, magic)) continue;
    error_ = "the trace is compressed; use: " + std::string(tool) +
             " -dc FILE | talus_replay -";
    return false;
  }
  if (ConsumePrefix(input, "PK\3\4")) {
    error_ =
        "this is a zip archive or a workbook; unpack it, or save it as CSV";
    return false;
  }
  if (ConsumePrefix(input, "\xff\xfe")) {
    format_ = Format::kUtf16Le;
  } else if (ConsumePrefix(input, "\xfe\xff")) {
    format_ = Format::kUtf16Be;
  } else {
    ConsumePrefix(input, "\xef\xbb\xbf");
    format_ = Format::kText;
  }
  return true;
}

bool TraceParser::ReadText(std::string_view* input) {
  const size_t limit = table_ ? kMaxRowBytes : kMaxLineBytes;
  const size_t width = format_ == Format::kText ? 1 : 2;
  for (; input->size() >= width; input->remove_prefix(width)) {
    const auto first = static_cast<uint8_t>((*input)[0]);
    const auto last = static_cast<uint8_t>((*input)[width - 1]);
    unsigned unit = first;
    if (format_ == Format::kUtf16Le) unit = last * 256U + first;
    if (format_ == Format::kUtf16Be) unit = first * 256U + last;

    const bool after_return = std::exchange(after_return_, unit == '\r');
    if (unit == '\n' && after_return) continue;
    if (unit == '\n' || unit == '\r') {
      if (!EndLine()) return false;
    } else if (unit < ' ' && unit != '\t') {
      return Fail("control character " +
                  Quote(std::string(1, static_cast<char>(unit))) +
                  "; expected text (UTF-8, or UTF-16 with a byte-order mark) "
                  "or a RocksDB block cache trace");
    } else if (line_.size() >= limit) {
      const std::optional<TableAdvice> advice = AdviseOnTable(head_);
      return Fail("longer than " + std::to_string(limit) + " bytes" +
                  (advice ? "; " + advice->text : ""));
    } else if (width == 1) {
      line_.push_back(static_cast<char>(unit));
    } else {
      AppendUtf8(unit, &line_);
    }
  }
  return true;
}

bool TraceParser::EndLine() {
  if (table_) {
    if (!table_->AddLine(line_, RowSink())) error_ = table_->error();
  } else if (const std::string_view key = Trim(line_); !key.empty()) {
    if (head_.size() < kHeadLines) head_.push_back(line_);
    AddRequest(key, {0, 1, BlockType::kData, true});
  }
  line_.clear();
  ++position_;
  return error_.empty();
}

bool TraceParser::EndText() {
  if (!EndLine()) return false;
  if (table_) {
    if (!table_->Finish(RowSink())) error_ = table_->error();
  } else if (const std::optional<TableAdvice> advice = AdviseOnTable(head_)) {
    // Keys may have commas in them, so this is an error only where the replay
    // could show nothing.
    if (advice->has_header && trace_.keys.size() == trace_.requests.size()) {
      error_ = "no line comes twice, and " + advice->text;
    }
    trace_.advice = "each whole line is taken for a key, but " + advice->text;
  }
  return error_.empty();
}

TableReader::Sink TraceParser::RowSink() {
  return [this](std::string_view key, uint32_t size) {
    AddRequest(key, {0, size, BlockType::kData, size > 0});
  };
}

bool TraceParser::ReadRecords(std::string_view* input) {
  while (input->size() >= kRecordHeaderBytes) {
    FieldReader record(*input);
    record.Bytes(8);
    const auto type = static_cast<uint8_t>(record.Fixed(1));
    const uint64_t length = record.Fixed(4);
    if (type != kBeginRecord &&
        (type < kIndexRecord || type > kLastBlockRecord)) {
      return Fail("type " + std::to_string(type) + " is not a block access");
    }
    if (length > kMaxRecordBytes) {
      return Fail("its length, " + std::to_string(length) +
                  ", is over the limit of " + FormatSize(kMaxRecordBytes));
    }
    const std::string_view payload = record.Bytes(length);
    if (!record.ok()) break;
    // A header may come again, where traces were joined end to end.
    if (type == kBeginRecord) {
      if (FieldReader(payload).Counted() != kTraceMagic) {
        return Fail(
            "not the header of a block cache trace; query and I/O traces "
            "cannot be replayed");
      }
    } else if (!ReadAccess(type, payload)) {
      return false;
    }
    input->remove_prefix(kRecordHeaderBytes + length);
    offset_ += kRecordHeaderBytes + length;
    ++position_;
  }
  return true;
}

bool TraceParser::ReadAccess(uint8_t type, std::string_view payload) {
  FieldReader fields(payload);
  const std::string_view key = fields.Counted();
  const uint64_t size = fields.Fixed(8);
  fields.Bytes(8);   // Column family id.
  fields.Counted();  // Column family name.
  fields.Bytes(12);  // Level and file number.
  const uint64_t caller = fields.Fixed(1);
  const uint64_t was_hit = fields.Fixed(1);
  const uint64_t no_insert = fields.Fixed(1);
  if (caller == kGetCaller || caller == kMultiGetCaller) {
    fields.Bytes(9);   // Get id and snapshot flag.
    fields.Counted();  // User key.
    if (type == kDataRecord) fields.Bytes(17);
  }
  if (!fields.ok()) return Fail("its fields run past its end");
  if (was_hit > 1 || no_insert > 1) return Fail("a flag is neither 0 nor 1");
  if (size > kMaxBlockBytes) {
    return Fail("its block size, " + std::to_string(size) + ", is 4G or more");
  }
  return AddRequest(key, {0, static_cast<uint32_t>(size), BlockTypeOf(type),
                          no_insert == 0 && size > 0});
}

bool TraceParser::AddRequest(std::string_view key, Request request) {
  if (trace_.requests.size() == kMaxRequests) {
    return Fail("more than " + std::to_string(kMaxRequests) + " requests");
  }
  Trace::Key fixed;
  if (trace_.blocks && key.size() == fixed.size()) {
    std::copy(key.begin(), key.end(), fixed.begin());
  } else {
    const XXH128_hash_t hash = XXH3_128bits(key.data(), key.size());
    std::memcpy(fixed.data(), &hash, fixed.size());
  }
  const auto [slot, added] =
      numbers_.try_emplace(fixed, static_cast<uint32_t>(trace_.keys.size()));
  if (added) trace_.keys.push_back(fixed);
  request.key = slot->second;
  trace_.requests.push_back(request);
  return true;
}

bool TraceParser::Fail(const std::string& cause) {
  error_ = format_ == Format::kRocksDb
               ? "record " + std::to_string(position_) + " at byte " +
                     std::to_string(offset_)
               : "line " + std::to_string(position_);
  error_ += ": " + cause;
  return false;
}

bool ParseTrace(std::string_view bytes, Trace* trace, std::string* error,
                const Columns& columns) {
  TraceParser parser(columns);
  if (parser.Feed(bytes) && parser.Finish(trace)) return true;
  *error = parser.error();
  return false;
}

}  // namespace talus::replay
