// Makes talus:// known to RocksDB's ObjectRegistry.

#include <cstdio>
#include <memory>
#include <string>

#include "adapters/version.h"
#include "plugin/configurable_wrapper.h"
#include "plugin/no_throw.h"
#include "rocksdb/utilities/object_registry.h"
#include "talus/talus.h"

#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)
#include "plugin/preload/factories.h"
#endif

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::ObjectLibrary;
using ROCKSDB_NAMESPACE::Status;

// RocksDB silently keeps its default cache for a URI that matches nothing. So
// this matches every spelling of the scheme, and whatever follows it. RocksDB
// 11.8 also passes on the braces of block_cache={talus://8G}.
ObjectLibrary::PatternEntry UriPattern() {
  const std::string lower = "talus";
  const std::string upper = "TALUS";
  ObjectLibrary::PatternEntry pattern(lower, /*optional=*/false);
  for (unsigned capitals = 0; capitals < 1U << lower.size(); ++capitals) {
    std::string name = lower;
    for (size_t i = 0; i < name.size(); ++i) {
      if ((capitals >> i & 1) != 0) name[i] = upper[i];
    }
    for (size_t spaces = 0; spaces <= 4; ++spaces) {
      pattern.AnotherName(std::string(spaces, ' ') + name);
      pattern.AnotherName('{' + std::string(spaces, ' ') + name);
    }
  }
  return pattern.AddSeparator("://", /*at_least_one=*/false);
}

template <typename Wrapper>
typename Wrapper::Interface* NewFromUri(
    const std::string& uri, std::unique_ptr<typename Wrapper::Interface>* guard,
    std::string* error) {
  const Status result = NoThrow([&] {
    CacheOptions options;
    Status status = ParseUri(WithoutBraces(uri), Wrapper::kKind, &options);
    if (!status.ok()) return status;
    using Complete = ConfigurableWrapper<Wrapper>;
    std::shared_ptr<Wrapper> wrapper;
    status = CreateWrapper(options, Given::kUriOnly, &wrapper);
    if (status.ok()) {
      *guard = Complete::Lease(std::static_pointer_cast<Complete>(wrapper));
    }
    return status;
  });
  if (result.ok()) return guard->get();
  // RocksDB makes an InvalidArgument of it.
  *error = MessageOf(result);
  return nullptr;
}

// Returns how many it added: a Cache can be registered only from RocksDB 9.7.
template <typename Wrapper>
int AddUriFactory(ObjectLibrary* library) {
  using Interface = typename Wrapper::Interface;
  if constexpr (kIsCustomizable<Wrapper>) {
    library->AddFactory<Interface>(UriPattern(), NewFromUri<Wrapper>);
    return 1;
  }
  return 0;
}

int AddUriFactories(ObjectLibrary* library) {
  return AddUriFactory<PrimaryWrapper>(library) +
         AddUriFactory<SecondaryWrapper>(library);
}

// Prints a failure on standard error, since whoever preloads the library has no
// Status to look at. Returns status.ok().
bool Complain(const Status& status) noexcept {
  if (!status.ok()) {
#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)
    // If TALUS_CACHE is set, this gives the cause itself and ends the process.
    talus_preload_hooks();
#endif
    std::fprintf(stderr, "talus:// is not available: %s\n", MessageOf(status));
  }
  return status.ok();
}

[[maybe_unused]] const bool kRegisteredOnLoad = Complain(Register());

}  // namespace

Status Register() {
  return NoThrow([] {
    Status status = CheckRocksDbLibrary();
    if (status.ok()) {
      // Not ObjectRegistry::Default(), which reads a global of RocksDB's that
      // a static link may not have initialised yet.
      [[maybe_unused]] static const int kAdded =
          AddUriFactories(ObjectLibrary::Default().get());
    }
    return status;
  });
}

}  // namespace talus

// RocksDB's entry point for an in-tree plugin, named in talus.mk. Static links
// ask for this symbol to pull in the file, and with it kRegisteredOnLoad.
extern "C" TALUS_EXPORT int talus_register_objects(
    ROCKSDB_NAMESPACE::ObjectLibrary& library, const std::string& /*name*/) {
  int added = 0;
  talus::Complain(talus::NoThrow([&] {
    ROCKSDB_NAMESPACE::Status status = talus::CheckRocksDbLibrary();
    if (status.ok()) added = talus::AddUriFactories(&library);
    return status;
  }));
  return added;
}
