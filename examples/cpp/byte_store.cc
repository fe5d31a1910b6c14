// The engine as a cache of byte strings, with no RocksDB.

#include <iostream>
#include <string>

#include "talus/store.h"

int main() {
  talus::StoreOptions options;
  options.capacity = size_t{16} << 20;
  std::string error;
  const auto store = talus::Store::Create(options, &error);
  if (store == nullptr) {
    std::cerr << error << "\n";
    return 1;
  }
  std::string value;
  if (!store->Put("greeting", "hello").ok() ||
      !store->Get("greeting", &value)) {
    return 1;
  }
  std::cout << "greeting is " << value << "\n";
}
