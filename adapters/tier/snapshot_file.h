// A snapshot's file: who may read it, and how it is replaced. Everything here
// may throw std::bad_alloc.

#pragma once

#include <functional>
#include <string>

#include "engine/store/snapshot_format.h"

namespace talus {

// Runs `read` on the file's bytes. kNotFound if there is no file. A file that
// another user could have written is refused: checksums stop only accidents.
StoreStatus ReadSnapshotFile(
    const std::string& path,
    const std::function<StoreStatus(SnapshotReader::Source)>& read);

// Runs `write` on a new, private file, which takes the place of the old one
// once it is whole and on disk. After a failure or a crash the old one remains,
// and of several writers the last to finish wins. Only a block snapshot, whole
// or damaged, is ever replaced: a mistyped path must not destroy a file.
// Symbolic links stay, and both files lie where they point. `path` is absolute.
StoreStatus ReplaceSnapshotFile(
    const std::string& path,
    const std::function<StoreStatus(SnapshotWriter::Sink)>& write);

}  // namespace talus
