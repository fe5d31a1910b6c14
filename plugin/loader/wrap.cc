// libtalus_preload.a: TALUS_CACHE for a program that links RocksDB statically.
// The linker's --wrap sends the calls of RocksDB's cache factories here.

#include "plugin/preload/factories.h"

namespace talus {

// NOLINTBEGIN(bugprone-macro-parentheses): types and lists take none.
#define TALUS_WRAP(name, Result, parameters, arguments, symbol)               \
  name##Factory Real##name __asm__("__real_" symbol);                         \
  name##Factory Wrap##name __asm__("__wrap_" symbol);                         \
  std::shared_ptr<ROCKSDB_NAMESPACE::Result> Wrap##name parameters {          \
    const FactoryHooks* hooks = talus_preload_hooks();                        \
    return hooks != nullptr ? hooks->name(Real##name, TALUS_SPREAD arguments) \
                            : Real##name arguments;                           \
  }
// NOLINTEND(bugprone-macro-parentheses)
TALUS_FACTORIES(TALUS_WRAP)

// A bad TALUS_CACHE stops the program before its main. talus-run looks for this
// text.
__attribute__((used, retain)) const char kLinkedMark[] =
    "Talus is linked in and obeys TALUS_CACHE";
[[maybe_unused]] const bool kCheckedAtStart = talus_preload_hooks() != nullptr;

}  // namespace talus
