#include "engine/store/core.h"

#include <algorithm>
#include <string>
#include <utility>

namespace talus::store {
namespace {

// The store whose listener this thread is in. Its events pin evicted chunks, so
// a put from the listener leaves the reclaiming to the call that is waiting.
thread_local const Core* notifying_core = nullptr;

StoreStatus TooLarge(const char* what, size_t size, const char* limit_name,
                     size_t limit) {
  return StoreStatus(StoreCode::kTooLarge,
                     std::string(what) + " of " + std::to_string(size) +
                         " bytes does not fit " + limit_name + " of " +
                         std::to_string(limit));
}

}  // namespace

Core::Core(const StoreOptions& options, std::unique_ptr<Heap> heap)
    : context_(options, std::move(heap)) {
  for (size_t i = 0; i < context_.segments; ++i) {
    segments_.push_back(std::make_unique<Segment>(&context_));
  }
  FitHistory();
}

Time Core::ReadClock() const {
  using std::chrono::milliseconds;
  const milliseconds now =
      context_.options.clock
          ? context_.options.clock()
          : std::chrono::duration_cast<milliseconds>(
                std::chrono::system_clock::now().time_since_epoch());
  return std::min<Time>(now.count(), kNever - 1);
}

Time Core::ExpiryAfter(std::optional<std::chrono::milliseconds> ttl) const {
  const Time span = ttl.value_or(context_.options.default_ttl).count();
  Time expiry = 0;
  if (span == 0) return kNever;
  if (!__builtin_add_overflow(ReadClock(), span, &expiry)) return expiry;
  return span > 0 ? kNever : -kNever;
}

Call Core::NewCall() const {
  Call call;
  call.now = expiring_.load(std::memory_order_relaxed)
                 ? ReadClock()
                 : std::numeric_limits<Time>::min();
  return call;
}

void Core::Deliver(Call* call) {
  if (TALUS_LIKELY(call->events.empty())) return;
  const Core* const outer = std::exchange(notifying_core, this);
  for (const Call::Event& event : call->events) {
    // The change has been made, so the caller must not be told that it failed.
    try {
      context_.options.listener({event.kind, event.entry.key(),
                                 event.entry.value(), event.replaced.value()});
    } catch (...) {
      ++listener_failures_;
    }
  }
  notifying_core = outer;
  call->events.clear();
}

StoreHandle Core::Find(std::string_view key, Access access, Details* details) {
  const uint64_t hash = context_.hash(key);
  Call call = NewCall();
  StoreHandle handle = SegmentOf(hash).Find(key, hash, access, &call, details);
  Deliver(&call);
  return handle;
}

bool Core::Get(std::string_view key, std::string* value) {
  const uint64_t hash = context_.hash(key);
  Call call = NewCall();
  const bool found = SegmentOf(hash).Get(key, hash, &call, value);
  Deliver(&call);
  return found;
}

StoreStatus Core::Validate(const Draft& draft) const {
  const size_t key = draft.key.size();
  const size_t value = draft.value.size();
  const size_t most = context_.options.max_entry_size;
  if (key > Store::kMaxKeySize) {
    return TooLarge("a key", key, "the limit", Store::kMaxKeySize);
  }
  if (value > Store::kMaxValueSize) {
    return TooLarge("a value", value, "the limit", Store::kMaxValueSize);
  }
  if (key + value > context_.addressable.get()) {
    return TooLarge("an entry", key + value, "the capacity",
                    context_.capacity.get());
  }
  if (draft.failure) return {};
  if (most != 0 && key + value > most) {
    return TooLarge("an entry", key + value, "max_entry_size", most);
  }
  const FixedSizes& fixed = context_.fixed;
  if (fixed.key != 0 && (key != fixed.key || value != fixed.value)) {
    return StoreStatus(
        StoreCode::kInvalidArgument,
        "the key and value have " + std::to_string(key) + " and " +
            std::to_string(value) + " bytes, but the fixed sizes are " +
            std::to_string(fixed.key) + " and " + std::to_string(fixed.value));
  }
  return {};
}

StoreCode Core::TryPut(const Write& write, Call* call) {
  if (notifying_core == this &&
      context_.usage() > context_.limit() + context_.limit() / 4) {
    return StoreCode::kFull;
  }
  Segment& home = SegmentOf(write.hash);
  StoreCode code = home.Put(write, call);
  if (code == StoreCode::kFull) {
    for (const auto& segment : segments_) {
      while (code == StoreCode::kFull && expiring_ && segment->Expire(call)) {
        code = home.Put(write, call);
      }
    }
  }
  Settle(&home, call);
  return code;
}

StoreStatus Core::Put(const Draft& draft, const Condition& condition,
                      bool admitted) {
  if (StoreStatus status = Validate(draft); !status.ok()) {
    ++put_failures_;
    return status;
  }
  if (draft.expiry != kNever && !expiring_) expiring_ = true;
  Call call = NewCall();
  const StoreCode code =
      TryPut({draft, context_.hash(draft.key),
              Record::SizeOf(draft, context_.fixed), admitted, condition},
             &call);
  switch (code) {
    case StoreCode::kTooLarge:
      ++put_failures_;
      return TooLarge("with its headers, an entry",
                      draft.key.size() + draft.value.size(), "the capacity",
                      context_.capacity.get());
    case StoreCode::kFull:
      ++put_failures_;
      return StoreStatus(code, "the store is full");
    case StoreCode::kNoMemory:
      ++put_failures_;
      return StoreStatus(code, "the system has no memory for the entry");
    default:
      return StoreStatus(code);
  }
}

StoreCode Core::Remove(std::string_view key, const StoreHandle* current) {
  const uint64_t hash = context_.hash(key);
  Segment& home = SegmentOf(hash);
  Call call = NewCall();
  const StoreCode code = home.Remove(key, hash, current, &call);
  Settle(&home, &call);
  return code;
}

bool Core::Admits(std::string_view key, bool hot) {
  if (context_.limit() == 0) return false;
  if (!context_.history) return true;
  const uint64_t hash = context_.hash(key);
  context_.history->Prefetch(hash);
  Segment& home = SegmentOf(hash);
  Call call = NewCall();
  const bool admits = home.Admits(key, hash, hot ? 2 : 1, &call);
  Settle(&home, &call);
  return admits;
}

bool Core::Visit(const std::vector<ScoredKey>& keys,
                 const EntryVisitor& visitor, size_t* remaining) {
  for (const ScoredKey& scored : keys) {
    Details details;
    const StoreHandle entry = Find(scored.key, Access::kPeek, &details);
    if (!entry || details.failure) continue;
    if (!visitor(entry, details.expiry) || --*remaining == 0) return false;
  }
  return true;
}

// Entries move, so iteration goes by a copy of the keys.
void Core::ForEach(const EntryVisitor& visitor) {
  size_t remaining = SIZE_MAX;
  std::vector<ScoredKey> keys;
  for (const auto& segment : segments_) {
    keys.clear();
    segment->CollectKeys(0, &keys);
    if (!Visit(keys, visitor, &remaining)) return;
  }
}

void Core::ForEachHottest(size_t count, const EntryVisitor& visitor) {
  if (count == 0) return;
  RemoveExpired();
  const auto hotter = [](const ScoredKey& a, const ScoredKey& b) {
    return a.score > b.score;
  };
  std::vector<ScoredKey> keys;
  uint32_t least = 0;
  for (const auto& segment : segments_) {
    segment->CollectKeys(least, &keys);
    if (keys.size() <= count) continue;
    const auto last = keys.begin() + static_cast<ptrdiff_t>(count - 1);
    std::nth_element(keys.begin(), last, keys.end(), hotter);
    least = last->score + 1;
    keys.resize(count);
  }
  std::sort(keys.begin(), keys.end(), hotter);
  Visit(keys, visitor, &count);
}

void Core::Clear() {
  Call call = NewCall();
  for (const auto& segment : segments_) {
    segment->Clear(&call);
    Deliver(&call);
  }
  const std::lock_guard<std::mutex> guard(upkeep_lock_);
  FitHistory();
  BalanceHeap();
}

void Core::RemoveExpired() {
  if (!expiring_) return;
  Call call = NewCall();
  for (const auto& segment : segments_) {
    while (segment->Expire(&call)) Deliver(&call);
  }
}

void Core::SetCapacity(size_t capacity) {
  Call call = NewCall();
  {
    const std::lock_guard<std::mutex> guard(upkeep_lock_);
    context_.SetCapacity(capacity);
    context_.arena->heap->SetCapacity(capacity);
    next_upkeep_.set(0);
    next_balance_ = 0;
  }
  Shed(nullptr, &call);
  {
    const std::lock_guard<std::mutex> guard(upkeep_lock_);
    FitHistory();
    BalanceHeap();
  }
  // The heap may have asked for a larger reserve.
  Shed(nullptr, &call);
}

// Ends every write. Room is made afterwards, so that a put that fails has
// evicted nothing.
void Core::Settle(Segment* home, Call* call) {
  Deliver(call);
  if (TALUS_UNLIKELY(context_.arena->allocated_bytes.load(
                         std::memory_order_relaxed) >= next_upkeep_.get())) {
    Shed(home, call);
    Upkeep();
  }
  Shed(home, call);
}

void Core::Shed(Segment* home, Call* call) {
  const StoreOptions& options = context_.options;
  if (context_.usage() <= context_.LimitLess(options.cleanup_start_free) ||
      notifying_core == this) {
    return;
  }
  const auto excess = [&] {
    return SaturatingSub(context_.usage(),
                         context_.LimitLess(options.cleanup_stop_free));
  };
  // A call pays for about what it found owing, however fast others add to it.
  const auto most =
      static_cast<int64_t>(2 * excess() + 4 * context_.max_weight.get());
  int64_t freed = 0;
  for (size_t step = 1; excess() > 0 && freed <= most; ++step) {
    const bool small = excess() <= 4 * context_.chunk.get();
    const bool progress = ReclaimOnce(small ? home : nullptr, call, &freed);
    Deliver(call);
    if (!progress) return;
    if (step % 128 == 0) {
      // The history must shrink with the entries, or it would displace them.
      const std::unique_lock<std::mutex> guard(upkeep_lock_, std::try_to_lock);
      if (guard.owns_lock()) FitHistory();
    }
  }
}

// A segment pays its own small debts unless it has fallen behind the others,
// which keeps each one's window and main queue in step.
bool Core::ReclaimOnce(Segment* home, Call* call, int64_t* freed) {
  const size_t mean =
      context_.arena->block_bytes.load(std::memory_order_relaxed) /
      segments_.size();
  const bool pays = home != nullptr && home->weight() >= mean - mean / 8;
  if ((pays ? home : Heaviest(*call))->Reclaim(call, freed)) return true;
  return std::any_of(segments_.begin(), segments_.end(), [&](auto& segment) {
    return segment->Reclaim(call, freed);
  });
}

// An overfull window comes first: its entries have yet to earn their place.
Segment* Core::Heaviest(const Call& call) const {
  const auto burden = [&call](const Segment& segment) {
    const size_t spared = &segment == call.home ? call.written_weight : 0;
    return std::make_pair(SaturatingSub(segment.window_excess(), spared),
                          segment.weight());
  };
  return std::max_element(segments_.begin(), segments_.end(),
                          [&](const auto& a, const auto& b) {
                            return burden(*a) < burden(*b);
                          })
      ->get();
}

void Core::Upkeep() {
  const std::unique_lock<std::mutex> guard(upkeep_lock_, std::try_to_lock);
  if (!guard.owns_lock()) return;
  const size_t allocated = context_.arena->allocated_bytes;
  const size_t interval = context_.addressable.get() / 512;
  next_upkeep_.set(allocated + std::clamp<size_t>(interval, 1, 1 << 20));
  FitHistory();
  if (allocated >= next_balance_) {
    next_balance_ = allocated + interval;
    BalanceHeap();
  }
}

// A thirty-second of the entries' bytes, but from 4 to 32 bytes for each.
void Core::FitHistory() {
  if (!context_.history) return;
  const size_t count = entries();
  const size_t bytes = std::max(
      std::clamp(context_.arena->block_bytes / 32, 4 * count, 32 * count),
      context_.page_size / 2);
  while (context_.history->Fit(bytes)) {
  }
  context_.ChargeTables(context_.history->resident_bytes(), 1,
                        &charged_history_);
}

void Core::BalanceHeap() {
  Heap& heap = *context_.arena->heap;
  const Heap::Advice advice =
      heap.Balance(static_cast<int64_t>(context_.addressable.get()) -
                   static_cast<int64_t>(context_.usage()));
  if (context_.evicts()) context_.heap_reserve.set(advice.reserve);
  if (advice.excess == 0 || heap.BeginDrain(advice.excess) == 0) return;
  const size_t before = context_.arena->allocated_bytes;
  for (const auto& segment : segments_) segment->Evacuate();
  heap.EndDrain();
  // Puts must write as much as was copied before the next drain, or sizes that
  // pack badly wherever they go would be copied for ever.
  const size_t copied = context_.arena->allocated_bytes - before;
  next_balance_ += 2 * copied;
}

size_t Core::entries() const {
  size_t count = 0;
  for (const auto& segment : segments_) count += segment->entries();
  return count;
}

StoreStats Core::Stats() const {
  StoreStats stats;
  size_t logged = 0;
  for (const auto& segment : segments_) {
    segment->AddStats(&stats);
    logged += stats.segments.back().bytes;
  }
  for (const Loans::Desk& desk : context_.loans.desks()) {
    stats.hits += desk.hits;
    stats.misses += desk.misses;
  }
  stats.put_failures = put_failures_;
  stats.listener_failures += listener_failures_;
  stats.capacity = context_.capacity.get();
  stats.usage = context_.usage();
  stats.metadata_bytes = context_.metadata_bytes;
  stats.pinned_bytes = SaturatingSub(context_.arena->block_bytes, logged);
  stats.resident_bytes += context_.arena->heap->Stats().resident_bytes;
  if (context_.history) {
    stats.resident_bytes += context_.history->resident_bytes();
  }
  stats.problems = context_.arena->heap->Problems();
  return stats;
}

}  // namespace talus::store
