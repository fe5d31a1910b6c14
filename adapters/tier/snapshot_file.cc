#include "adapters/tier/snapshot_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <string_view>
#include <system_error>
#include <utility>

#include "engine/util/assert.h"

namespace talus {
namespace {

// Follows the snapshot's name in that of a file being written.
constexpr std::string_view kDraftInfix = ".saving-";
constexpr std::string_view kDraftPattern = "XXXXXX";

class OpenFile {
 public:
  explicit OpenFile(int fd = -1) : fd_(fd) {}
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile() { Reset(-1); }

  void Reset(int fd) {
    if (fd_ >= 0) close(fd_);
    fd_ = fd;
  }
  int fd() const { return fd_; }

 private:
  int fd_;
};

StoreStatus FileFailure(const char* what, int error = errno) {
  return StoreStatus(
      StoreCode::kIoError,
      what + std::string(": ") + std::generic_category().message(error));
}

StoreStatus OpenRegularFile(const std::string& path, int flags, OpenFile* file,
                            struct stat* info) {
  // O_NONBLOCK: opening a pipe would wait for a writer.
  file->Reset(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | flags));
  if (file->fd() < 0 && errno == ENOENT) {
    return StoreStatus(StoreCode::kNotFound, "there is no such file");
  }
  if (file->fd() < 0 || fstat(file->fd(), info) != 0) {
    return FileFailure("cannot open it");
  }
  if (!S_ISREG(info->st_mode)) {
    return StoreStatus(StoreCode::kBadSnapshot, "it is not a regular file");
  }
  return {};
}

SnapshotReader::Source FileSource(int fd) {
  return [fd](char* buffer, size_t size, size_t* got) {
    ssize_t count = 0;
    do {
      count = read(fd, buffer, size);
    } while (count < 0 && errno == EINTR);
    if (count < 0) return FileFailure("cannot read it");
    *got = static_cast<size_t>(count);
    return StoreStatus();
  };
}

SnapshotWriter::Sink FileSink(int fd) {
  return [fd](std::string_view bytes) {
    while (!bytes.empty()) {
      const ssize_t count = write(fd, bytes.data(), bytes.size());
      if (count < 0 && errno != EINTR) return FileFailure("cannot write it");
      if (count > 0) bytes.remove_prefix(static_cast<size_t>(count));
    }
    return StoreStatus();
  };
}

// Whether the file starts like a snapshot, allowing for damage.
bool ResemblesSnapshot(int fd) {
  std::string start(kSnapshotMagic.size(), '\0');
  const ssize_t size = pread(fd, start.data(), start.size(), 0);
  ssize_t wrong = 0;
  for (ssize_t i = 0; i < size; ++i) wrong += start[i] != kSnapshotMagic[i];
  return size >= 0 && wrong <= size / 4;
}

StoreStatus CheckReplaceable(const std::string& path) {
  OpenFile file;
  struct stat info {};
  StoreStatus status = OpenRegularFile(path, 0, &file, &info);
  if (status.code() == StoreCode::kNotFound) return {};
  if (!status.ok()) return status;
  const SnapshotReader reader(FileSource(file.fd()), 0);
  if (reader.status().ok() ? reader.content() == SnapshotContent::kBlocks
                           : ResemblesSnapshot(file.fd())) {
    return {};
  }
  return StoreStatus(StoreCode::kBadSnapshot,
                     "the file there is not a block cache's snapshot, and is "
                     "left alone; remove it or choose another path");
}

// The file that opening `path` would reach or create: the end of its chain of
// symbolic links, which need not exist, in a folder named without links.
StoreStatus FollowLinks(std::filesystem::path* path) {
  namespace fs = std::filesystem;
  constexpr int kMaxLinks = 40;  // As in Linux.
  std::error_code error;
  for (int links = 0; links <= kMaxLinks; ++links) {
    const fs::path folder = fs::canonical(path->parent_path(), error);
    if (error) return FileFailure("cannot reach its folder", error.value());
    *path = folder / path->filename();
    const fs::path next = fs::read_symlink(*path, error);
    if (error == std::errc::invalid_argument ||
        error == std::errc::no_such_file_or_directory) {
      return {};  // It is no link.
    }
    if (error) return FileFailure("cannot follow its link", error.value());
    *path = folder / next;
  }
  return FileFailure("cannot follow its link", ELOOP);
}

// A writer holds an exclusive lock on its draft, so one that can be locked has
// lost its process. The test takes a shared lock, because NFS grants no
// exclusive one to a descriptor that is only open for reading.
void RemoveAbandonedDrafts(const std::filesystem::path& target) {
  const std::string prefix = target.filename().string().append(kDraftInfix);
  std::error_code error;
  for (std::filesystem::directory_iterator it(target.parent_path(), error), end;
       !error && it != end; it.increment(error)) {
    const std::string name = it->path().filename();
    if (name.size() != prefix.size() + kDraftPattern.size() ||
        name.compare(0, prefix.size(), prefix) != 0) {
      continue;
    }
    OpenFile file;
    struct stat info {};
    if (OpenRegularFile(it->path(), O_NOFOLLOW, &file, &info).ok() &&
        flock(file.fd(), LOCK_SH | LOCK_NB) == 0) {
      unlink(it->path().c_str());
    }
  }
}

// The next snapshot. It is removed unless it is published.
class SnapshotDraft {
 public:
  ~SnapshotDraft() {
    if (!path_.empty()) unlink(path_.c_str());
  }

  StoreStatus Create(const std::string& target) {
    // Until it is locked, another writer may take it for abandoned.
    for (;;) {
      std::string path = target;
      path.append(kDraftInfix).append(kDraftPattern);
      const int fd = mkostemp(path.data(), O_CLOEXEC);  // With mode 0600.
      if (fd < 0) return FileFailure("cannot create a file beside it");
      file_.Reset(fd);
      path_ = std::move(path);
      // Where the file system has no locks, no draft looks abandoned either.
      while (flock(fd, LOCK_EX) != 0 && errno == EINTR) {
      }
      // By name: NFS keeps a link to a file that is removed while it is open.
      struct stat info {};
      if (stat(path_.c_str(), &info) == 0) return {};
      if (errno != ENOENT) return FileFailure("cannot write it");
    }
  }

  StoreStatus Publish(const std::filesystem::path& target) {
    if (fsync(fd()) != 0) return FileFailure("cannot write it");
    if (std::rename(path_.c_str(), target.c_str()) != 0) {
      return FileFailure("cannot replace it");
    }
    path_.clear();
    // If this fails, a power cut brings back the old snapshot, which is whole.
    const OpenFile folder(
        open(target.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder.fd() >= 0) fsync(folder.fd());
    return {};
  }

  int fd() const { return file_.fd(); }

 private:
  OpenFile file_;
  std::string path_;
};

}  // namespace

StoreStatus ReadSnapshotFile(
    const std::string& path,
    const std::function<StoreStatus(SnapshotReader::Source)>& read) {
  OpenFile file;
  struct stat info {};
  StoreStatus status = OpenRegularFile(path, 0, &file, &info);
  if (!status.ok()) return status;
  if ((info.st_uid != geteuid() && info.st_uid != 0) ||
      (info.st_mode & S_IWOTH) != 0) {
    return StoreStatus(StoreCode::kBadSnapshot,
                       "another user owns it or may write to it");
  }
  return read(FileSource(file.fd()));
}

StoreStatus ReplaceSnapshotFile(
    const std::string& path,
    const std::function<StoreStatus(SnapshotWriter::Sink)>& write) {
  TALUS_ASSERT(std::filesystem::path(path).is_absolute());
  // The kernel walks the path first, so a link that it refuses to follow, as
  // under fs.protected_symlinks, is not followed here either.
  StoreStatus status = CheckReplaceable(path);
  std::filesystem::path target = path;
  if (status.ok()) status = FollowLinks(&target);
  if (!status.ok()) return status;
  RemoveAbandonedDrafts(target);
  SnapshotDraft draft;
  status = draft.Create(target);
  if (status.ok()) status = write(FileSink(draft.fd()));
  return status.ok() ? draft.Publish(target) : status;
}

}  // namespace talus
