#include "bench/load/flags.h"

#include <algorithm>
#include <map>
#include <stdexcept>
#include <thread>

#include "engine/util/text.h"
#include "talus/store.h"

namespace talus::load {
namespace {

struct FlagSpec {
  std::string_view name;
  std::string_view fallback;
  std::string_view meaning;

  bool is_switch() const { return fallback == "false"; }
};

constexpr FlagSpec kFlagSpecs[] = {
    {"-cap", "1G", "capacity, in bytes or as 512M, 8G"},
    {"-d", "60", "seconds to measure"},
    {"-t", "0", "threads; 0 is one for each processor"},
    {"-r", "0.5", "share of reads, 0 to 1"},
    {"-rkd", "uniform(1..10000)", "distribution of the keys read"},
    {"-wkd", "uniform(1..10000)", "distribution of the keys written"},
    {"-vs", "fixed(512)", "distribution of value sizes"},
    {"-wu", "15,5", "warm-up: seconds of work, seconds of sleep"},
    {"-sc", "0", "segments; 0 chooses"},
    {"-z", "0", "entries that the table has room for at first"},
    {"-lf", "0", "the table's load factor; 0 chooses"},
    {"-cs", "0", "chunk size; 0 chooses"},
    {"-fks", "0", "fixed key size, with -fvs"},
    {"-fvs", "0", "fixed value size, with -fks"},
    {"-mes", "0", "maximum entry size; 0 is none"},
    {"-ul", "false", "unlocked, on one thread"},
    {"-unl", "false", "the same as -ul"},
    {"-e", "W_TINY_LFU", "eviction: LRU, W_TINY_LFU or NONE"},
    {"-hm", "XX", "hash: XX, CRC32 or MURMUR3"},
    {"-bh", "false", "print the histogram of probe lengths"},
    {"-kl", "0", "key length; 0 is -fks, or else 8"},
    {"-csv", "", "a file to write the figures to, every ten seconds"},
    {"-h", "false", "print this"},
};

const FlagSpec* SpecOf(std::string_view name) {
  for (const FlagSpec& spec : kFlagSpecs) {
    if (spec.name == name) return &spec;
  }
  return nullptr;
}

// The flags' values as text. Whatever is wrong throws std::invalid_argument.
class FlagValues {
 public:
  explicit FlagValues(const std::vector<std::string_view>& arguments) {
    for (size_t i = 0; i < arguments.size(); ++i) {
      std::string_view name = arguments[i] == "--help" ? "-h" : arguments[i];
      std::optional<std::string_view> value;
      if (const size_t equals = name.find('='); equals != name.npos) {
        value = name.substr(equals + 1);
        name = name.substr(0, equals);
      }
      const FlagSpec* const spec = SpecOf(name);
      if (spec == nullptr) {
        throw std::invalid_argument("unknown flag " + Quote(name) +
                                    "; -h lists the flags");
      }
      const bool followed =
          i + 1 < arguments.size() && SpecOf(arguments[i + 1]) == nullptr &&
          !(spec->is_switch() && arguments[i + 1].substr(0, 1) == "-");
      if (!value && followed) value = arguments[++i];
      if (!value && !spec->is_switch()) Refuse(name, "it needs a value");
      given_[spec->name] = value.value_or("true");
    }
  }

  [[noreturn]] static void Refuse(std::string_view name,
                                  const std::string& why) {
    throw std::invalid_argument(std::string(name) + ": " + why);
  }

  bool Has(std::string_view name) const { return given_.count(name) != 0; }
  std::string_view Text(std::string_view name) const {
    return Trim(Has(name) ? given_.at(name) : SpecOf(name)->fallback);
  }

  bool Switch(std::string_view name) const {
    const std::string text = ToLower(Text(name));
    if (text != "true" && text != "false") {
      Refuse(name, Quote(text) + " is not true or false");
    }
    return text == "true";
  }

  size_t Size(std::string_view name, size_t most = SIZE_MAX) const {
    std::string error;
    const std::optional<size_t> size = ParseSize(Text(name), &error);
    if (!size) Refuse(name, error);
    if (*size > most) Refuse(name, "the most is " + std::to_string(most));
    return *size;
  }

  static double Number(std::string_view name, std::string_view text, int most) {
    const std::optional<double> number = ParseNumber(text);
    if (!number || *number < 0 || *number > most) {
      Refuse(name, Quote(text) + " is not a number from 0 to " +
                       std::to_string(most));
    }
    return *number;
  }
  double Number(std::string_view name, int most) const {
    return Number(name, Text(name), most);
  }

  static Distribution Drawn(std::string_view name, std::string_view text) {
    std::string error;
    const auto distribution = Distribution::Parse(text, &error);
    if (!distribution) Refuse(name, error);
    return *distribution;
  }
  Distribution Drawn(std::string_view name) const {
    return Drawn(name, Text(name));
  }

 private:
  std::map<std::string_view, std::string_view> given_;
};

// The name by which the store was asked to be unlocked, or not to be.
std::string_view UnlockedFlag(const FlagValues& values) {
  if (!values.Has("-unl")) return "-ul";
  if (values.Has("-ul") && values.Switch("-ul") != values.Switch("-unl")) {
    FlagValues::Refuse("-ul", "it contradicts -unl, which is the same flag");
  }
  return "-unl";
}

EvictionPolicy EvictionOf(const FlagValues& values) {
  const std::string name = ToLower(values.Text("-e"));
  if (name == "lru") return EvictionPolicy::kLru;
  if (name == "w_tiny_lfu") return EvictionPolicy::kWTinyLfu;
  if (name == "none") return EvictionPolicy::kNone;
  FlagValues::Refuse(
      "-e", Quote(values.Text("-e")) + " is not LRU, W_TINY_LFU or NONE");
}

StoreOptions StoreOptionsOf(const FlagValues& values) {
  StoreOptions options;
  options.capacity = values.Size("-cap");
  options.segments = values.Size("-sc");
  options.initial_table_size = values.Size("-z");
  if (const double load = values.Number("-lf", 1); load > 0) {
    options.load_factor = load;
  }
  options.chunk_size = values.Size("-cs");
  options.fixed_key_size = values.Size("-fks", Store::kMaxKeySize);
  options.fixed_value_size = values.Size("-fvs", Store::kMaxValueSize);
  options.max_entry_size = values.Size("-mes");
  options.unlocked = values.Switch(UnlockedFlag(values));
  options.eviction = EvictionOf(values);
  const std::string hash = ToLower(values.Text("-hm"));
  if (hash == "crc32" || hash == "crc32c") {
    options.hash = StoreHash::kCrc32c;
  } else if (hash == "murmur3") {
    options.custom_hash = Murmur3;
  } else if (hash != "xx") {
    FlagValues::Refuse(
        "-hm", Quote(values.Text("-hm")) + " is not XX, CRC32 or MURMUR3");
  }
  return options;
}

void ReadEntryShape(const FlagValues& values, Flags* flags) {
  const size_t fixed_key = flags->store.fixed_key_size;
  const size_t fixed_value = flags->store.fixed_value_size;
  flags->read_keys = values.Drawn("-rkd");
  flags->write_keys = values.Drawn("-wkd");
  flags->value_sizes =
      fixed_value == 0 || values.Has("-vs")
          ? values.Drawn("-vs")
          : FlagValues::Drawn("-fvs",
                              "fixed(" + std::to_string(fixed_value) + ")");
  if (flags->value_sizes.max() > Store::kMaxValueSize) {
    FlagValues::Refuse("-vs", "a value can have at most 2 GiB");
  }
  if (fixed_value != 0 && (flags->value_sizes.min() != fixed_value ||
                           flags->value_sizes.max() != fixed_value)) {
    FlagValues::Refuse("-vs", "it gives sizes other than -fvs");
  }
  size_t& length = flags->key_length = values.Size("-kl", Store::kMaxKeySize);
  if (length == 0) length = fixed_key != 0 ? fixed_key : 8;
  if (fixed_key != 0 && length != fixed_key) {
    FlagValues::Refuse("-kl", "it differs from -fks");
  }
  const uint64_t top =
      std::max(flags->read_keys.max(), flags->write_keys.max());
  if (length < 8 && top >> 8 * length != 0) {
    FlagValues::Refuse("-kl", "the key " + std::to_string(top) +
                                  " does not fit this many bytes");
  }
}

Flags FlagsOf(const FlagValues& values) {
  constexpr int kMostSeconds = 100000000;
  Flags flags;
  flags.help = values.Switch("-h");
  if (flags.help) return flags;
  flags.store = StoreOptionsOf(values);
  flags.histogram = values.Switch("-bh");
  flags.csv_path = values.Text("-csv");
  if (values.Has("-csv") && flags.csv_path.empty()) {
    FlagValues::Refuse("-csv", "it needs a file's name");
  }
  flags.read_share = values.Number("-r", 1);
  flags.seconds = values.Number("-d", kMostSeconds);
  if (flags.seconds == 0) FlagValues::Refuse("-d", "it must be above 0");
  const std::string_view warm_up = values.Text("-wu");
  const size_t comma = warm_up.find(',');
  flags.warm_up_seconds =
      FlagValues::Number("-wu", warm_up.substr(0, comma), kMostSeconds);
  if (comma != std::string_view::npos) {
    flags.sleep_seconds =
        FlagValues::Number("-wu", warm_up.substr(comma + 1), kMostSeconds);
  }
  flags.threads = values.Size("-t", 4096);
  if (flags.store.unlocked && flags.threads > 1) {
    FlagValues::Refuse(UnlockedFlag(values),
                       "an unlocked store allows only -t 1");
  }
  if (flags.threads == 0) {
    flags.threads = flags.store.unlocked
                        ? 1
                        : std::max(1U, std::thread::hardware_concurrency());
  }
  ReadEntryShape(values, &flags);
  return flags;
}

constexpr uint64_t RotateLeft(uint64_t word, int bits) {
  return word << bits | word >> (64 - bits);
}

// Up to eight bytes from `offset`, little-endian.
uint64_t WordAt(std::string_view bytes, size_t offset) {
  uint64_t word = 0;
  for (size_t i = offset; i < std::min(offset + 8, bytes.size()); ++i) {
    word |= uint64_t{static_cast<uint8_t>(bytes[i])} << 8 * (i - offset);
  }
  return word;
}

constexpr uint64_t Avalanche(uint64_t word) {
  word = (word ^ word >> 33) * 0xff51afd7ed558ccd;
  word = (word ^ word >> 33) * 0xc4ceb9fe1a85ec53;
  return word ^ word >> 33;
}

}  // namespace

std::optional<Flags> ParseFlags(const std::vector<std::string_view>& arguments,
                                std::string* error) {
  try {
    return FlagsOf(FlagValues(arguments));
  } catch (const std::invalid_argument& fault) {
    *error = fault.what();
    return std::nullopt;
  }
}

std::string Usage() {
  std::string text = "Usage: talus_load [FLAG VALUE]...\n\n";
  for (const FlagSpec& spec : kFlagSpecs) {
    text.append("  ").append(spec.name).append(6 - spec.name.size(), ' ');
    text.append(spec.meaning);
    if (!spec.is_switch() && spec.fallback != "0" && !spec.fallback.empty()) {
      text.append(" [").append(spec.fallback).append("]");
    }
    text += '\n';
  }
  return text + R"(
Distributions, in any letter case; numbers may end in k, m or b:
  fixed(v)  uniform(a..b)  exp(a..b)
  extreme(a..b,shape)                                also extr, weibull
  qextreme(a..b,shape,quanta)                        also qextr
  gaussian(a..b,stdvrng)  gaussian(a..b,mean,stdev)  also gauss, normal, norm
A leading ~ inverts: ~exp(1..10) gives 10 most often.
)";
}

uint64_t Murmur3(std::string_view key) noexcept {
  constexpr uint64_t kFirst = 0x87c37b91114253d5;
  constexpr uint64_t kSecond = 0x4cf5ad432745937f;
  uint64_t low = 0;
  uint64_t high = 0;
  for (size_t offset = 0; offset < key.size(); offset += 16) {
    const bool whole = offset + 16 <= key.size();
    low ^= RotateLeft(WordAt(key, offset) * kFirst, 31) * kSecond;
    if (whole) low = (RotateLeft(low, 27) + high) * 5 + 0x52dce729;
    high ^= RotateLeft(WordAt(key, offset + 8) * kSecond, 33) * kFirst;
    if (whole) high = (RotateLeft(high, 31) + low) * 5 + 0x38495ab5;
  }
  low ^= key.size();
  high ^= key.size();
  low += high;
  return Avalanche(low) + Avalanche(high + low);
}

}  // namespace talus::load
