// Store::Save and Store::Load.

#pragma once

#include <iosfwd>

#include "engine/store/core.h"
#include "engine/store/loads.h"
#include "talus/store.h"

namespace talus::store {

StoreStatus SaveSnapshot(Core* core, std::ostream& out,
                         const SaveOptions& options);
StoreStatus LoadSnapshot(Core* core, Loads* loads, std::istream& in,
                         const Store::Loader& loader);

}  // namespace talus::store
