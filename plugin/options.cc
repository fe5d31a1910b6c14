#include "plugin/options.h"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "engine/util/text.h"
#include "plugin/option_values.h"
#include "rocksdb/convenience.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Status;

constexpr Choice<bool> kBooleans[] = {
    {"true", true}, {"false", false}, {"on", true}, {"off", false},
    {"yes", true},  {"no", false},    {"1", true},  {"0", false}};
constexpr Choice<EvictionPolicy> kPolicies[] = {
    {"wtinylfu", EvictionPolicy::kWTinyLfu},
    {"lru", EvictionPolicy::kLru},
    {"w-tinylfu", EvictionPolicy::kWTinyLfu},
    {"tinylfu", EvictionPolicy::kWTinyLfu}};
constexpr Choice<NumaMode> kNumaModes[] = {
    {"auto", NumaMode::kAuto},
    {"local", NumaMode::kLocal},
    {"interleave", NumaMode::kInterleave},
    {"off", NumaMode::kOff}};
constexpr Choice<HugePages> kHugePageModes[] = {
    {"transparent", HugePages::kTransparent},
    {"hugetlb", HugePages::kHugetlb},
    {"off", HugePages::kOff}};
constexpr Choice<ROCKSDB_NAMESPACE::CacheMetadataChargePolicy> kCharges[] = {
    {"full", ROCKSDB_NAMESPACE::kFullChargeCacheMetadata},
    {"none", ROCKSDB_NAMESPACE::kDontChargeCacheMetadata}};
constexpr Choice<ROCKSDB_NAMESPACE::CompressionType> kCompressions[] = {
    {"lz4", ROCKSDB_NAMESPACE::kLZ4Compression},
    {"zstd", ROCKSDB_NAMESPACE::kZSTD},
    {"none", ROCKSDB_NAMESPACE::kNoCompression}};

enum class OptionScope : uint8_t { kBoth, kPrimaryOnly };

struct OptionSpec {
  std::string_view name;
  OptionScope scope;
  std::string (*parse)(std::string_view text, CacheOptions* options);
  std::string (*print)(const CacheOptions& options);

  bool AppliesTo(CacheKind kind) const {
    return scope == OptionScope::kBoth || kind == CacheKind::kPrimary;
  }
};

// kPath leads from CacheOptions to the field, through pointers to members.
template <typename Value, auto... kPath>
constexpr OptionSpec Option(std::string_view name,
                            OptionScope scope = OptionScope::kBoth) {
  return {name, scope,
          [](std::string_view text, CacheOptions* options) {
            return Value::Parse(text, &(*options.*....*kPath));
          },
          [](const CacheOptions& options) {
            return Value::Print((options.*....*kPath));
          }};
}

constexpr auto kMemoryField = &CacheOptions::memory;
constexpr OptionScope kPrimaryOnly = OptionScope::kPrimaryOnly;

constexpr OptionSpec kOptionTable[] = {
    Option<SizeValue, &CacheOptions::capacity>("capacity"),
    Option<ChoiceValue<kPolicies>, &CacheOptions::policy>("policy"),
    Option<WindowValue, &CacheOptions::window>("window", kPrimaryOnly),
    Option<ChoiceValue<kNumaModes>, kMemoryField, &MemoryOptions::numa>("numa"),
    Option<NodeListValue, kMemoryField, &MemoryOptions::numa_nodes>(
        "numa_nodes"),
    Option<ChoiceValue<kHugePageModes>, kMemoryField,
           &MemoryOptions::huge_pages>("huge_pages"),
    Option<ChoiceValue<kBooleans>, kMemoryField, &MemoryOptions::core_dump>(
        "core_dump"),
    Option<ChoiceValue<kCharges>, &CacheOptions::metadata_charge>(
        "metadata_charge", kPrimaryOnly),
    Option<ChoiceValue<kBooleans>, &CacheOptions::strict_capacity_limit>(
        "strict_capacity_limit", kPrimaryOnly),
    Option<SeedValue, &CacheOptions::hash_seed>("hash_seed", kPrimaryOnly),
    Option<ChoiceValue<kBooleans>, &CacheOptions::estimate>("estimate",
                                                            kPrimaryOnly),
    Option<TextValue<kMaxCacheNameBytes>, &CacheOptions::name>("name"),
    Option<SizeValue, &CacheOptions::secondary_capacity>("secondary",
                                                         kPrimaryOnly),
    Option<CompressedValue, &CacheOptions::compressed>("compressed",
                                                       kPrimaryOnly),
    Option<ChoiceValue<kCompressions>, &CacheOptions::compression>(
        "compression"),
    Option<TextValue<kMaxUriBytes>, &CacheOptions::snapshot>("snapshot"),
};

Status RefuseOption(const std::string& cause) {
  return Status::InvalidArgument("Talus: " + cause);
}

Status ParseValue(const OptionSpec& spec, std::string_view text,
                  CacheOptions* options) {
  const std::string error = spec.parse(text, options);
  if (error.empty()) return Status::OK();
  return RefuseOption("option " + std::string(spec.name) + ": " + error);
}

std::string AcceptedOptions(CacheKind kind) {
  std::string names;
  for (const OptionSpec& spec : kOptionTable) {
    if (spec.AppliesTo(kind)) {
      names.append(names.empty() ? "" : ", ").append(spec.name);
    }
  }
  return "the options are " + names;
}

const OptionSpec* FindOption(std::string_view name) {
  const std::string key = ToLower(Trim(name));
  for (const OptionSpec& spec : kOptionTable) {
    if (spec.name == key) return &spec;
  }
  return nullptr;
}

bool HasScheme(std::string_view text) {
  return ToLower(Trim(text).substr(0, kUriScheme.size())) == kUriScheme;
}

// In an options string RocksDB would take a URI with '=' or ';' apart, and keep
// its default cache without a word. So such a URI must not work anywhere.
Status RefuseSpelling(std::string uri) {
  std::replace(uri.begin(), uri.end(), '=', ':');
  std::replace(uri.begin(), uri.end(), ';', ',');
  std::replace(uri.begin(), uri.end(), '&', ',');
  std::replace(uri.begin(), uri.end(), '?', ',');
  return RefuseOption("a URI has no '=' or ';'; write " + Quote(uri));
}

struct UriItem {
  std::string name;
  std::string value;
};

// A first item with no name is the capacity, and numbers after a node list
// continue it.
std::vector<UriItem> SplitUriItems(std::string_view text) {
  std::vector<UriItem> items;
  for (size_t start = 0; start < text.size();) {
    const size_t end = std::min(text.find(',', start), text.size());
    const std::string_view item = Trim(text.substr(start, end - start));
    start = end + 1;
    if (item.empty()) continue;
    const size_t colon = item.find(':');
    if (colon != std::string_view::npos) {
      items.push_back({ToLower(Trim(item.substr(0, colon))),
                       std::string(item.substr(colon + 1))});
    } else if (items.empty()) {
      items.push_back({"capacity", std::string(item)});
    } else if (items.back().name == "numa_nodes" &&
               ParseUnsigned(item.substr(0, 1))) {
      items.back().value.append(",").append(item);
    } else {
      items.push_back({ToLower(item), ""});
    }
  }
  return items;
}

}  // namespace

Status SetOption(std::string_view name, std::string_view value, CacheKind kind,
                 CacheOptions* options) {
  if (name.size() + value.size() > kMaxUriBytes) {
    return RefuseOption("option " + Quote(name) + " is longer than " +
                        std::to_string(kMaxUriBytes) + " bytes");
  }
  const OptionSpec* spec = FindOption(name);
  if (spec == nullptr) {
    // RocksDB hands over a URI with '=' in it as a name and a value.
    if (HasScheme(name)) {
      return RefuseSpelling(std::string(name).append("=").append(value));
    }
    return RefuseOption("unknown option " + Quote(Trim(name)) + "; " +
                        AcceptedOptions(kind));
  }
  const std::string key(spec->name);
  if (!spec->AppliesTo(kind)) {
    return RefuseOption("a secondary cache has no option " + key + "; " +
                        AcceptedOptions(kind));
  }
  if (Trim(value).empty()) {
    return RefuseOption("option " + key + " has no value; write " + key +
                        ":VALUE");
  }
  return ParseValue(*spec, Trim(value), options);
}

Status ParseUri(std::string_view uri, CacheKind kind, CacheOptions* options,
                bool* inherit) {
  if (uri.size() > kMaxUriBytes) {
    return RefuseOption("the URI is longer than " +
                        std::to_string(kMaxUriBytes) + " bytes");
  }
  uri = Trim(uri);
  if (!HasScheme(uri)) {
    return RefuseOption(Quote(uri) + " is not a URI such as talus://8G");
  }
  if (uri.find_first_of("=;") != std::string_view::npos) {
    return RefuseSpelling(std::string(uri));
  }

  CacheOptions parsed;
  std::vector<std::string> seen;
  const auto was_seen = [&seen](std::string_view name) {
    return std::find(seen.begin(), seen.end(), name) != seen.end();
  };
  for (const UriItem& item : SplitUriItems(uri.substr(kUriScheme.size()))) {
    if (was_seen(item.name)) {
      return RefuseOption("option " + item.name + " is given twice");
    }
    seen.push_back(item.name);
    if (inherit != nullptr && item.name == "capacity" &&
        ToLower(Trim(item.value)) == kInherit) {
      *inherit = true;
      continue;
    }
    Status status = SetOption(item.name, item.value, kind, &parsed);
    if (!status.ok()) return status;
  }
  if (!was_seen("capacity")) {
    return RefuseOption("the URI has no capacity; start it like talus://8G");
  }
  *options = std::move(parsed);
  return Status::OK();
}

Status ParseCacheString(const std::string& text, CacheKind kind,
                        CacheOptions* options, bool* inherit) {
  if (text.size() > kMaxUriBytes || HasScheme(text) ||
      text.find('=') == std::string::npos) {
    return ParseUri(text, kind, options, inherit);
  }
  std::unordered_map<std::string, std::string> pairs;
  Status status = ROCKSDB_NAMESPACE::StringToMap(text, &pairs);
  if (!status.ok() || pairs.count("id") == 0) {
    return RefuseOption(
        Quote(text) +
        " is neither like talus://8G,numa:off nor like id=talus://8G;numa=off");
  }
  CacheOptions parsed;
  status = ParseUri(WithoutBraces(pairs["id"]), kind, &parsed, inherit);
  pairs.erase("id");
  for (const auto& [name, value] : pairs) {
    if (inherit != nullptr && ToLower(name) == "capacity") *inherit = false;
    if (status.ok())
      status = SetOption(name, WithoutBraces(value), kind, &parsed);
  }
  if (status.ok()) *options = std::move(parsed);
  return status;
}

bool IsOption(std::string_view name, CacheKind kind) {
  const OptionSpec* spec = FindOption(name);
  return spec != nullptr && spec->AppliesTo(kind);
}

Status CheckOptions(const CacheOptions& options, CacheKind kind) {
  CacheOptions scratch;
  for (const OptionSpec& spec : kOptionTable) {
    if (!spec.AppliesTo(kind)) continue;
    Status status = ParseValue(spec, spec.print(options), &scratch);
    if (!status.ok()) return status;
  }
  if (options.window && options.policy == EvictionPolicy::kLru) {
    return RefuseOption("policy:lru has no window; leave one of them out");
  }
  if (!options.memory.numa_nodes.empty() &&
      options.memory.numa == NumaMode::kOff) {
    return RefuseOption("numa:off takes no numa_nodes; leave one of them out");
  }
  if (options.compressed != 0.0 &&
      options.compression == ROCKSDB_NAMESPACE::kNoCompression) {
    return RefuseOption("compressed needs compression:lz4 or compression:zstd");
  }
  if (options.compressed != 0.0 && options.estimate) {
    return RefuseOption(
        "estimate knows nothing of compressed blocks; leave one of them out");
  }
  if (options.secondary_capacity > 0 && options.secondary_cache) {
    return RefuseOption(
        "there is room for one second tier; give secondary or secondary_cache");
  }
  return Status::OK();
}

std::vector<OptionText> ListOptions(const CacheOptions& options,
                                    CacheKind kind) {
  std::vector<OptionText> list;
  for (const OptionSpec& spec : kOptionTable) {
    if (spec.AppliesTo(kind)) list.push_back({spec.name, spec.print(options)});
  }
  return list;
}

std::string FormatUri(const CacheOptions& options, CacheKind kind) {
  CacheOptions defaults;
  defaults.capacity = options.capacity;
  std::string uri = std::string(kUriScheme) + FormatSize(options.capacity);
  for (const OptionSpec& spec : kOptionTable) {
    const std::string value = spec.print(options);
    if (spec.AppliesTo(kind) && value != spec.print(defaults)) {
      uri.append(",").append(spec.name).append(":").append(value);
    }
  }
  return uri;
}

std::string DescribeDifferences(const CacheOptions& held,
                                const CacheOptions& wanted, Compare compare) {
  std::string text;
  const auto add = [&text](std::string_view start) -> std::string& {
    return text.append(text.empty() ? "" : "; ").append(start);
  };
  for (const OptionSpec& spec : kOptionTable) {
    const std::string value = spec.print(wanted);
    if (value == spec.print(held) ||
        (compare == Compare::kStated && value == spec.print({}))) {
      continue;
    }
    add(spec.name).append(":").append(spec.print(held)).append(", not ");
    text.append(spec.name).append(":").append(value);
  }
  if (held.secondary_cache != wanted.secondary_cache) {
    add("another secondary_cache");
  }
  return text;
}

}  // namespace talus
