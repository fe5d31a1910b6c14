#include "engine/store/store_snapshot.h"

#include <algorithm>
#include <istream>
#include <ostream>
#include <string>

#include "engine/store/snapshot_format.h"

namespace talus::store {
namespace {

StoreStatus StreamFailure(const char* verb) {
  return StoreStatus(StoreCode::kIoError,
                     std::string("the snapshot could not be ") + verb);
}

// Reads through the stream's buffer, so that reaching the end is no failure,
// whatever exceptions the caller has turned on. Keeps a `copy` if asked.
SnapshotReader::Source StreamSource(std::istream& in, std::string* copy) {
  return [&in, copy](char* buffer, size_t size, size_t* got) {
    try {
      *got = in.rdbuf()->sgetn(buffer, static_cast<std::streamsize>(size));
    } catch (...) {
      return StreamFailure("read");
    }
    if (copy != nullptr) copy->append(buffer, *got);
    return StoreStatus();
  };
}

StoreStatus VerifySnapshot(SnapshotReader::Source source, bool has_loader,
                           size_t* records) {
  SnapshotReader reader(std::move(source), 0);
  if (!reader.status().ok()) return reader.status();
  if (reader.content() == SnapshotContent::kKeys && !has_loader) {
    return StoreStatus(StoreCode::kInvalidArgument,
                       "the snapshot holds only keys, so it needs a loader");
  }
  if (reader.content() != SnapshotContent::kKeys &&
      reader.content() != SnapshotContent::kEntries) {
    return StoreStatus(StoreCode::kBadSnapshot,
                       "the snapshot was not saved by a Store");
  }
  for (SnapshotRecord record; reader.Next(&record);) {
  }
  *records = reader.records();
  return reader.status();
}

double ShareOf(size_t part, size_t whole) {
  return part < whole ? static_cast<double>(part) / static_cast<double>(whole)
                      : 1;
}

// Stops short of eviction, which would trade hotter entries for colder ones.
StoreStatus Restore(Core* core, Loads* loads, SnapshotReader::Source source,
                    size_t records, const Store::Loader& loader) {
  const Context& context = core->context();
  const Time now = core->ReadClock();
  Condition absent;
  absent.absent = true;
  StoreStatus first_refusal;
  SnapshotReader reader(std::move(source), context.limit());
  const auto room_left = [&context] {
    return SaturatingSub(context.LimitLess(context.options.cleanup_start_free),
                         context.usage() + context.chunk.get());
  };
  const size_t first_room = room_left();
  double share = 0;
  for (SnapshotRecord record; reader.Next(&record);) {
    const size_t room = room_left();
    if (room == 0) break;
    if (record.key.size() + record.value.size() > room) continue;
    // An entry ranks among those that will be loaded, which are all the records
    // or as many as fill the room.
    share = std::max({share, ShareOf(reader.records(), records),
                      ShareOf(SaturatingSub(first_room, room), first_room)});
    const Arrival arrival{false, UsageAtShare(share)};
    const Time expiry =
        record.tag == 0 ? kNever : static_cast<Time>(record.tag);
    StoreStatus status;
    if (reader.content() == SnapshotContent::kKeys) {
      loads->Get(record.key, loader, arrival);
    } else if (expiry > now) {
      status = core->Put({record.key, record.value, expiry}, absent, arrival);
    }
    if (first_refusal.ok() && status.code() != StoreCode::kExists &&
        status.code() != StoreCode::kFull) {
      first_refusal = std::move(status);
    }
  }
  return reader.status().ok() ? first_refusal : reader.status();
}

}  // namespace

StoreStatus SaveSnapshot(Core* core, std::ostream& out,
                         const SaveOptions& options) {
  const auto attempt = [&out](const auto& write) {
    try {
      write();
    } catch (...) {
      return StreamFailure("written");
    }
    return out ? StoreStatus() : StreamFailure("written");
  };
  SnapshotWriter writer(
      [&](std::string_view bytes) {
        return attempt([&] {
          out.write(bytes.data(), static_cast<std::streamsize>(bytes.size()));
        });
      },
      options.keys_only ? SnapshotContent::kKeys : SnapshotContent::kEntries,
      options.compression);
  core->ForEach(WalkOrder::kHottestFirst, options.hottest,
                [&](const StoreHandle& entry, Time expiry) {
                  if (options.keys_only)
                    return writer.Add({entry.key(), {}, 0});
                  return writer.Add(
                      {entry.key(), entry.value(),
                       expiry == kNever ? 0 : static_cast<uint64_t>(expiry)});
                });
  const StoreStatus status = writer.Finish();
  return status.ok() ? attempt([&] { out.flush(); }) : status;
}

// Reads twice, so that damage is found before anything is added.
StoreStatus LoadSnapshot(Core* core, Loads* loads, std::istream& in,
                         const Store::Loader& loader) {
  if (!in) return StreamFailure("read");
  const std::streampos start =
      in.rdbuf()->pubseekoff(0, std::ios::cur, std::ios::in);
  const bool seekable = start != std::streampos(-1);
  std::string copy;
  size_t records = 0;
  StoreStatus status =
      VerifySnapshot(StreamSource(in, seekable ? nullptr : &copy),
                     loader != nullptr, &records);
  if (!status.ok()) return status;
  if (!seekable) {
    return Restore(core, loads, SnapshotReader::FromMemory(copy), records,
                   loader);
  }
  if (in.rdbuf()->pubseekpos(start, std::ios::in) != start) {
    return StreamFailure("read a second time");
  }
  return Restore(core, loads, StreamSource(in, nullptr), records, loader);
}

}  // namespace talus::store
