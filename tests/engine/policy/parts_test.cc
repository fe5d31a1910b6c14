// The classes that the policies are made of.

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <thread>
#include <vector>

#include "engine/policy/admission.h"
#include "engine/policy/admission_model.h"
#include "engine/policy/file_table.h"
#include "engine/policy/heat.h"
#include "engine/policy/history.h"
#include "engine/policy/lru_regret.h"
#include "engine/policy/policy.h"
#include "engine/policy/recency_list.h"
#include "tests/engine/policy/read_through_cache.h"

namespace talus {
namespace {

constexpr Tick kEpoch = 1 << kEpochShift;

uint64_t HashOfNumber(uint64_t number) {
  return HashKey({reinterpret_cast<const char*>(&number), sizeof(number)}, 1);
}

void FitFully(History* history, size_t bytes) {
  while (history->Fit(bytes)) {
  }
}

EntryId NewTestEntry(EntryPool* pool, uint64_t file, uint64_t number) {
  EntryId id = kNoEntry;
  EXPECT_EQ(pool->Allocate(&id, 1), 1U);
  Entry& entry = (*pool)[id];
  Entry::Shape shape{};
  shape.weight = 1;
  shape.priority = static_cast<uint64_t>(Priority::kLow);
  shape.key_code = Entry::KeyCode(Entry::kInlineKey);
  entry.shape.set(shape);
  entry.key_words[0].set(file);
  entry.key_words[1].set(number);
  return id;
}

TEST(HeatTest, HitsReachASteadyWordThatNoHitChanges) {
  for (const bool repeat : {false, true}) {
    Heat heat = Heat::New(1, 9);
    int hits = 0;
    for (; heat.word() != Heat::Steady(9).word() && hits < 1000; ++hits) {
      heat = heat.AfterHit(repeat, 9);
      EXPECT_TRUE(hits < 3 || heat.busy());
    }
    EXPECT_EQ(hits, repeat ? 512 : 14);
    EXPECT_EQ(heat.AfterHit(repeat, 9).word(), heat.word());
    EXPECT_EQ(heat.AfterHit(repeat, 10).word(), Heat::Steady(10).word());
  }
}

TEST(HeatTest, FrequencyHalvesAtEachEpochAcrossTheClocksWrap) {
  const Heat heat = Heat::New(12, 0xfff0);
  EXPECT_EQ(heat.frequency(0xffff), 12);
  EXPECT_EQ(heat.frequency(0), 6);
  EXPECT_EQ(heat.frequency(kEpoch), 3);
  EXPECT_EQ(heat.frequency(9 * kEpoch), 0);
  // A reader whose clock is a little behind.
  EXPECT_EQ(heat.frequency(0xffee), 12);
}

TEST(HistoryTest, NeverUnderestimatesAndSeldomOverestimates) {
  const PageSource pages;
  History history(&pages);
  FitFully(&history, 16000);
  for (uint64_t i = 0; i < 1000; ++i) {
    history.Raise(HashOfNumber(i), static_cast<int>(i % 16), 0);
  }
  int wrong = 0;
  for (uint64_t i = 0; i < 1000; ++i) {
    const int estimate = history.Frequency(HashOfNumber(i), 0);
    EXPECT_GE(estimate, static_cast<int>(i % 16));
    wrong += estimate != static_cast<int>(i % 16) ? 1 : 0;
    EXPECT_EQ(history.Frequency(HashOfNumber(i), 2 * kEpoch), estimate / 4);
  }
  EXPECT_LT(wrong, 20);
}

TEST(HistoryTest, KeepsTheLatestGhostOfTheLatestKeys) {
  const PageSource pages;
  History history(&pages);  // One line.
  for (uint8_t i = 0; i < 9; ++i) {
    history.Remember(HashOfNumber(i), 1, {i, Fate::kRejected, i}, 100);
  }
  history.Remember(HashOfNumber(5), 1, {90, Fate::kEvicted, 200}, 100);
  EXPECT_FALSE(history.Recall(HashOfNumber(0), 110).ghost);
  EXPECT_TRUE(history.Recall(HashOfNumber(1), 110).ghost);
  const Ghost ghost = history.Recall(HashOfNumber(5), 110)
                          .ghost.value_or(Ghost{0, Fate::kRejected, 0});
  EXPECT_EQ(ghost.last_access, 90);
  EXPECT_EQ(ghost.fate, Fate::kEvicted);
  EXPECT_EQ(ghost.stamp, 200);
}

TEST(HistoryTest, GrowsInStepsWithoutForgettingAndGivesMemoryBack) {
  const PageSource pages;
  History history(&pages);
  FitFully(&history, 16000);
  for (uint64_t i = 0; i < 300; ++i) {
    history.Remember(HashOfNumber(i), 9, {0, Fate::kEvicted, 0}, 0);
  }
  EXPECT_TRUE(history.Fit(1 << 20));
  FitFully(&history, 1 << 20);
  EXPECT_EQ(history.resident_bytes(), 1U << 20);
  for (uint64_t i = 0; i < 300; ++i) {
    const History::Record record = history.Recall(HashOfNumber(i), 0);
    EXPECT_TRUE(record.frequency == 9 && record.ghost) << i;
  }
  FitFully(&history, 0);
  EXPECT_EQ(history.resident_bytes(), PageSource::PageSize());
}

TEST(HistoryTest, CanBeUsedWhileItIsResized) {
  const PageSource pages;
  History history(&pages);
  std::thread resizer([&] {
    for (size_t i = 0; i < 6; ++i) FitFully(&history, i % 2 == 0 ? 3 << 20 : 0);
  });
  for (uint64_t i = 0; i < 50000; ++i) {
    history.Remember(HashOfNumber(i), 3, {0, Fate::kEvicted, 0}, 0);
    EXPECT_LE(history.Recall(HashOfNumber(i / 2), 0).frequency, 3);
  }
  resizer.join();
}

TEST(AdmissionTest, AtFirstNeedsAClearLeadOrASoonerReturn) {
  const PageSource pages;
  const PolicyClock clock(-1);
  Admission admission(&clock, &pages);
  const auto wins = [&](Contestant candidate, Contestant victim) {
    return admission.Contest(candidate, victim, {}, [] {
      return std::pair(HashOfNumber(1), HashOfNumber(2));
    }) > 0;
  };
  EXPECT_FALSE(wins({4}, {3, 500}));
  EXPECT_TRUE(wins({5}, {3, 0}));
  EXPECT_TRUE(wins({2, 99}, {3, 100}));
  EXPECT_FALSE(wins({1, 100}, {1, 100}));
}

// Snapshots store these numbers.
TEST(WorthTest, KeepsItsMeaning) {
  EXPECT_EQ(WorthOf({1, 0, false}), 71);
  EXPECT_EQ(WorthOf({4, 80, true}), 141);
  EXPECT_EQ(WorthOf({kMaxFrequency, 0, true}), 239);
  EXPECT_EQ(WorthOf({0, 1000, false}), 0);
  EXPECT_EQ(FrequencyOfWorth(141), 3);
  EXPECT_EQ(FrequencyOfWorth(239), kMaxFrequency);
}

// Reads of files, as a FileTable hears of them.
class FileTableTest : public testing::Test {
 protected:
  void Read(uint64_t file, uint64_t block, bool reused, Tick now) {
    if (files_.Samples(HashOfNumber(block), now))
      files_.Learn(file, reused, now);
  }

  const PageSource pages_;
  FileTable files_{&pages_};
};

TEST_F(FileTableTest, HasNoOpinionOnKeysThatShareNoFile) {
  Read(1, 0, false, 0);
  for (Tick now = 0; now < 100; ++now) Read(1, 0, true, now);
  EXPECT_FALSE(files_.Of(1, 200).known);
}

TEST_F(FileTableTest, AFileDiesOfSilenceOnlyWhileOthersAreReread) {
  for (Tick now = 0; now < 100; ++now) {
    Read(1, 0, true, now);
    Read(2, now, false, now);
  }
  EXPECT_FALSE(files_.Of(2, 106).dead);
  for (int i = 0; i < 8; ++i) Read(1, 0, true, 104);
  EXPECT_FALSE(files_.Of(2, 106).dead);
  Read(1, 0, true, 106);
  EXPECT_TRUE(files_.Of(2, 106).dead);
}

TEST_F(FileTableTest, KeepsWhatItKnowsAsItGrows) {
  for (Tick now = 0; now < 200; ++now) Read(2, now, now % 2 == 0, now);
  while (files_.Fit(100000)) {
  }
  const FileTable::Opinion opinion = files_.Of(2, 300);
  EXPECT_TRUE(opinion.known);
  EXPECT_NEAR(opinion.age, 300, 4);
  EXPECT_NEAR(opinion.reuse, 0.5, 0.1);
}

TEST(AdmissionModelTest, LearnsWhichSideIsReadFirstAndUnlearnsIt) {
  AdmissionModel model;
  const AdmissionModel::Features tie = {1};
  EXPECT_LT(model.LogOdds(tie), 0);
  uint64_t key = 0;
  for (const bool candidates_win : {true, false}) {
    for (int i = 0; i < 200; ++i, key += 2) {
      const auto now = static_cast<Tick>(key);
      model.Follow(HashOfNumber(key), HashOfNumber(key + 1), tie, now);
      model.Read(HashOfNumber(candidates_win ? key : key + 1), now);
      model.Read(HashOfNumber(candidates_win ? key + 1 : key), now);
    }
    EXPECT_EQ(model.LogOdds(tie) > 0, candidates_win);
  }
}

TEST(AdmissionModelTest, LearnsNothingFromOtherKeysOrLateReads) {
  AdmissionModel model;
  const AdmissionModel::Features tie = {1};
  const float before = model.LogOdds(tie);
  model.Follow(HashOfNumber(0), HashOfNumber(1), tie, 0);
  for (uint64_t key = 2; key < 10000; ++key) model.Read(HashOfNumber(key), 1);
  model.Read(HashOfNumber(0), kFollowTicks);
  EXPECT_EQ(model.LogOdds(tie), before);
}

// Feeds an LruRegret a loop of `keys`, one pass in 100 ticks, all of it missed.
double RecencyAfterMissingALoop(uint64_t keys, size_t capacity) {
  constexpr int kPass = 100;
  LruRegret regret;
  regret.SetCapacity(capacity * 4096);
  for (uint64_t step = 0; step < 3 * keys; ++step) {
    const auto now = static_cast<Tick>(step * kPass / keys);
    regret.Advance(now);
    regret.Read(HashOfNumber(step % keys), 4096,
                step < keys ? Contestant::kNever : kPass, false, now);
  }
  return regret.recency();
}

TEST(LruRegretTest, RegretsOnlyMissesThatLruWouldHaveHit) {
  // Every key is sampled in the first cache, and one in 32 in the second.
  for (const size_t capacity : {1000, 100000}) {
    EXPECT_GT(RecencyAfterMissingALoop(capacity * 9 / 10, capacity), 0.9);
    EXPECT_EQ(RecencyAfterMissingALoop(capacity * 11 / 10, capacity), 0);
  }
}

TEST(RecencyListTest, YieldsEntriesInTheOrderOfTheirLastAccess) {
  const PageSource pages;
  EntryPool pool(&pages);
  RecencyList list(&pool, 1);
  std::vector<EntryId> members;
  Draws draws;
  Tick now = 0xf000;  // It wraps on the way.
  const auto age = [&](EntryId id) {
    return Age(HeatOf(pool[id]).last_access(), now);
  };
  for (int step = 0; step < 20000; ++step) {
    now = static_cast<Tick>(now + (draws.Uniform(3) == 0 ? 1 : 0));
    if (members.size() < 20) {
      members.push_back(NewTestEntry(&pool, 1, 0));
      pool[members.back()].policy.heat.set(Heat::New(1, now).word());
      list.PushBack(members.back(), now);
      continue;
    }
    EntryId& some = members[draws.Uniform(members.size())];
    const uint64_t action = draws.Uniform(8);
    if (action < 4) {
      pool[some].policy.heat.set(Heat::New(1, now).word());
    } else if (action == 4) {
      const EntryId copy = NewTestEntry(&pool, 1, 0);
      pool[copy].CopyFrom(pool[some]);
      list.Replace(some, copy);
      some = copy;
    } else {
      int steps = 100;
      const EntryId gone = action == 5 ? some : list.Oldest(now, &steps);
      for (const EntryId id : members) {
        ASSERT_TRUE(action == 5 || age(id) <= age(gone)) << step;
      }
      list.Remove(gone);
      members.erase(std::find(members.begin(), members.end(), gone));
    }
  }
  EXPECT_EQ(list.size(), members.size());
}

class LaneTest : public testing::TestWithParam<EvictionPolicy> {
 protected:
  LaneTest() { policy_->Fit(kCapacity, kCapacity, 1); }

  EntryId Add(uint64_t number, bool placeholder = false) {
    const EntryId id = NewTestEntry(&pool_, 1, number);
    Entry::Shape shape = pool_[id].shape.get();
    shape.placeholder = placeholder;
    pool_[id].shape.set(shape);
    lane_->Add(id, pool_[id].Hash(0));
    return id;
  }

  static constexpr size_t kCapacity = 2000;
  const PageSource pages_;
  EntryPool pool_{&pages_};
  std::unique_ptr<Policy> policy_ =
      Policy::Create({GetParam()}, &pool_, &pages_);
  std::unique_ptr<PolicyLane> lane_ = policy_->NewLane();
};

TEST_P(LaneTest, OneVictimMovesFewEntriesEvenIfAllWereHit) {
  std::map<EntryId, uint16_t> marks;
  for (uint64_t i = 0; i < kCapacity; ++i) marks[Add(i)] = 0;
  for (auto& [id, mark] : marks) {
    policy_->Touch(&pool_[id], false);
    mark = pool_[id].policy.mark;
  }
  EXPECT_NE(lane_->Victim(1), kNoEntry);
  int moved = 0;
  for (const auto& [id, mark] : marks) moved += pool_[id].policy.mark != mark;
  EXPECT_GT(moved, 0);
  EXPECT_LT(moved, 100);
}

TEST_P(LaneTest, EveryMemberIsAVictimOnceWhateverItsSizeAndPriority) {
  Draws draws;
  std::map<EntryId, size_t> members;
  size_t weight = 0;
  const auto take = [&](size_t incoming) {
    const EntryId id = lane_->Victim(incoming);
    ASSERT_EQ(members.count(id), 1U);
    if (draws.Uniform(8) == 0) return lane_->Restore(id);
    lane_->Evicted(pool_[id], pool_[id].Hash(0));
    weight -= members[id];
    members.erase(id);
  };
  for (int step = 0; step < 10000; ++step) {
    const EntryId id =
        NewTestEntry(&pool_, draws.Uniform(4), draws.Skewed(999));
    Entry::Shape shape = pool_[id].shape.get();
    shape.weight = draws.Uniform(100) == 0 ? 900 : draws.Uniform(9);
    shape.priority = draws.Uniform(3);
    pool_[id].shape.set(shape);
    while (weight + shape.weight > kCapacity) {
      ASSERT_NO_FATAL_FAILURE(take(shape.weight));
    }
    lane_->Add(id, pool_[id].Hash(0));
    weight += members[id] = shape.weight;
    const auto hit =
        members.lower_bound(id - static_cast<EntryId>(draws.Skewed(id)));
    policy_->Touch(&pool_[hit->first], false);
    ASSERT_EQ(lane_->weight(), weight);
  }
  while (!members.empty()) ASSERT_NO_FATAL_FAILURE(take(0));
  EXPECT_EQ(lane_->Victim(0), kNoEntry);
}

TEST_P(LaneTest, PlaceholdersLeaveNoHistory) {
  const int fresh = policy_->Worth(pool_[Add(0)]);
  for (int i = 0; i < 5; ++i) {
    const EntryId id = Add(1, true);
    lane_->Remove(id);
    lane_->Evicted(pool_[id], pool_[id].Hash(0));
  }
  EXPECT_EQ(policy_->Worth(pool_[Add(1)]), fresh);
}

TEST_P(LaneTest, AFewHitsMakeAnEntryHot) {
  Entry& entry = pool_[Add(0)];
  EXPECT_FALSE(HeatOf(entry).was_hit());
  EXPECT_LT(policy_->Worth(entry), 128);
  for (int i = 0; i < kMaxFrequency; ++i) policy_->Touch(&entry, false);
  EXPECT_TRUE(HeatOf(entry).was_hit());
  EXPECT_GE(policy_->Worth(entry), 128);
  EXPECT_TRUE(policy_->IsSteady(entry));
}

INSTANTIATE_TEST_SUITE_P(Policies, LaneTest,
                         testing::Values(EvictionPolicy::kWTinyLfu,
                                         EvictionPolicy::kLru));

}  // namespace
}  // namespace talus
