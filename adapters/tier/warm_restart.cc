#include "adapters/tier/warm_restart.h"

#include <algorithm>
#include <cstdio>
#include <filesystem>
#include <new>
#include <system_error>
#include <utility>

#include "adapters/tier/snapshot_file.h"
#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/text.h"

namespace talus {
namespace {

// Short enough for a string to hold without allocating.
StoreStatus NoMemoryForSnapshot() {
  return StoreStatus(StoreCode::kNoMemory, "out of memory");
}

}  // namespace

WarmRestart::Status WarmRestart::ResolvePath(std::string* path) {
  if (path->empty()) return Status::OK();
  std::error_code error;
  const std::filesystem::path full = std::filesystem::absolute(*path, error);
  if (error || path->find('\0') != std::string::npos || !full.has_filename() ||
      std::filesystem::is_directory(full, error)) {
    return Status::InvalidArgument("Talus: option snapshot: " + Quote(*path) +
                                   " is not the path of a file");
  }
  *path = full;
  return Status::OK();
}

WarmRestart::WarmRestart(std::string path, BlockStore* blocks,
                         BlockCache* primary)
    : path_(std::move(path)),
      blocks_(blocks),
      primary_(primary),
      used_(path_.empty()),
      loan_(primary, blocks) {}

void WarmRestart::BeginFirstUse() {
  const LockGuard guard(load_mutex_);
  Load();
  used_.store(true, std::memory_order_release);
}

void WarmRestart::Load() {
  if (std::exchange(loaded_, true)) return;
  TALUS_ASSERT(!path_.empty() && !used_.load());
  loan_.Begin();
  StoreStatus status;
  try {
    status = ReadSnapshotFile(path_, [&](SnapshotReader::Source source) {
      return ReadBlockSnapshot(std::move(source), blocks_, primary_);
    });
  } catch (const std::bad_alloc&) {
    status = NoMemoryForSnapshot();
  }
  if (!status.ok()) blocks_->store().Clear();
  const size_t count = blocks_->store().size();
  loan_.Loaded();

  const LockGuard guard(mutex_);
  load_status_ = std::move(status);
  stats_.loaded_blocks = count;
}

StoreStatus WarmRestart::Write(uint64_t* count) {
  std::error_code error;
  const bool exists = std::filesystem::exists(path_, error);
  if (exists && !used_.load(std::memory_order_acquire)) {
    return StoreStatus(StoreCode::kNotFound);
  }
  return ReplaceSnapshotFile(path_, [&](SnapshotWriter::Sink sink) {
    StoreStatus status =
        WriteBlockSnapshot(primary_, blocks_, std::move(sink), count);
    return status.ok() && *count == 0 && exists
               ? StoreStatus(StoreCode::kNotFound)
               : status;
  });
}

WarmRestart::Status WarmRestart::Save() {
  try {
    if (path_.empty()) return NoSnapshot();
    uint64_t count = 0;
    StoreStatus status;
    try {
      status = Write(&count);
    } catch (const std::bad_alloc&) {
      status = NoMemoryForSnapshot();
    }
    if (status.code() == StoreCode::kNotFound) return Status::OK();

    const LockGuard guard(mutex_);
    save_status_ = std::move(status);
    if (!save_status_.ok()) {
      ++stats_.failed_saves;
      return Status::IOError("Talus: the snapshot " + path_ + " was not saved",
                             save_status_.message());
    }
    ++stats_.saves;
    stats_.saved_blocks = count;
    return Status::OK();
  } catch (const std::bad_alloc&) {
    return Status::MemoryLimit();
  }
}

void WarmRestart::SaveAtShutdown() {
  if (path_.empty() || !used_.load(std::memory_order_acquire) ||
      shut_down_.exchange(true)) {
    return;
  }
  const Status status = Save();
  if (!status.ok() && status.getState() != nullptr) {
    std::fprintf(stderr, "%s\n", status.getState());
  }
}

void WarmRestart::AddStats(TierStats* stats) {
  if (path_.empty()) return;
  if (load_mutex_.try_lock()) {
    const LockGuard loading(load_mutex_, std::adopt_lock);
    Load();
  }
  const LockGuard guard(mutex_);
  stats->snapshot = stats_;
  stats->snapshot->waiting_bytes =
      std::min(SaturatingSub(blocks_->loan(),
                             primary_ != nullptr ? primary_->lent() : 0),
               SaturatingSub(blocks_->store().usage(), blocks_->capacity()));
  if (!load_status_.ok() && load_status_.code() != StoreCode::kNotFound) {
    stats->problems.push_back("the snapshot " + path_ +
                              " was not loaded: " + load_status_.message());
  }
  if (!save_status_.ok()) {
    stats->problems.push_back("the snapshot " + path_ +
                              " was not saved: " + save_status_.message());
  }
}

std::string WarmRestart::Describe() {
  if (path_.empty()) return {};
  const LockGuard loading(load_mutex_);
  Load();
  const LockGuard guard(mutex_);
  return "    snapshot_start : " +
         (load_status_.ok()
              ? "warm, " + std::to_string(stats_.loaded_blocks) + " blocks"
              : "cold, because " + load_status_.message()) +
         "\n";
}

}  // namespace talus
