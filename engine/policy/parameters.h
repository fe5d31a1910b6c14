// Every tunable of the eviction policies, with its reason. docs/policy.md shows
// what each rule gains, measured by giving its parameter the value marked
// "off".
//
// Time is counted in ticks. A turnover is the time in which one capacity's
// worth of bytes is inserted.

#pragma once

#include <cstddef>

namespace talus {

// The resolution of recency. An entry is written by at most one hit in a tick.
inline constexpr int kTicksPerTurnover = 128;

// Work and memory.

// The most entries that a lane moves to find one victim, which bounds an
// insert.
inline constexpr int kVictimSteps = 48;
// Entries that were hit reach the front of the protected list in long runs. So
// each victim's search moves only this many of them, unless the list is over
// its share by more than 1/kProtectedLeewayPart of that, or probation is empty.
inline constexpr int kDemotionSteps = 3;
inline constexpr size_t kProtectedLeewayPart = 8;
// Hits this close together make an entry hazard-pinnable.
inline constexpr int kBusyInterval = kTicksPerTurnover / 32;
// The history takes this share of the capacity, within these bytes for each
// entry. 16 bytes hold 15 counters and 2 ghosts.
inline constexpr size_t kCapacityPerHistoryByte = 128;
inline constexpr size_t kMinHistoryPerEntry = 16;
inline constexpr size_t kMaxHistoryPerEntry = 32;

// Frequency.

// Counts halve every 2^this ticks, which is 16 turnovers: long enough to rank
// the tail of a skewed workload. Off: 15.
inline constexpr int kEpochShift = 11;
// Whether hits that follow at once on a thread's own read of a block count as
// one read, as they do for neighbouring keys. Off: false.
inline constexpr bool kBurstsCountOnce = true;

// Admission. The model's first weights, in log-odds that the candidate is read
// before the victim, decide until it has learnt from the workload. Off: 0 for
// the weight, with the feature left out of kLearntFeatures.

// A tie keeps the victim, so that part of a loop stays.
inline constexpr float kTieWeight = -0.6F;
// For the logarithm of the ratio of their frequencies.
inline constexpr float kFrequencyWeight = 1.5F;
// The candidate came back within a time in which the victim was not read.
inline constexpr float kSoonerWeight = 1.5F;
// For the lead of the candidate's file in the share of reads that are rereads.
inline constexpr float kFileReuseWeight = 2;
// For the logarithm of the ratio of the files' ages. The same count, gathered
// in a shorter life, is a higher rate.
inline constexpr float kFileYouthWeight = 0.5F;
// Added to each age, since the first few reads say little about a rate.
inline constexpr int kMinFileAge = kTicksPerTurnover / 2;
// A bit for each feature whose weight is learnt. Off: 0.
inline constexpr unsigned kLearntFeatures = 31;
// A few dozen outcomes can overturn a weight, and a few cannot.
inline constexpr float kLearningRate = 0.02F;
// How many contests are followed at a time, and for how long at most.
inline constexpr size_t kFollowedContests = 512;
inline constexpr int kFollowTicks = 2 * kTicksPerTurnover;
// In log-odds for each step of priority: a miss costs three times as much. It
// is a cost and not a prediction, so it is not learnt. Off: 0.
inline constexpr float kPriorityWeight = 1.1F;
// At most this many contests are offered to the model in a tick, which spreads
// the sample over time and keeps most contests off its lock.
inline constexpr size_t kOffersPerTick = kFollowedContests / 32;
// Whether a victim that wins goes to the back, so that the next candidate meets
// another. Off: false.
inline constexpr bool kWinnersRotate = true;
// The protected share of the main space. Off: 0.
inline constexpr double kProtectedShare = 0.7;
// An entry of over this part of the capacity, and this many times the mean
// size, must be worth what it would displace before anything is evicted.
inline constexpr size_t kLargeEntryPart = 64;
inline constexpr size_t kLargeEntryRatio = 8;

// Files.

// A file counts as deleted once it has been silent for this many of its usual
// pauses while other files were reread. Off: 30000.
inline constexpr int kDeadFilePauses = 6;
// A file has a usual pause once it was read in this many of 12 ticks in a row.
inline constexpr int kMinActiveTicks = 3;
// Files are being reread while this many of the last 8 samples are rereads. A
// scan, in which none is, must not pass for the deletion of all other files.
inline constexpr int kMinRereads = 5;
// The table has an opinion on a file after this many sampled first reads, which
// keys that only seem to name a file never reach.
inline constexpr int kConvincingReads = 4;
// A file's share of rereads is a moving average over about this many samples.
inline constexpr int kReuseSamples = 32;
// Enough slots for files of a few hundred blocks in a cache of 1% of the data.
inline constexpr size_t kEntriesPerFileSlot = 2;
inline constexpr size_t kMaxFileSlots = 65536;
// Reads are sampled as if the cache had this many entries, since threads share
// the slots, but no more thinly than one in kMaxFileSampling.
inline constexpr size_t kFileSampleEntries = 4096;
inline constexpr size_t kMaxFileSampling = 64;

// The window.

inline constexpr double kMinWindow = 0.01;
// Leaves a main space whose hits can show that the window is too large.
inline constexpr double kMaxWindow = 0.95;
// A key that is read again after it left is a near miss if at most this many
// whole 32nds of the capacity have left in the same way since: about 5%.
inline constexpr int kNearStamps = 1;
// The bytes that the window moves for each byte that a slightly larger window,
// or main space, would have hit. Off: 0.
inline constexpr double kNearStep = 2.5;
// A near miss that LRU would have missed too shrinks the window by this many
// times kNearStep: it is part of a loop, which a larger window only makes
// worse. Off: -1.
inline constexpr int kLoopPenalty = 2;

// The comparison with LRU.

// The sampled keys that fill the simulated LRU, which is then right to about
// 2%.
inline constexpr size_t kLruSamples = 2048;
// How far the policy moves towards LRU, from 0 to 1, for each capacity's worth
// of hits that it has lost to LRU. Off: 0.
inline constexpr double kRegretStep = 2;
// The share of that move which is forgotten in a turnover. A policy that
// behaves as LRU neither gains nor loses against it, so without decay it would
// never try admission again.
inline constexpr double kRegretDecay = 0.04;

// The admission filter, Store::Admits, which judges a key with no stay in the
// window.

// It refuses keys only while the window is under this many percent. A workload
// that wants a larger one is hurt by having none.
inline constexpr size_t kMaxFilterWindow = 15;
// Popularity counts as steady while the model lets a victim win that is more
// frequent by this logarithm, although the candidate came back sooner.
inline constexpr float kSteadyFrequencyLead = 1;
// Where popularity is steady, the search for a victim passes over this many of
// the more frequent entries for each that it evicts. Off: 0.
inline constexpr int kSparedPerVictim = 4;
// The frequency above which entries are passed over (FrequencyBar) moves by one
// unit of frequency in this many entries.
inline constexpr int kBarSteps = 64;
// Where popularity is steady, a refused key advances the clock by only its size
// divided by this, since a long memory ranks keys better. Off: 1.
inline constexpr size_t kRefusalTimePart = 8;

// The split between uncompressed and compressed blocks.

// The shares to choose from: so many 32nds. The rest must hold the hottest
// blocks, and those that readers pin.
inline constexpr int kSplitSteps = 32;
inline constexpr int kMaxSplitStep = 30;
// The share moves only to save this part of the time, so noise does not move
// it.
inline constexpr double kMinSplitGain = 0.02;
// It is chosen after this many sampled blocks have entered the uncompressed
// part, which is about an eighth of the capacity. A round keeps this much of
// the last one's evidence.
inline constexpr size_t kRoundSamples = 128;
inline constexpr double kRoundsKept = 7.0 / 8;
// The miss curve has at least this many keys for a capacity, which gives a
// working set's size to about 3%, but samples no more than one key in
// kMinCurveSampling.
inline constexpr size_t kCurveSamples = 1024;
inline constexpr size_t kMinCurveSampling = 4;
// It covers this many capacities, and so this ratio of compression.
inline constexpr size_t kMaxReach = 5;
// Its slope is taken over this part of the capacity.
inline constexpr size_t kNearMissPart = 16;
// Half of a share's misses are counted as if its compressed part held this much
// less. A few blocks that just fail to fit cost more than a few spare ones.
inline constexpr double kReachMargin = 0.08;
// Of the compressed part's capacity, what is not tables or free space.
inline constexpr double kUsableShare = 0.96;
// Each operation's time is from this many samples, so that a change shows soon.
inline constexpr size_t kTimingSamples = 32;
// One evicted block in this many is compressed only to measure that, after one
// that warms the codec. The ratio is a moving average over kRatioProbes of
// them.
inline constexpr size_t kDeparturesPerProbe = 512;
inline constexpr size_t kRatioProbes = 128;
// However often compression has stopped, one probe in this many revises the
// time of a hit, which may have been measured in a bad hour.
inline constexpr size_t kMaxProbesPerTiming = 1024;
// Until it is measured, this share of the blocks that enter the
// uncompressed part is taken to cost a compression. It is high, so that the
// split does not start where it would soon stop.
inline constexpr double kFirstCompressedEntries = 0.5;
// Where nothing else misses, misses made on purpose take this share of the time
// that compressed hits do.
inline constexpr double kTrialMissShare = 0.01;

// Rules of policy:lru.

// How much longer than the next lower priority an entry may stay idle.
inline constexpr int kLruGrace = 8 * kTicksPerTurnover;

}  // namespace talus
