// The jobs that go over all of a segment's entries: clearing, draining, handing
// over to other segments, and walks. Each takes the lock for a short turn, so
// entries come, go and move between its turns.

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>

#include "engine/store/segment.h"

namespace talus::store {
namespace {

// The lengths of turns, each of some microseconds.
constexpr size_t kClearedPerTurn = 64;
constexpr size_t kHandedPerTurn = 16;
constexpr size_t kEvacuatedBytesPerTurn = size_t{64} << 10;
// Coming to a new block costs a scan as much as this many entries.
constexpr size_t kEntriesPerSeek = 8;

}  // namespace

void Segment::BeginClear() {
  const Guard guard(lock_);
  log_.CloseLargerThan(0);
  cleared_ = log_.taken();
}

// A cleared entry is dropped where it would be moved, so none escapes the
// cursor.
bool Segment::Clear(Cursor* cursor, Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  bool more = true;
  for (size_t budget = kClearedPerTurn;
       budget > 0 && (more = log_.Seek(cursor));
       budget = SaturatingSub(budget, 1)) {
    if (!IsCleared(cursor->block)) {
      cursor->offset = SIZE_MAX;
      continue;
    }
    log_.ForSomeLive(cursor->block, &cursor->offset, &budget,
                     [&](Ref ref, const Record& record) {
                       lock_.AssertHeld();
                       DropIfStale({ref, record}, call);
                     });
    log_.RetireIfEmpty(cursor->block);
  }
  FitTables(0);
  return more;
}

bool Segment::Evacuate(Ref* block, size_t* copied, const Call& call) {
  const Heap& heap = *context_->arena->heap;
  const size_t most = *copied + kEvacuatedBytesPerTurn;
  GiveWay(call);
  const Guard guard(lock_);
  for (size_t i = 0; i < kScannedPerTurn && *copied < most; ++i) {
    *block = log_.NextBlock(*block);
    if (*block == 0) break;
    if (heap.IsDraining(log_.slot(*block).tag)) {
      *copied += log_.Relocate(*block);
    }
  }
  CommitCost();
  return *block != 0;
}

// The entry keeps its queue, its heat and its marks. False, with nothing
// changed, if the system has no memory.
bool Segment::Hand(const Entry& entry, const SegmentSet& heirs) {
  const uint64_t hash = context_->hash(entry.record.key());
  const size_t size = entry.record.size();
  const Slot& source = log_.slot(entry.ref);
  Segment& heir = HomeIn(heirs, hash);
  TALUS_ASSERT(&heir != this);
  const Guard guard(heir.lock_);
  Ref ref = 0;
  if (Log::IsLarge(entry.ref)) {
    source.block->Acquire();
    ref = heir.log_.Adopt(source.queue, 0, Block::Hold(source.block), size);
  } else {
    ref = heir.log_.Append(source.queue, size);
    if (ref != 0)
      std::memcpy(heir.log_.address(ref), entry.record.start(), size);
  }
  if (ref == 0) return false;
  const Record record = heir.log_.record(ref);
  // The heir's index has the key before this one loses it, so that a get
  // without the lock, which looks here first, finds it in one of them.
  if (!HashIndex::Writer(&heir.index_, hash).Add(ref)) {
    if (!Log::IsLarge(ref)) {
      record.ChangeState([](RecordState* state) { state->live = false; });
    }
    heir.log_.RetireIfEmpty(heir.log_.BlockOf(ref));
    return false;
  }
  heir.entries_ += 1;
  Unindex(hash, entry.ref);
  // In this order, because the two records of a large entry are the same.
  const bool hit = log_.WasHit(entry.ref, entry.record);
  log_.MarkDead(entry.ref, entry.record);
  heir.log_.MarkLive(ref, record, hit);
  heir.NoteExpiry(record.expiry());
  if (!Log::IsLarge(ref)) moved_bytes_ += size;

  for (const auto& marks : heir.walks_) marks->SetVisited(ref, false);
  for (const auto& marks : walks_) {
    const bool visited = marks->Visited(entry.ref);
    if (!visited) marks->walk()->slipped = true;
    if (WalkMarks* const inherited = heir.EnsureMarks(marks->walk())) {
      inherited->SetVisited(ref, visited);
    }
  }
  heir.FitTables(2);
  CommitCost();
  return true;
}

Segment::Progress Segment::HandOver(const SegmentSet& heirs, Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  for (size_t i = 0; i < kHandedPerTurn; ++i) {
    const Ref block = log_.queue(kMain).head != 0 ? log_.queue(kMain).head
                                                  : log_.queue(kWindow).head;
    if (block == 0) {
      TALUS_ASSERT(entries() == 0);
      return TrimLocked() ? Progress::kMore : Progress::kDone;
    }
    log_.Close(block);
    if (log_.slot(block).live > 0) {
      const Ref ref = Log::At(block, log_.slot(block).begin);
      const Entry entry{ref, log_.record(ref)};
      if (entry.record.state().live && !DropIfStale(entry, call) &&
          !Hand(entry, heirs)) {
        return Progress::kNoMemory;
      }
      log_.Skip(block, entry.record.size());
    }
    log_.RetireIfEmpty(block);
  }
  FitTables(kHandedPerTurn);
  return Progress::kMore;
}

WalkMarks* Segment::MarksOf(const WalkState* walk) const {
  for (const auto& marks : walks_) {
    if (marks->walk() == walk) return marks.get();
  }
  return nullptr;
}

// Null if the walk has ended, or has failed for want of memory.
WalkMarks* Segment::EnsureMarks(WalkState* walk) {
  if (WalkMarks* const marks = MarksOf(walk)) return marks;
  if (walk->ended) return nullptr;
  try {
    return walks_.emplace_back(std::make_unique<WalkMarks>(walk, slots()))
        .get();
  } catch (const std::bad_alloc&) {
    walk->failed = true;
    return nullptr;
  }
}

void Segment::Join(WalkState* walk) {
  auto marks = std::make_unique<WalkMarks>(walk, slots());
  const Guard guard(lock_);
  if (MarksOf(walk) == nullptr) walks_.push_back(std::move(marks));
}

void Segment::Leave(const WalkState* walk) {
  std::unique_ptr<WalkMarks> left;  // Freed after the lock is let go.
  const Guard guard(lock_);
  const auto found =
      std::find_if(walks_.begin(), walks_.end(),
                   [walk](const auto& marks) { return marks->walk() == walk; });
  if (found == walks_.end()) return;
  left = std::move(*found);
  walks_.erase(found);
}

uint32_t Segment::RankOf(const Entry& entry, const WalkState& walk) const {
  if (walk.order == WalkOrder::kAny) return 0;
  const uint32_t score = ranking_.Score(entry.record.state(),
                                        log_.WasHit(entry.ref, entry.record));
  return walk.order == WalkOrder::kHottestFirst ? score
                                                : Ranking::kMaxScore - score;
}

// A new key counts as visited, so that writers cannot prolong a walk.
void Segment::TellWalks(Ref from, const Entry& entry, uint64_t hash) {
  for (const auto& marks : walks_) {
    const bool visited = from == 0 || marks->Visited(from);
    marks->SetVisited(entry.ref, visited);
    if (visited || log_.IsBehind(from, marks->cursor) ||
        !log_.IsBehind(entry.ref, marks->cursor)) {
      continue;
    }
    if (marks->overtaken.size() < marks->overtaken.capacity()) {
      marks->overtaken.emplace_back(RankOf(entry, *marks->walk()), hash);
    } else {
      marks->walk()->slipped = true;
    }
  }
}

bool Segment::Scan(const WalkState* walk, uint32_t least, const Call& call,
                   std::vector<Candidate>* found) {
  TALUS_ASSERT(found->capacity() - found->size() >= kMaxFoundPerTurn);
  GiveWay(call);
  const Guard guard(lock_);
  WalkMarks* const marks = MarksOf(walk);
  TALUS_ASSERT(marks != nullptr);
  for (const Candidate& candidate : marks->overtaken) {
    if (candidate.rank() >= least) found->push_back(candidate);
  }
  marks->overtaken.clear();
  marks->overtaken.reserve(WalkMarks::kMaxOvertaken);
  const auto offer = [&](Ref ref, const Record& record) {
    lock_.AssertHeld();
    const Entry entry{ref, record};
    const uint32_t rank = RankOf(entry, *walk);
    if (rank >= least && !marks->Visited(ref) && !record.state().failure &&
        !IsStale(entry, call.now)) {
      found->emplace_back(rank, context_->hash(record.key()));
    }
  };
  Cursor& cursor = marks->cursor;
  for (size_t budget = kScannedPerTurn; budget > 0;
       budget = SaturatingSub(budget, kEntriesPerSeek)) {
    if (!log_.Seek(&cursor)) {
      marks->overtaken = std::vector<Candidate>();
      return false;
    }
    log_.ForSomeLive(cursor.block, &cursor.offset, &budget, offer);
  }
  return true;
}

StoreHandle Segment::Claim(WalkState* walk, uint64_t hash, Call* call,
                           Details* details) {
  Anticipate(hash, typical_size_.get(), true);
  GiveWay(*call);
  const Guard guard(lock_);
  WalkMarks* const marks = EnsureMarks(walk);
  if (marks == nullptr) return {};
  // Keys with one hash have a candidate each, so this one is the best's.
  Entry best;
  index_.Find(hash, [&](Ref ref) {
    lock_.AssertHeld();
    const Entry entry{ref, log_.record(ref)};
    if (!marks->Visited(ref) && !entry.record.state().failure &&
        context_->hash(entry.record.key()) == hash &&
        !IsStale(entry, call->now) &&
        (!best || RankOf(entry, *walk) > RankOf(best, *walk))) {
      best = entry;
    }
    return false;
  });
  if (!best) {
    ConfirmRoute(call);
    return {};
  }
  marks->SetVisited(best.ref, true);
  details->expiry = best.record.expiry();
  return Pin(best);
}

}  // namespace talus::store
