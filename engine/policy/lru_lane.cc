#include "engine/policy/lru_lane.h"

#include <array>

#include "engine/policy/recency_list.h"

namespace talus {
namespace {

class LruLane final : public PolicyLane {
 public:
  explicit LruLane(Policy* policy)
      : policy_(policy),
        pool_(*policy->entries()),
        lists_{{{&pool_, 1}, {&pool_, 2}, {&pool_, 3}}} {}

  void Add(EntryId id, uint64_t /*hash*/) override {
    Entry& entry = pool_[id];
    const Tick now = policy_->clock().now();
    entry.policy.heat.set(Heat::New(1, now).word());
    entry.policy.flags = 0;
    ListFor(entry.priority()).PushBack(id, now);
    policy_->CountInsert(entry.weight(), &tally_);
  }

  EntryId Victim(size_t /*incoming*/) override {
    const Tick now = policy_->clock().now();
    int steps = kVictimSteps;
    EntryId victim = kNoEntry;
    int victim_idle = 0;
    for (const Priority priority :
         {Priority::kBottom, Priority::kLow, Priority::kHigh}) {
      RecencyList& list = ListFor(priority);
      if (list.empty()) continue;
      const EntryId id = list.Oldest(now, &steps);
      const int idle = Age(HeatOf(pool_[id]).last_access(), now) -
                       Grace(priority) * kLruGrace;
      if (victim == kNoEntry || idle > victim_idle) {
        victim = id;
        victim_idle = idle;
      }
    }
    if (victim == kNoEntry) return kNoEntry;
    RecencyList& list = ListFor(pool_[victim].priority());
    list.Remove(victim);
    if (!list.empty()) PrefetchForWrite(&pool_[list.front()]);
    return victim;
  }

  void Restore(EntryId id) override {
    ListFor(pool_[id].priority()).PushBack(id, policy_->clock().now());
  }

  void Remove(EntryId id) override { ListFor(pool_[id].priority()).Remove(id); }

  void Replace(EntryId from, EntryId to) override {
    ListFor(pool_[from].priority()).Replace(from, to);
  }

  size_t weight() const override {
    return lists_[0].weight() + lists_[1].weight() + lists_[2].weight();
  }

 private:
  RecencyList& ListFor(Priority priority) {
    return lists_[static_cast<size_t>(priority)];
  }

  // High priority holds only while it has at most half of the lane.
  int Grace(Priority priority) {
    if (priority == Priority::kBottom) return 0;
    if (priority == Priority::kLow) return 1;
    return ListFor(priority).weight() <= weight() / 2 ? 2 : 1;
  }

  Policy* const policy_;
  const EntryPool& pool_;
  Tally tally_;
  std::array<RecencyList, 3> lists_;
};

}  // namespace

std::unique_ptr<PolicyLane> NewLruLane(Policy* policy) {
  return std::make_unique<LruLane>(policy);
}

}  // namespace talus
