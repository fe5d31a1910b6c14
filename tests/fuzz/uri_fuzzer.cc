// Only parses. Making the cache would write to whatever path `snapshot:` names.

#include "plugin/options.h"
#include "tests/fuzz/fuzzer.h"

namespace talus::fuzz {
namespace {

void ExpectClearRefusal(const ROCKSDB_NAMESPACE::Status& status,
                        const CacheOptions& options) {
  Expect(status.IsInvalidArgument(), "a refusal is InvalidArgument");
  const std::string message = status.ToString();
  Expect(message.size() < 2000 && message.find('\n') == std::string::npos,
         "a refusal is one short line");
  Expect(DescribeDifferences({}, options).empty(),
         "a refusal changes no option");
}

void FuzzUri(std::string_view uri, CacheKind kind) {
  CacheOptions options;
  const ROCKSDB_NAMESPACE::Status status = ParseUri(uri, kind, &options);
  if (!status.ok()) return ExpectClearRefusal(status, options);
  Expect(uri.size() <= kMaxUriBytes, "a URI past the limit is refused");
  if (!CheckOptions(options, kind).ok()) return;

  const std::string printed = FormatUri(options, kind);
  if (printed.size() > kMaxUriBytes) return;
  CacheOptions again;
  Expect(ParseUri(printed, kind, &again).ok() &&
             DescribeDifferences(options, again).empty(),
         "printed options read back the same");
}

// As RocksDB's own syntax passes it: name=value.
void FuzzOption(std::string_view text, CacheKind kind) {
  const size_t equals = text.find('=');
  if (equals == std::string_view::npos) return;
  CacheOptions options;
  const ROCKSDB_NAMESPACE::Status status = SetOption(
      text.substr(0, equals), text.substr(equals + 1), kind, &options);
  if (!status.ok()) ExpectClearRefusal(status, options);
}

}  // namespace

void FuzzOne(std::string_view input) {
  for (const CacheKind kind : {CacheKind::kPrimary, CacheKind::kSecondary}) {
    FuzzUri(input, kind);
    FuzzOption(input, kind);
  }
}

std::vector<std::string> Seeds() {
  std::vector<std::string> seeds = {
      "talus://8G", " TALUS://1.5 GiB, Policy : LRU ",
      "talus://64m,window:0.25,hash_seed:7,strict_capacity_limit:yes",
      "talus://1T,numa:interleave,numa_nodes:0-3,7,huge_pages:hugetlb",
      "talus://4G,secondary:512MB,compression:zstd,snapshot:/a/b,name:main"};
  for (const OptionText& option : ListOptions({}, CacheKind::kPrimary)) {
    const std::string name(option.name);
    seeds.push_back("talus://1," + name + ":" + option.value);
    seeds.push_back(name + "=" + option.value);
  }
  return seeds;
}

}  // namespace talus::fuzz
