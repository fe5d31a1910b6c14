#include "engine/policy/file_table.h"

#include <algorithm>
#include <cstring>
#include <new>

namespace talus {
namespace {

constexpr size_t kMinFileSlots = 512;
constexpr size_t kMaxFileSlots = 65536;
constexpr int kActivityTicks = 16;

size_t PowerOfTwoWithin(size_t value, size_t least, size_t most) {
  return size_t{1} << FloorLog2(std::clamp(value, least, most));
}

}  // namespace

FileTable::FileTable(const PageSource* pages)
    : slots_(static_cast<Relaxed<Slot>*>(
          pages->MapTable(kMaxFileSlots * sizeof(Slot), false))),
      slot_mask_(kMinFileSlots - 1) {
  if (slots_ == nullptr) throw std::bad_alloc();
}

FileTable::~FileTable() {
  PageSource::Unmap(slots_, kMaxFileSlots * sizeof(Slot));
}

void FileTable::Fit(size_t entries) {
  // Sparser samples in a larger cache, where more threads share the slots.
  const size_t sample_mask = PowerOfTwoWithin(entries / 4096, 2, 64) - 1;
  if (sample_mask != sample_mask_.get()) sample_mask_.set(sample_mask);

  // A file whose slot moves is learnt again.
  const size_t slots = slot_mask_.get() + 1;
  const size_t wanted =
      PowerOfTwoWithin(entries / 8, kMinFileSlots, kMaxFileSlots);
  if (wanted <= slots && wanted * 4 > slots) return;
  slot_mask_.set(wanted - 1);
  if (wanted < slots) {
    PageSource::Discard(slots_ + wanted, (slots - wanted) * sizeof(Slot));
  }
}

size_t FileTable::resident_bytes() const {
  return RoundUp((slot_mask_.get() + 1) * sizeof(Slot), PageSource::PageSize());
}

bool FileTable::IsDead(uint16_t active_ticks, int silence) {
  const int active = __builtin_popcount(active_ticks);
  return active >= kActivityTicks / 4 && silence * active >= 6 * kActivityTicks;
}

void FileTable::Learn(uint64_t file, bool reused, Tick now) {
  if (file == 0) return;
  const auto samples =
      static_cast<uint8_t>(latest_samples_.get() << 1 | (reused ? 1 : 0));
  if (samples != latest_samples_.get()) latest_samples_.set(samples);
  if (reused && __builtin_popcount(samples) > 4 &&
      last_rereading_.get() != now) {
    last_rereading_.set(now);
  }
  const uint64_t hash = Mix(file);
  const uint16_t tag = TagOf(hash);
  const auto claim = [&](size_t index) {
    const Slot slot = slots_[index].get();
    if (slot.tag == tag) return 2;
    const bool in_use =
        slot.first_reads > 0 && Age(slot.last_read, now) < kActivityTicks;
    return in_use ? 0 : 1;
  };
  size_t index = IndexOf(hash);
  if (claim(index ^ 1) > claim(index)) index ^= 1;
  const Slot before = slots_[index].get();
  Slot slot = before;
  if (slot.tag != tag) {
    // Only a miss takes a slot, so that hits alone come to write nothing.
    if (reused || claim(index) == 0) return;
    slot = {tag, now, 0, kAlwaysReused / 4, 0};
  }
  const int pause = std::min(Age(slot.last_read, now), kActivityTicks);
  slot.active_ticks =
      static_cast<uint16_t>(uint32_t{slot.active_ticks} << pause | 1);
  slot.last_read = now;
  slot.reuse += ((reused ? kAlwaysReused : 0) - slot.reuse) / 32;
  if (!reused && slot.first_reads < kConvincing) ++slot.first_reads;
  if (std::memcmp(&slot, &before, sizeof(Slot)) != 0) slots_[index].set(slot);
}

}  // namespace talus
