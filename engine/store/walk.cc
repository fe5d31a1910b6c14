#include "engine/store/walk.h"

#include <algorithm>
#include <functional>
#include <new>

namespace talus::store {
namespace {

// Enough for what one step of a scan finds, several times over.
constexpr size_t kMinBatch = 2048;
constexpr size_t kSamplesPerBatch = 128;

size_t BatchSizeFor(const Context& context, WalkOrder order, size_t count) {
  if (order == WalkOrder::kAny) return kMinBatch;
  const size_t affordable = context.usage() / 64 / sizeof(Candidate);
  // Twice the count, since a full batch is cut, and some of it will be gone.
  return std::max(std::min(affordable / 2, count) * 2, kMinBatch);
}

}  // namespace

Walk::Walk(const Context& context, ShardTable* shards, WalkOrder order,
           size_t count)
    : shards_(shards),
      state_(order),
      batch_size_(
          BatchSizeFor(context, order, std::min(count, shards->entries()))),
      view_(shards->InUse()),
      scanned_(view_.size()) {
  batch_.reserve(batch_size_ + ShardWalks::kMaxFoundPerStep);
  if (order != WalkOrder::kAny &&
      std::min(count, shards->entries()) > batch_size_) {
    stride_ = batch_size_ / kSamplesPerBatch;
  }
}

Walk::~Walk() {
  state_.ended = true;
  shards_->ForEachMade(
      [this](Shard& shard, size_t /*level*/) { shard.Leave(&state_); });
}

void Walk::JoinShards() {
  do {
    view_ = shards_->InUse();
    for (Shard& shard : view_) shard.Join(&state_);
    state_.slipped = false;
  } while (view_.layout() != shards_->layout());
}

void Walk::Sample(const Call& call) {
  JoinShards();
  size_t next = 0;
  for (Shard& shard : view_) {
    for (bool more = true; more; batch_.clear()) {
      more = shard.Scan(&state_, 0, call, &batch_);
      for (; next < batch_.size(); next += stride_) {
        sample_.push_back(batch_[next].rank());
      }
      next -= batch_.size();
    }
  }
  std::sort(sample_.begin(), sample_.end(), std::greater<>());
}

// A sample that has gone stale costs time, but never changes the order.
void Walk::BeginPass(const Call& call) {
  if (stride_ != 0 && sample_.empty()) Sample(call);
  JoinShards();
  scanned_ = 0;
  cut_ = false;
  const size_t last = position_ + kSamplesPerBatch * 7 / 8;
  least_ = last < sample_.size() ? sample_[last] : 0;
}

void Walk::KeepTheBest() {
  const auto last =
      batch_.begin() + static_cast<ptrdiff_t>(batch_size_ / 4 * 3);
  std::nth_element(batch_.begin(), last, batch_.end(),
                   [](const Candidate& a, const Candidate& b) {
                     return a.rank() > b.rank();
                   });
  least_ = last->rank() + 1;
  cut_ = true;
  batch_.erase(last + 1, batch_.end());
}

void Walk::Collect(Call* call) {
  while (scanned_ < view_.size()) {
    if (!view_[scanned_].Scan(&state_, least_, *call, &batch_)) ++scanned_;
    if (batch_.size() < batch_size_) continue;
    if (state_.order == WalkOrder::kAny) break;
    KeepTheBest();
  }
  another_pass_ = least_ != 0 || state_.slipped;
  if (state_.order == WalkOrder::kAny) return;
  if (stride_ != 0) {
    position_ +=
        std::max(batch_.size() / stride_, cut_ ? 0 : kSamplesPerBatch / 2);
  }
  std::sort(batch_.begin(), batch_.end(),
            [](const Candidate& a, const Candidate& b) {
              return a.rank() < b.rank();
            });
}

StoreHandle Walk::Next(Call* call, Details* details) {
  for (;;) {
    while (batch_.empty()) {
      if (scanned_ == view_.size()) {
        if (!another_pass_) return {};
        BeginPass(*call);
      }
      Collect(call);
    }
    const uint64_t hash = batch_.back().hash();
    batch_.pop_back();
    StoreHandle entry = shards_->AtHome(hash, call, [&](Shard& shard) {
      return shard.Visit(&state_, hash, call, details);
    });
    if (state_.failed) throw std::bad_alloc();
    if (entry) return entry;
  }
}

}  // namespace talus::store
