#include "engine/store/shard_walks.h"

#include <new>

namespace talus::store {

WalkMarks* ShardWalks::MarksOf(const WalkState* walk) const {
  for (const auto& marks : walks_) {
    if (marks->walk() == walk) return marks.get();
  }
  return nullptr;
}

WalkMarks* ShardWalks::Join(WalkState* walk, std::unique_ptr<WalkMarks>* made) {
  if (WalkMarks* const joined = MarksOf(walk)) return joined;
  if (walk->ended) return nullptr;
  try {
    walks_.push_back(made != nullptr
                         ? std::move(*made)
                         : std::make_unique<WalkMarks>(walk, &log_));
    return walks_.back().get();
  } catch (const std::bad_alloc&) {
    walk->failed = true;
    return nullptr;
  }
}

std::unique_ptr<WalkMarks> ShardWalks::Leave(const WalkState* walk) {
  for (auto marks = walks_.begin(); marks != walks_.end(); ++marks) {
    if ((*marks)->walk() != walk) continue;
    std::unique_ptr<WalkMarks> left = std::move(*marks);
    walks_.erase(marks);
    return left;
  }
  return nullptr;
}

// A new key counts as visited, so that writers cannot prolong a walk.
void ShardWalks::Moved(Ref from, const LogEntry& entry, uint64_t hash) {
  for (const auto& marks : walks_) {
    const bool visited = from == 0 || marks->Visited(from);
    marks->SetVisited(entry.ref, visited);
    if (visited || log_.IsBehind(from, marks->cursor) ||
        !log_.IsBehind(entry.ref, marks->cursor)) {
      continue;
    }
    if (marks->overtaken.size() < marks->overtaken.capacity()) {
      marks->overtaken.emplace_back(Rank(entry, *marks->walk()), hash);
    } else {
      marks->walk()->slipped = true;
    }
  }
}

void ShardWalks::Handed(Ref from, ShardWalks* heir, Ref to) const {
  for (const auto& marks : heir->walks_) marks->SetVisited(to, false);
  for (const auto& marks : walks_) {
    const bool visited = marks->Visited(from);
    if (!visited) marks->walk()->slipped = true;
    if (WalkMarks* const inherited = heir->Join(marks->walk())) {
      inherited->SetVisited(to, visited);
    }
  }
}

uint32_t ShardWalks::Rank(const LogEntry& entry, const WalkState& walk) const {
  if (walk.order == WalkOrder::kAny) return 0;
  const uint32_t rank = RankOf(log_.UsageOf(entry), !context_.admission);
  return walk.order == WalkOrder::kHottestFirst ? rank : kMaxRank - rank;
}

bool ShardWalks::Scan(const WalkState* walk, uint32_t least, Time now,
                      std::vector<Candidate>* found) const {
  // Coming to a new block costs as much as this many entries.
  constexpr size_t kEntriesPerSeek = 8;
  WalkMarks* const marks = MarksOf(walk);
  TALUS_ASSERT(marks != nullptr);
  TALUS_ASSERT(found->capacity() - found->size() >= kMaxFoundPerStep);
  for (const Candidate& candidate : marks->overtaken) {
    if (candidate.rank() >= least) found->push_back(candidate);
  }
  marks->overtaken.clear();
  marks->overtaken.reserve(WalkMarks::kMaxOvertaken);
  for (size_t budget = kScannedPerStep; budget > 0;
       budget = SaturatingSub(budget, kEntriesPerSeek)) {
    if (!log_.Seek(&marks->cursor)) {
      marks->overtaken = std::vector<Candidate>();
      return false;
    }
    log_.ForSomeLive(&marks->cursor, &budget, [&](const LogEntry& entry) {
      const uint32_t rank = Rank(entry, *walk);
      if (rank >= least && IsDue(*marks, entry, now)) {
        found->emplace_back(rank, context_.hash(entry.record.key()));
      }
    });
  }
  return true;
}

}  // namespace talus::store
