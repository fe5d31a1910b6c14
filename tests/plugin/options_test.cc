#include "plugin/options.h"

#include <cmath>
#include <map>
#include <utility>
#include <vector>

#include "engine/util/text.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

constexpr CacheKind kPrimary = CacheKind::kPrimary;

CacheOptions Parsed(const std::string& text) {
  CacheOptions options;
  EXPECT_TRUE(Ok(ParseCacheString(text, kPrimary, &options))) << text;
  return options;
}

TEST(SizeTest, ReadsSizesAsPeopleTypeThem) {
  constexpr size_t kGiB = size_t{1} << 30;
  const std::map<std::string, size_t> sizes = {
      {"8G", 8 * kGiB},
      {"8g", 8 * kGiB},
      {"8GB", 8 * kGiB},
      {"8GiB", 8 * kGiB},
      {"8Gi", 8 * kGiB},
      {" 8 gib\r\n", 8 * kGiB},
      {"1.5G", kGiB * 3 / 2},
      {".5k", 512},
      {"0.1G", 107374182},
      {"0", 0},
      {"010", 10},
      {"4096B", 4096},
      {"2.0", 2},
      {"3T", 3072 * kGiB},
      {"18446744073709551615", SIZE_MAX},
      {"15.99999999999999999999999E", SIZE_MAX}};
  for (const auto& [text, bytes] : sizes) {
    std::string error;
    EXPECT_EQ(ParseSize(text, &error), bytes) << text << ": " << error;
    EXPECT_EQ(ParseSize(FormatSize(bytes), &error), bytes);
  }
  EXPECT_EQ(FormatSize(kGiB * 3 / 2), "1536M");
}

TEST(SizeTest, SaysWhyTextIsNoSize) {
  const std::map<std::string, std::vector<std::string>> causes = {
      {"is not a size",
       {"", "G", ".", "-1", "8Q", "8GG", "8 G B", "1.2.3G", "1e9", "0x10",
        "1 000", "nan"}},
      {"is too large", {"16E", "18446744073709551616", "17179869184G"}},
      {"has a fraction and no unit", {"1.5"}}};
  for (const auto& [cause, texts] : causes) {
    for (const std::string& text : texts) {
      std::string error;
      EXPECT_FALSE(ParseSize(text, &error)) << text;
      EXPECT_TRUE(Has(error, Quote(text).append(" ").append(cause)));
    }
  }
}

TEST(OptionsTest, EachOptionReachesItsField) {
  const std::string uri =
      "talus://3M,policy:lru,window:0.25,numa:interleave,numa_nodes:0-2+7,"
      "huge_pages:off,core_dump:false,metadata_charge:none,"
      "strict_capacity_limit:true,hash_seed:17,name:Main,secondary:5M,"
      "compression:zstd,snapshot:/Some dir/a:b";
  const CacheOptions options = Parsed(uri);
  EXPECT_EQ(options.capacity, 3U << 20);
  EXPECT_EQ(options.policy, EvictionPolicy::kLru);
  EXPECT_EQ(options.window, 0.25);
  EXPECT_EQ(options.memory.numa, NumaMode::kInterleave);
  EXPECT_EQ(options.memory.numa_nodes, (std::vector<int>{0, 1, 2, 7}));
  EXPECT_EQ(options.memory.huge_pages, HugePages::kOff);
  EXPECT_FALSE(options.memory.core_dump);
  EXPECT_EQ(options.metadata_charge,
            ROCKSDB_NAMESPACE::kDontChargeCacheMetadata);
  EXPECT_TRUE(options.strict_capacity_limit);
  EXPECT_EQ(options.hash_seed, 17U);
  EXPECT_EQ(options.name, "Main");
  EXPECT_EQ(options.secondary_capacity, 5U << 20);
  EXPECT_EQ(options.compression, ROCKSDB_NAMESPACE::kZSTD);
  EXPECT_EQ(options.snapshot, "/Some dir/a:b");
  EXPECT_EQ(FormatUri(options, kPrimary), uri);
}

TEST(OptionsTest, SpellingsMeanTheSame) {
  const std::map<std::string, std::vector<std::string>> spellings = {
      {"talus://8G,policy:lru",
       {" TALUS:// 8 GB , Policy : LRU ,\n", "talus://policy:lru,capacity:8g",
        "id=talus://8G;policy=lru",
        "{ id = talus://1G; CAPACITY=8G; policy=Lru; }"}},
      {"talus://1G,compressed:0.5", {"talus://1G,compressed:50%"}},
      {"talus://1G,compressed:auto", {"talus://1G, Compressed : AUTO"}},
      {"talus://1G", {"talus://1G,compressed:off", "talus://1G,compressed:0%"}},
      {"talus://1G,window:0.1",
       {"talus://1G,window:10%", "talus://1G,window:.1"}},
      {"talus://1G,numa_nodes:0-1+4,core_dump:false",
       {"talus://1G,numa_nodes:4,0,1,core_dump:off",
        "id=talus://1G;numa_nodes=0-1,4,1;core_dump=0"}},
      {"talus://1G,hash_seed:255", {"talus://1G,hash_seed:0xFF"}},
      {"talus://1G",
       {"talus://1G,window:adaptive,numa_nodes:all,hash_seed:random,"
        "policy:W-TinyLFU,secondary:0"}}};
  for (const auto& [canonical, texts] : spellings) {
    for (const std::string& text : texts) {
      EXPECT_EQ(FormatUri(Parsed(text), kPrimary), canonical) << text;
    }
  }
}

TEST(OptionsTest, ErrorsNameTheCauseAndWhatIsAccepted) {
  const std::vector<std::pair<std::string, std::string>> errors = {
      {"", "not a URI such as talus://8G"},
      {"8G", "not a URI"},
      {"talus://", "no capacity"},
      {"talus://policy:lru", "no capacity"},
      {"talus://8Q", "capacity: '8Q' is not a size; expected bytes"},
      {"talus://99999999999T", "too large"},
      {"talus://1,5G", "unknown option '5g'"},
      {"talus://8G,nmua:off", "'nmua'; the options are capacity, policy,"},
      {"talus://8G,numa:far",
       "'far' is not one of auto, local, interleave, off"},
      {"talus://8G,policy:none", "not one of wtinylfu, lru"},
      {"talus://8G,core_dump:2", "not one of true, false"},
      {"talus://8G,numa", "numa has no value"},
      {"talus://8G,name:", "name has no value"},
      {"talus://8G,capacity:1G", "capacity is given twice"},
      {"talus://8G,window:10", "such as 10% or 0.1"},
      {"talus://8G,compressed:100%", "is not auto, off or a share below 100%"},
      {"talus://8G,compressed:50", "such as 50% or 0.5"},
      {"talus://8G,compressed:true", "compressed: 'true'"},
      {"talus://8G,window:nan", "window: 'nan'"},
      {"talus://8G,numa_nodes:2-1", "numa_nodes: '2-1'"},
      {"talus://8G,numa_nodes:0-99999999999", "from 0 to 1023"},
      {"talus://8G,numa_nodes:0+", "numa_nodes: '0+'"},
      {"talus://8G,hash_seed:-1", "hash_seed: '-1'"},
      {std::string("talus://8G,snapshot:a\0b", 23), "'a\\x00b' has a control"},
      {"talus://8G,name:" + std::string(129, 'n'), "longer than 128"},
      {"talus://8G" + std::string(kMaxUriBytes, ','), "longer than 4096"},
      {"talus://capacity=1G", "write 'talus://capacity:1G'"},
      {"talus://8G;numa=off", "write 'talus://8G,numa:off'"},
      {"talus://8G?numa=off&policy=lru", "'talus://8G,numa:off,policy:lru'"},
      {"capacity=8G", "id=talus://8G;numa=off"},
      {"id=talus://8G;nmua=off", "unknown option 'nmua'"},
      {"id=talus://8G;numa={off", "is neither like"}};
  for (const auto& [text, message] : errors) {
    CacheOptions options;
    options.capacity = 7;
    EXPECT_TRUE(Refused(ParseCacheString(text, kPrimary, &options), message));
    EXPECT_EQ(FormatUri(options, kPrimary), "talus://7") << text;
  }
}

TEST(OptionsTest, ASecondaryCacheHasFewerOptions) {
  CacheOptions options;
  EXPECT_TRUE(Refused(
      ParseUri("talus://1G,secondary:1G", CacheKind::kSecondary, &options),
      "a secondary cache has no option secondary; the options are capacity, "
      "policy, numa,"));
}

TEST(OptionsTest, TypedOptionsAreCheckedLikeParsedOnes) {
  const auto make = [](void (*change)(CacheOptions*)) {
    CacheOptions options;
    change(&options);
    std::shared_ptr<Cache> cache;
    Status status = NewCache(options, &cache);
    EXPECT_EQ(cache, nullptr);
    return status;
  };
  EXPECT_TRUE(Refused(make([](auto* o) { o->window = NAN; }), "window"));
  EXPECT_TRUE(Refused(make([](auto* o) { o->compressed = -1; }), "compressed"));
  EXPECT_TRUE(Refused(make([](auto* o) { o->policy = EvictionPolicy::kNone; }),
                      "not one of wtinylfu, lru"));
  EXPECT_TRUE(Refused(make([](auto* o) {
                        o->memory.numa_nodes = {-1, 0};
                      }),
                      "numa_nodes"));
  EXPECT_TRUE(Refused(make([](auto* o) {
                        o->compression = ROCKSDB_NAMESPACE::kSnappyCompression;
                      }),
                      "not one of lz4, zstd, none"));
  EXPECT_TRUE(Refused(NewCache({}, nullptr), "null"));
}

TEST(OptionsTest, OptionsThatCannotBeMetAreRefused) {
  std::shared_ptr<Cache> cache;
  EXPECT_TRUE(
      Refused(NewCacheFromString("talus://1M,policy:lru,window:1%", &cache),
              "no window"));
  EXPECT_TRUE(Refused(
      NewCacheFromString("talus://1M,compressed:auto,compression:none", &cache),
      "needs compression:lz4"));
  EXPECT_TRUE(Refused(
      NewCacheFromString("talus://1M,compressed:auto,estimate:on", &cache),
      "leave one of them out"));
  EXPECT_TRUE(
      Refused(NewCacheFromString("talus://1M,numa:off,numa_nodes:0", &cache),
              "numa:off"));
  EXPECT_TRUE(Refused(NewCacheFromString("talus://1M,numa_nodes:1023", &cache),
                      "1023"));
}

TEST(VersionTest, OnlyPatchReleasesMayDiffer) {
  EXPECT_TRUE(Ok(CheckRocksDbLibrary()));
  EXPECT_TRUE(SameCacheInterface("9.10.0", "9.10.2"));
  EXPECT_FALSE(SameCacheInterface("9.1.0", "9.10.0"));
  EXPECT_FALSE(SameCacheInterface("9.10.0", "10.10.0"));
  EXPECT_TRUE(SameCacheInterface("8.7.2", "8.7.3"));
  EXPECT_FALSE(SameCacheInterface("8.7.1", "8.7.2"));
}

}  // namespace
}  // namespace talus::test
