// A snapshot and its drafts lie where the path points.

#include <fcntl.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <set>

#include "tests/adapters/tier/tier_fixture.h"

// Throughout this program, locks follow the stricter rule of NFS.
extern "C" int flock(int fd, int operation) noexcept {
  const int mode = fcntl(fd, F_GETFL) & O_ACCMODE;
  if (((operation & LOCK_EX) != 0 && mode == O_RDONLY) ||
      ((operation & LOCK_SH) != 0 && mode == O_WRONLY)) {
    errno = EBADF;
    return -1;
  }
  return static_cast<int>(syscall(SYS_flock, fd, operation));
}

namespace talus::test {
namespace {

class SnapshotPathTest : public TierTest {
 protected:
  SnapshotPathTest() {
    std::filesystem::create_directories(root_ / "plain");
    std::filesystem::create_directories(root_ / "vault/inner");
  }

  void Link(const char* from, const std::filesystem::path& to) const {
    std::filesystem::create_symlink(to, root_ / from);
  }

  std::set<std::string> Files() const {
    std::set<std::string> names;
    for (const auto& file :
         std::filesystem::recursive_directory_iterator(root_)) {
      if (!file.is_symlink() && file.is_regular_file()) {
        names.insert(file.path().lexically_relative(root_));
      }
    }
    return names;
  }

  // The first save finds no file at the end of the path, and the second does.
  void ExpectSavesInVault(const char* path) {
    SCOPED_TRACE(path);
    for (const uint64_t known : {0, 10}) {
      const auto cache = OpenTiered(kMiB, Behind(0, root_ / path));
      EXPECT_EQ(ReadBlocks(cache.get(), 0, 10), known);
      std::set<std::string> during;
      TierBlock::on_save = [&] {
        during = Files();
        return rdb::Status::OK();
      };
      EXPECT_TRUE(cache->SaveSnapshot().ok());
      TierBlock::on_save = nullptr;
      during.erase("vault/blocks");
      ASSERT_EQ(during.size(), 1U);
      EXPECT_EQ(during.begin()->find("vault/blocks.saving-"), 0U);
      EXPECT_EQ(Files(), std::set<std::string>{"vault/blocks"});
    }
    std::filesystem::remove(root_ / "vault/blocks");
  }

  void ExpectSaveFails(const char* path, const char* reason) {
    const auto cache = OpenTiered(kMiB, Behind(0, root_ / path));
    PutBlocks(cache.get(), 0, 1);
    testing::internal::CaptureStderr();
    cache->DisownData();
    const std::string said = testing::internal::GetCapturedStderr();
    EXPECT_TRUE(Says(said, reason)) << path << ": " << said;
    EXPECT_TRUE(Files().empty()) << path;
  }

  const std::filesystem::path root_ = dir_.path();
};

TEST_F(SnapshotPathTest, FollowsEveryKindOfLink) {
  Link("plain/absolute", root_ / "vault/blocks");
  Link("plain/relative", "../vault/blocks");
  Link("plain/chained", "relative");
  Link("plain/folder", "../vault");
  // Behind a link, ".." is the parent of the folder that it names.
  Link("plain/deep", "../vault/inner");
  Link("vault/inner/up", "../blocks");
  for (const char* path :
       {"plain/absolute", "plain/relative", "plain/chained",
        "plain/folder/blocks", "plain/deep/up", "plain/deep/../blocks"}) {
    ExpectSavesInVault(path);
  }
}

TEST_F(SnapshotPathTest, ALinkThatLeadsNowhereFailsTheSave) {
  Link("plain/a", "b");
  Link("plain/b", "a");
  ExpectSaveFails("plain/a", "Too many levels of symbolic links");
  ExpectSaveFails("plain/a/blocks", "Too many levels of symbolic links");
  Link("plain/unmounted", "../volume/blocks");
  ExpectSaveFails("plain/unmounted", "cannot reach its folder");
  Link("plain/slash", "../volume/");
  ExpectSaveFails("plain/slash", "cannot reach its folder");
}

TEST_F(SnapshotPathTest, RemovesAbandonedDraftsBehindALinkAndUnderNfsLocks) {
  Link("plain/blocks", "../vault/blocks");
  WriteWholeFile(root_ / "vault/blocks.saving-a1b2c3", "abandoned");
  PutBlocks(OpenTiered(kMiB, Behind(0, root_ / "plain/blocks")).get(), 0, 1);
  EXPECT_EQ(Files(), std::set<std::string>{"vault/blocks"});
}

}  // namespace
}  // namespace talus::test
