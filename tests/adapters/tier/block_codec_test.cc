#include "adapters/tier/block_codec.h"

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

class BlockCodecTest : public testing::TestWithParam<SnapshotCompression> {
 protected:
  std::string Encode(const std::string& raw, const BlockForm& form = {}) {
    return std::string(codec_.Encode(raw, form).view);
  }
  // With another codec, as after a restart with other options.
  static std::optional<std::string> Decode(const std::string& encoded) {
    BlockForm form;
    BlockBytes raw;
    if (!BlockCodec(SnapshotCompression::kNone).Decode(encoded, &form, &raw)) {
      return std::nullopt;
    }
    return std::string(raw.view);
  }

  BlockCodec codec_{GetParam()};
};

TEST_P(BlockCodecTest, ReturnsWhatItWasGiven) {
  for (const std::string& raw : {std::string(), std::string("x"), BytesOf(1),
                                 Noise(1, 70000), std::string(kMiB, '\0')}) {
    EXPECT_TRUE(Decode(Encode(raw)) == raw) << raw.size() << " bytes";
  }
}

TEST_P(BlockCodecTest, StoresWhatDoesNotShrinkAsItIs) {
  const std::string noise = Noise(1, 4000);
  EXPECT_EQ(Encode(noise).substr(kBlockHeaderBytes), noise);
  EXPECT_EQ(Encode(BytesOf(1)).size() < kTierBlockBytes * 2 / 3,
            GetParam() != SnapshotCompression::kNone);
}

TEST_P(BlockCodecTest, RefusesAWrongLength) {
  const std::string encoded = Encode(BytesOf(1));
  for (const size_t size : {size_t{0}, size_t{7}, encoded.size() - 1}) {
    EXPECT_FALSE(Decode(encoded.substr(0, size))) << size;
  }
  for (const int byte : {0, 4, 5, 6, 7}) {
    std::string changed = encoded;
    changed[byte] ^= 8;
    EXPECT_FALSE(Decode(changed)) << byte;
  }
}

INSTANTIATE_TEST_SUITE_P(Codecs, BlockCodecTest,
                         testing::Values(SnapshotCompression::kNone,
                                         SnapshotCompression::kLz4,
                                         SnapshotCompression::kZstd));

// Snapshots hold this form, so it is fixed.
TEST(BlockHeaderTest, HasTheDocumentedLayout) {
  BlockCodec codec(SnapshotCompression::kLz4);
  EXPECT_EQ(codec.Encode("abc", {true, 4, 2}).view,
            std::string_view("\0\1\4\2\3\0\0\0abc", 11));
  EXPECT_EQ(codec.Encode(std::string(258, 'a'), {}).view.substr(0, 8),
            std::string_view("\1\0\0\0\2\1\0\0", 8));
}

}  // namespace
}  // namespace talus::test
