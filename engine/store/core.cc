#include "engine/store/core.h"

#include <algorithm>
#include <string>
#include <utility>

#include "engine/store/walk.h"

namespace talus::store {
namespace {

// The store whose listener this thread is in, and the call that is waiting for
// it. That call's events pin evicted chunks, so a write from the listener
// leaves the reclaiming to that call.
struct Notifying {
  const Core* core = nullptr;
  Call* call = nullptr;
};
thread_local Notifying notifying;

// What a write evicts of the store's excess, beyond a chunk and twice what it
// allocated: enough for the pages by which it can grow the tables.
constexpr size_t kExcessPerWrite = size_t{64} << 10;

// Writes reclaim ahead within this many chunks of the limit, if a chunk holds
// at least kManyEntries of their size.
constexpr size_t kChunksAhead = 8;
constexpr size_t kManyEntries = 64;
constexpr size_t kRequeuesAhead = 16;

// A change of capacity takes a step of handing over entries, and of draining,
// for each this many bytes of it, and so costs in proportion to itself.
constexpr size_t kResizedPerStep = 512;
constexpr size_t kMinResizeSteps = 64;

StoreStatus TooLarge(const char* what, size_t size, const char* limit_name,
                     size_t limit) {
  return StoreStatus(StoreCode::kTooLarge,
                     std::string(what) + " of " + std::to_string(size) +
                         " bytes does not fit " + limit_name + " of " +
                         std::to_string(limit));
}

}  // namespace

Core::Core(const StoreOptions& options, std::unique_ptr<Heap> heap)
    : context_(options, std::move(heap)),
      shards_(&context_),
      upkeep_(&context_, &shards_) {}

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

Call Core::NewBulkCall() const {
  Call call = NewCall();
  call.bulk = true;
  return call;
}

void Core::TellListener(Call* call) {
  const Notifying outer = notifying;
  if (outer.core != this) notifying = {this, call};
  for (const Call::Event& event : call->events) {
    // The change has been made, so the caller must not be told that it failed.
    try {
      context_.options.listener({event.kind, event.entry.key(),
                                 event.entry.value(), event.replaced.value()});
    } catch (...) {
      ++listener_failures_;
    }
  }
  notifying = outer;
  call->events.clear();
}

StoreHandle Core::Find(std::string_view key, Access access, Details* details) {
  const uint64_t hash = context_.hash(key);
  Call call = NewCall();
  StoreHandle handle = shards_.AtHome(hash, &call, [&](Shard& shard) {
    return shard.Find(key, hash, access, &call, details);
  });
  Conclude(&call);
  return handle;
}

bool Core::Get(std::string_view key, std::string* value) {
  const uint64_t hash = context_.hash(key);
  Call call = NewCall();
  const bool found =
      shards_.AtHome(hash, &call, [key, hash, &call, value](Shard& shard) {
        return shard.Get(key, hash, &call, value);
      });
  Conclude(&call);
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
  if (notifying.core == this &&
      context_.usage() > context_.limit() + context_.limit() / 4) {
    return StoreCode::kFull;
  }
  Shard* home = nullptr;
  const auto put = [&](Shard& shard) {
    home = &shard;
    return shard.Put(write, call);
  };
  StoreCode code = shards_.AtHome(write.hash, call, put);
  if (code == StoreCode::kFull && expiring_) {
    for (Shard& shard : shards_.InUse()) {
      while (code == StoreCode::kFull && shard.Expire(call)) {
        code = shards_.AtHome(write.hash, call, put);
      }
    }
  }
  // A snapshot's load goes on until the store is full, and must evict nothing.
  if (code == StoreCode::kOk && !write.arrival.restored) {
    ReclaimAhead(home, write.size, call);
  }
  FinishWrite(home, write.size, call);
  return code;
}

StoreStatus Core::Put(const Draft& draft, const Condition& condition,
                      const Arrival& arrival) {
  if (StoreStatus status = Validate(draft); !status.ok()) {
    ++put_failures_;
    return status;
  }
  if (draft.expiry != kNever && !expiring_) expiring_ = true;
  Call call = NewCall();
  const StoreCode code =
      TryPut({draft, context_.hash(draft.key),
              Record::SizeOf(draft, context_.fixed), arrival, condition},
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
  Shard* home = nullptr;
  Call call = NewCall();
  const StoreCode code = shards_.AtHome(hash, &call, [&](Shard& shard) {
    home = &shard;
    return shard.Remove(key, hash, current, &call);
  });
  FinishWrite(home, 0, &call);
  return code;
}

bool Core::Admits(std::string_view key, bool hot) {
  if (context_.limit() == 0) return false;
  if (!context_.admission) return true;
  const uint64_t hash = context_.hash(key);
  context_.admission->history().Prefetch(hash);
  Shard* home = nullptr;
  Call call = NewCall();
  const bool admits = shards_.AtHome(hash, &call, [&](Shard& shard) {
    home = &shard;
    return shard.Admits(key, hash, hot, &call);
  });
  FinishWrite(home, 0, &call);
  return admits;
}

void Core::ForEach(WalkOrder order, size_t count, const EntryVisitor& visitor) {
  Walk walk(context_, &shards_, order, count);
  for (; count > 0; --count) {
    Call call = NewBulkCall();
    Details details;
    const StoreHandle entry = walk.Next(&call, &details);
    Conclude(&call);
    if (!entry || !visitor(entry, details.expiry)) return;
  }
}

void Core::Clear() {
  Call call = NewBulkCall();
  // Entries are handed over only to shards that come later in the view, and
  // cleared ones are not handed over at all.
  ShardTable::View view = shards_.InUse();
  do {
    view = shards_.InUse();
    for (Shard& shard : view) shard.BeginClear();
  } while (view.layout() != shards_.layout());
  for (Shard& shard : view) {
    Cursor cursor;
    for (bool more = true; more; Deliver(&call)) {
      more = shard.Clear(&cursor, &call);
    }
  }
  TrimShards();
  upkeep_.Fit();
  while (shards_.HandOver(&call)) Deliver(&call);
  Deliver(&call);
  FollowListenersResize(&call);
  upkeep_.TrimHeap(SIZE_MAX, call);
}

void Core::TrimShards() {
  for (Shard& shard : shards_.InUse()) {
    while (shard.Trim()) {
    }
  }
}

void Core::RemoveExpired() {
  if (!expiring_) return;
  Call call = NewBulkCall();
  for (Layout swept; swept != shards_.layout();) {
    const ShardTable::View view = shards_.InUse();
    for (Shard& shard : view) {
      while (shard.Expire(&call)) Deliver(&call);
    }
    swept = view.layout();
  }
  FollowListenersResize(&call);
}

void Core::SetCapacity(size_t capacity) {
  Call call = NewBulkCall();
  // Before the capacity falls, so that no write starts to evict the excess that
  // this call is about to.
  ++shrinkers_;
  const size_t before = upkeep_.SetCapacity(capacity);
  if (notifying.core == this) {
    notifying.call->resized = true;
  } else {
    Resize(std::max(before, capacity) - std::min(before, capacity), &call);
    FollowListenersResize(&call);
  }
  --shrinkers_;
}

void Core::Resize(size_t change, Call* call) {
  const size_t steps = kMinResizeSteps + change / kResizedPerStep;
  const bool far = change >= context_.capacity.get() / 8;
  size_t handovers = steps;
  // The second round is for the reserve that the heap asks for after the first.
  for (const bool first : {true, false}) {
    // Bounds the eviction by the excess found now, so that a listener that puts
    // entries back cannot keep the loop going.
    auto owed = static_cast<int64_t>(
        Overfull() ? 2 * Excess() + 4 * context_.max_weight.get() : 0);
    // Tables and chunks must shrink with the entries, or they would displace
    // them, so it evicts an eighth of the excess at a time.
    for (bool more = true; more;) {
      upkeep_.Fit();
      for (; handovers > 0 && shards_.HandOver(call); --handovers) {
        Deliver(call);
      }
      Deliver(call);
      if (far) TrimShards();
      const int64_t freed =
          owed > 0 ? Shed(nullptr, Excess() / 8 + 1, call) : 0;
      owed -= freed;
      more = freed > 0;
    }
    if (first) upkeep_.TrimHeap(steps, *call);
  }
}

void Core::FollowListenersResize(Call* call) {
  while (std::exchange(call->resized, false)) {
    const size_t capacity = context_.capacity.get();
    call->bulk = true;
    ++shrinkers_;
    Resize(context_.usage(), call);
    --shrinkers_;
    if (context_.capacity.get() >= capacity) return;
  }
}

bool Core::Overfull() const {
  return context_.usage() >
         context_.LimitLess(context_.options.cleanup_start_free);
}

size_t Core::Excess() const {
  return SaturatingSub(context_.usage(),
                       context_.LimitLess(context_.options.cleanup_stop_free));
}

void Core::FinishWrite(Shard* home, size_t written, Call* call) {
  Deliver(call);
  PayForWrite(home, call);
  if (TALUS_UNLIKELY(upkeep_.due())) {
    upkeep_.TakeShare(written, shrinkers_ > 0, *call);
    PayForWrite(home, call);
  }
  if (TALUS_UNLIKELY(call->resized)) FollowListenersResize(call);
}

void Core::ReclaimAhead(Shard* home, size_t written, Call* call) {
  const StoreOptions& options = context_.options;
  const size_t chunk = context_.chunk.get();
  const size_t margin =
      std::min(kChunksAhead * chunk, context_.addressable.get() / 256);
  if (context_.usage() + margin <=
          context_.LimitLess(options.cleanup_start_free) ||
      written * kManyEntries > chunk || !context_.evicts() ||
      options.cleanup_stop_free > options.cleanup_start_free ||
      notifying.core == this ||
      shrinkers_.load(std::memory_order_relaxed) > 0) {
    return;
  }
  int64_t freed = 0;
  call->requeues_left = kRequeuesAhead;
  ReclaimOnce(home, call, &freed);
  call->requeues_left = SIZE_MAX;
}

void Core::PayForWrite(Shard* home, Call* call) {
  if (!Overfull()) return;
  if (notifying.core == this) {
    notifying.call->allocated += std::exchange(call->allocated, 0);
    return;
  }
  const StoreOptions& options = context_.options;
  const size_t allocated = std::exchange(call->allocated, 0);
  if (shrinkers_.load(std::memory_order_relaxed) > 0) {
    Shed(home, allocated, call);
  } else if (options.cleanup_stop_free > options.cleanup_start_free) {
    Shed(home, 2 * Excess(), call);
  } else {
    Shed(home, 2 * allocated + context_.chunk.get() + kExcessPerWrite, call);
  }
}

int64_t Core::Shed(Shard* home, size_t most, Call* call) {
  int64_t freed = 0;
  for (size_t excess = Excess();
       excess > 0 && freed < static_cast<int64_t>(most); excess = Excess()) {
    const bool small = excess <= 4 * context_.chunk.get();
    const bool progress = ReclaimOnce(small ? home : nullptr, call, &freed);
    Deliver(call);
    if (!progress) break;
    // The next write goes on with a long search, unless that would overrun the
    // capacity itself.
    if (call->paused && !call->bulk &&
        (context_.usage() <= context_.addressable.get() || shrinkers_ > 0)) {
      break;
    }
  }
  return freed;
}

// The written shard evicts for itself unless it is an eighth lighter than the
// mean, which keeps its window and main queue in proportion. Otherwise the
// shard with the most overfull window evicts, since those entries have not been
// admitted yet, or failing that the heaviest.
bool Core::ReclaimOnce(Shard* home, Call* call, int64_t* freed) {
  const ShardTable::View view = shards_.InUse();
  const size_t mean =
      context_.memory->block_bytes.load(std::memory_order_relaxed) /
      view.size();
  Shard* payer = home;
  if (home == nullptr || home->weight() < mean - mean / 8) {
    const auto burden = [call](const Shard& shard) {
      return std::make_pair(shard.WindowExcess(*call), shard.weight());
    };
    payer = &view[0];
    for (Shard& shard : view) {
      if (burden(*payer) < burden(shard)) payer = &shard;
    }
  }
  if (payer->Reclaim(call, freed)) return true;
  for (Shard& shard : view) {
    if (shard.Reclaim(call, freed)) return true;
  }
  return false;
}

StoreStats Core::Stats() const {
  StoreStats stats;
  const Layout layout = shards_.layout();
  shards_.ForEachMade([&](Shard& shard, size_t level) {
    shard.AddStats(&stats, level == layout.level() || level == layout.former());
  });
  size_t logged = 0;
  for (const StoreStats::Segment& shard : stats.segments) {
    logged += shard.bytes;
  }
  for (const Hazards::Slot& slot : context_.hazards.slots()) {
    stats.hits += slot.hits;
    stats.misses += slot.misses;
  }
  stats.put_failures = put_failures_;
  stats.listener_failures += listener_failures_;
  stats.capacity = context_.capacity.get();
  stats.usage = context_.usage();
  stats.metadata_bytes = context_.metadata_bytes;
  stats.pinned_bytes = SaturatingSub(context_.memory->block_bytes, logged);
  stats.resident_bytes += context_.memory->heap->Stats().resident_bytes;
  if (context_.admission) {
    stats.resident_bytes += context_.admission->history().resident_bytes();
  }
  stats.problems = context_.memory->heap->Problems();
  return stats;
}

}  // namespace talus::store
