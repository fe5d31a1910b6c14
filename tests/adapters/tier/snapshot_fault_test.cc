// Nothing that befalls a snapshot gives a wrong byte or loses the last good
// one.

#include <rocksdb/env.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <filesystem>
#include <sstream>

#include "engine/store/snapshot_format.h"
#include "engine/util/hash.h"
#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

struct TextLogger : rdb::Logger {
  using rdb::Logger::Logv;
  void Logv(const char* format, va_list arguments) override {
    char line[1000];
    std::vsnprintf(line, sizeof(line), format, arguments);
    text += line;
  }
  std::string text;
};

class SnapshotFaultTest : public TierTest {
 protected:
  static constexpr uint64_t kBlocks = 300;  // They fill several frames.

  SnapshotFaultTest() {
    PutBlocks(Start().get(), 0, kBlocks);
    good_ = ReadWholeFile(path_);
  }

  std::shared_ptr<TalusCache> Start() const {
    return OpenTiered(4 * kMiB, Behind(0, path_));
  }

  void ExpectColdStart(const char* reason) {
    const auto cache = Start();
    EXPECT_EQ(FindBlocks(cache.get(), 0, kBlocks), 0U);
    EXPECT_TRUE(Says(cache->GetPrintableOptions(), reason))
        << cache->GetPrintableOptions();
    const auto log = std::make_shared<TextLogger>();
    cache->ReportProblems(log);
    EXPECT_TRUE(Says(log->text, reason) && Says(log->text, path_.c_str()))
        << log->text;
  }

  // Runs `work` in a process of its own, and exits with its result.
  static pid_t Spawn(const std::function<bool()>& work) {
    const pid_t child = fork();
    if (child == 0) _exit(work() ? 0 : 1);
    return child;
  }
  static int Await(pid_t child, int flags = 0) {
    int status = -1;
    EXPECT_EQ(waitpid(child, &status, flags), child);
    return status;
  }
  // A process that saves other blocks, and raises `signal` well into the file.
  pid_t SaveUntil(int signal) {
    return Spawn([&] {
      const auto cache = Start();
      PutBlocks(cache.get(), 1000, 1000 + kBlocks);
      int left = kBlocks - 10;
      TierBlock::on_save = [&] {
        if (--left == 0) raise(signal);
        return rdb::Status::OK();
      };
      return cache->SaveSnapshot().ok();
    });
  }

  void WriteRecords(SnapshotContent content,
                    const std::vector<SnapshotRecord>& records) {
    std::string bytes;
    SnapshotWriter writer(
        [&](std::string_view part) {
          bytes += part;
          return StoreStatus();
        },
        content, SnapshotCompression::kNone);
    for (const SnapshotRecord& record : records) writer.Add(record);
    ASSERT_TRUE(writer.Finish().ok());
    WriteWholeFile(path_, bytes);
  }

  ptrdiff_t CountFiles() const {
    return std::distance(std::filesystem::directory_iterator(dir_.path()), {});
  }

  std::string good_;
};

TEST_F(SnapshotFaultTest, TheFileIsPrivateWhateverTheUmaskAndTheOldFile) {
  ASSERT_EQ(chmod(path_.c_str(), 0644), 0);
  const mode_t mask = umask(0);
  ReadBlocks(Start().get(), 0, 1);
  umask(mask);
  struct stat info {};
  ASSERT_EQ(stat(path_.c_str(), &info), 0);
  EXPECT_EQ(info.st_mode & 0777, 0600U);
  EXPECT_EQ(CountFiles(), 1);
}

TEST_F(SnapshotFaultTest, AFileThatAnyoneMayWriteIsNotTrusted) {
  ASSERT_EQ(chmod(path_.c_str(), 0666), 0);
  ExpectColdStart("another user");
}

TEST_F(SnapshotFaultTest, AFlippedBitOrALostEndMeansAColdStart) {
  Random random(1);
  for (size_t trial = 0; trial < 30; ++trial) {
    // The header, the last frames, and anywhere.
    const size_t at = trial < 10   ? trial * 3
                      : trial < 20 ? good_.size() - 1 - (trial - 10) * 3
                                   : random.Below(good_.size());
    SCOPED_TRACE(at);
    std::string damaged = good_;
    damaged[at] ^= static_cast<char>(1 << random.Below(8));
    WriteWholeFile(path_, damaged);
    ExpectColdStart("snapshot");
    WriteWholeFile(path_, good_.substr(0, at));
    ExpectColdStart("truncated");
  }
}

TEST_F(SnapshotFaultTest, ADamagedSnapshotIsReplaced) {
  for (const std::string& damaged :
       {std::string(), good_.substr(0, 5), "U" + good_.substr(1)}) {
    WriteWholeFile(path_, damaged);
    EXPECT_EQ(ReadBlocks(Start().get(), 0, 10), 0U);
    EXPECT_EQ(FindBlocks(Start().get(), 0, 10), 10U);
  }
}

TEST_F(SnapshotFaultTest, ANewerFormatOrRocksDbMeansAColdStart) {
  std::string newer = good_;
  newer[8] = kSnapshotVersion + 1;
  const uint64_t checksum = XXH3_64bits_withSeed(newer.data(), 16, 0);
  for (int i = 0; i < 8; ++i) {
    newer[16 + i] = static_cast<char>(checksum >> 8 * i);
  }
  WriteWholeFile(path_, newer);
  ExpectColdStart("format version 2");

  WriteRecords(SnapshotContent::kBlocks, {{"", "", 99001}});
  ExpectColdStart("RocksDB 99.1");
}

TEST_F(SnapshotFaultTest, ARecordThatIsNoBlockMeansAColdStart) {
  BlockCodec codec(SnapshotCompression::kLz4);
  const BlockBytes block = codec.Encode(BytesOf(0), {true});
  const std::string key = BlockKey(0);
  const std::string counter = KeyOfWords(0, 1);
  for (const SnapshotRecord& bad :
       {SnapshotRecord{counter, block.view, 0}, SnapshotRecord{key, "junk", 0},
        SnapshotRecord{key, block.view, UINT64_MAX}}) {
    WriteRecords(SnapshotContent::kBlocks,
                 {{"", "", ROCKSDB_MAJOR * 1000 + ROCKSDB_MINOR},
                  {key, block.view, 0},
                  bad});
    ExpectColdStart("no block");
  }
}

TEST_F(SnapshotFaultTest, ABlockOfAFileWithoutIdentityIsPassedOver) {
  BlockCodec codec(SnapshotCompression::kLz4);
  const BlockBytes block = codec.Encode(BytesOf(0), {true});
  const std::string ambiguous = KeyOfWords(0x481ebabb92d362d9, 1);
  WriteRecords(SnapshotContent::kBlocks,
               {{"", "", ROCKSDB_MAJOR * 1000 + ROCKSDB_MINOR},
                {ambiguous, block.view, 0},
                {BlockKey(0), block.view, 0}});
  const auto cache = Start();
  EXPECT_FALSE(GetBytes(cache.get(), ambiguous));
  EXPECT_EQ(FindBlocks(cache.get(), 0, 1), 1U);
}

TEST_F(SnapshotFaultTest, SomeoneElsesFileIsNeitherLoadedNorReplaced) {
  const auto expect_untouched = [&](const char* reason) {
    const std::string before = ReadWholeFile(path_);
    ExpectColdStart(reason);
    const auto cache = Start();
    PutBlocks(cache.get(), 0, 1);
    EXPECT_TRUE(Says(cache->SaveSnapshot().ToString(), "left alone"));
    testing::internal::CaptureStderr();
    cache->DisownData();
    EXPECT_TRUE(Says(testing::internal::GetCapturedStderr(), "left alone"));
    EXPECT_EQ(ReadWholeFile(path_), before);
  };
  WriteWholeFile(path_, "MANIFEST-000005\n");
  expect_untouched("not a Talus snapshot");
  WriteRecords(SnapshotContent::kEntries, {{"key", "value", 0}});
  expect_untouched("not a block cache's snapshot");
}

TEST_F(SnapshotFaultTest, APipeDoesNotHangTheStart) {
  ASSERT_EQ(unlink(path_.c_str()), 0);
  ASSERT_EQ(mkfifo(path_.c_str(), 0600), 0);
  ExpectColdStart("not a regular file");
}

TEST_F(SnapshotFaultTest, AMissingDirectoryFailsSavesUntilItIsMade) {
  const auto cache = OpenTiered(kMiB, Behind(0, dir_.path() + "/db/snapshot"));
  PutBlocks(cache.get(), 0, 1);
  EXPECT_TRUE(Says(cache->SaveSnapshot().ToString(), "No such file"));
  EXPECT_EQ(cache->GetTierStats().snapshot->failed_saves, 1U);
  EXPECT_EQ(cache->GetTierStats().problems.size(), 1U);
  std::filesystem::create_directory(dir_.path() + "/db");
  EXPECT_TRUE(cache->SaveSnapshot().ok());
  EXPECT_TRUE(cache->GetTierStats().problems.empty());
}

TEST_F(SnapshotFaultTest, ADiskThatFillsKeepsTheOldSnapshot) {
  // A limit on file size fails a write part-way, as a full disk does.
  for (const rlim_t room : {rlim_t{0}, rlim_t{300000}, rlim_t{good_.size()}}) {
    EXPECT_EQ(Await(Spawn([&] {
                const rlimit limit{room, room};
                std::signal(SIGXFSZ, SIG_IGN);
                const auto cache = Start();
                PutBlocks(cache.get(), 1000, 1001);
                setrlimit(RLIMIT_FSIZE, &limit);
                const bool failed =
                    Says(cache->SaveSnapshot().ToString(), "cannot write");
                // The destructor would try again.
                _exit(failed && FindBlocks(cache.get(), 0, 10) == 10 ? 0 : 1);
                return false;
              })),
              0);
    EXPECT_TRUE(ReadWholeFile(path_) == good_);
    EXPECT_EQ(CountFiles(), 1);
  }
}

TEST_F(SnapshotFaultTest, AKillDuringASaveKeepsTheOldSnapshot) {
  const int status = Await(SaveUntil(SIGKILL));
  ASSERT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
  EXPECT_TRUE(ReadWholeFile(path_) == good_);
  EXPECT_EQ(CountFiles(), 2);
  EXPECT_EQ(FindBlocks(Start().get(), 0, kBlocks), kBlocks);
  EXPECT_EQ(CountFiles(), 1) << "the next save removes the leftover";
}

TEST_F(SnapshotFaultTest, OfTwoProcessesTheLastToFinishWins) {
  const pid_t other = SaveUntil(SIGSTOP);
  ASSERT_TRUE(WIFSTOPPED(Await(other, WUNTRACED)));
  EXPECT_EQ(ReadBlocks(Start().get(), 0, 2 * kBlocks), kBlocks);
  EXPECT_EQ(FindBlocks(Start().get(), 0, 2 * kBlocks), 2 * kBlocks);

  ASSERT_EQ(kill(other, SIGCONT), 0);
  EXPECT_EQ(Await(other), 0);
  const auto cache = Start();
  EXPECT_EQ(FindBlocks(cache.get(), 0, 2 * kBlocks), kBlocks);
  EXPECT_EQ(FindBlocks(cache.get(), 1000, 1000 + kBlocks), kBlocks);
  EXPECT_EQ(CountFiles(), 1);
}

}  // namespace
}  // namespace talus::test
