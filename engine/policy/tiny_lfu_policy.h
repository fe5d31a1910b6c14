#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "engine/policy/clocked_policy.h"
#include "engine/policy/file_table.h"
#include "engine/policy/history.h"

namespace talus {

// The part of W-TinyLFU that its lanes share.
class TinyLfuPolicy final : public ClockedPolicy {
 public:
  TinyLfuPolicy(const PolicyOptions& options, const EntryPool* entries,
                const PageSource* pages);

  std::unique_ptr<PolicyLane> NewLane() override;
  bool Touch(Entry* entry, bool repeat) override;
  void Prefetch(uint64_t hash) const override { history_.Prefetch(hash); }
  void Foresee(uint64_t hash, int worth) override {
    history_.Raise(hash, FrequencyOf(worth), clock().now());
  }
  bool Fit(size_t capacity, size_t entries, size_t lanes) override;
  size_t resident_bytes() const override;

  uint64_t hash_seed() const { return hash_seed_; }
  // Above this weight an entry has had to pass AdmitsLarge.
  size_t large_weight() const { return large_weight_.get(); }
  History& history() { return history_; }
  FileTable& files() { return files_; }

 private:
  const uint64_t hash_seed_;
  Relaxed<size_t> large_weight_;
  FileTable files_;
  History history_;
};

}  // namespace talus
