#include "engine/policy/file_table.h"

#include <algorithm>
#include <cstring>

namespace talus {

bool FileTable::Fit(size_t entries) {
  const size_t sampling =
      std::clamp<size_t>(entries / kFileSampleEntries, 2, kMaxFileSampling);
  const size_t sample_mask = (size_t{1} << FloorLog2(sampling)) - 1;
  if (sample_mask != sample_mask_.get()) sample_mask_.set(sample_mask);
  return lines_.Fit(std::max(
      std::min(entries / kEntriesPerFileSlot, kMaxFileSlots) * sizeof(Slot),
      PageSource::PageSize()));
}

bool FileTable::IsDead(Slot slot, int silence) {
  const int active = __builtin_popcount(slot.active_ticks);
  return active >= kMinActiveTicks &&
         silence * active >= kDeadFilePauses * kActivityTicks;
}

void FileTable::Learn(uint64_t file, bool reused, Tick now) {
  if (file == 0) return;
  const auto samples =
      static_cast<uint8_t>(latest_samples_.get() << 1 | (reused ? 1 : 0));
  if (samples != latest_samples_.get()) latest_samples_.set(samples);
  if (reused && __builtin_popcount(samples) >= kMinRereads &&
      last_rereading_.get() != now) {
    last_rereading_.set(now);
  }

  // The file's own slot, or else the one that has been idle for longer.
  const uint64_t hash = Mix(file);
  const auto claim = [&](Slot slot) {
    if (slot.tag == TagOf(hash)) return INT32_MAX;
    return slot.first_reads == 0 ? INT32_MAX - 1 : Age(slot.last_read, now);
  };
  Relaxed<Slot>* place = PairOf(hash);
  if (claim(place[1].get()) > claim(place[0].get())) ++place;
  const Slot before = place->get();
  Slot slot = before;
  if (slot.tag != TagOf(hash)) {
    // Only a miss takes a slot, so that hits alone come to write nothing.
    if (reused || claim(slot) < kActivityTicks) return;
    slot = {now, TagOf(hash), 0, kAlwaysReused / 4, 0, 0};
  }
  const int pause = Age(slot.last_read, now);
  const int aged =
      (static_cast<int>(slot.last_read % kAgeUnit) + pause) / kAgeUnit;
  slot.age = std::min<int>(slot.age + aged, kMaxAge);
  slot.active_ticks =
      uint64_t{slot.active_ticks} << std::min(pause, kActivityTicks) | 1;
  slot.last_read = now;
  slot.reuse += ((reused ? kAlwaysReused : 0) - static_cast<int>(slot.reuse)) /
                kReuseSamples;
  if (!reused && slot.first_reads < kConvincingReads) ++slot.first_reads;
  if (std::memcmp(&slot, &before, sizeof(Slot)) != 0) place->set(slot);
}

}  // namespace talus
