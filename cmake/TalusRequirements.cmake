# Finds all that this build needs, names all that is missing in one message,
# and follows the language settings of the RocksDB that it found.

include(${CMAKE_CURRENT_LIST_DIR}/TalusDependencies.cmake)

find_package(Threads REQUIRED)
talus_find_engine_dependencies()
talus_find(xxhash xxhash.h libxxhash-dev)
talus_find(jemalloc_pic jemalloc/jemalloc.h libjemalloc-dev)
if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY)
  # As the malloc that a benchmark compares with.
  talus_find(jemalloc jemalloc/jemalloc.h libjemalloc-dev)
endif()
if(NOT TALUS_ENGINE_ONLY)
  talus_find_rocksdb()
endif()
if(TALUS_BUILD_TESTS)
  find_package(GTest QUIET)
  if(NOT GTest_FOUND)
    list(APPEND talus_missing
      "GoogleTest (Debian package libgtest-dev, or -DTALUS_BUILD_TESTS=OFF)")
  endif()
endif()
if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY)
  find_package(benchmark QUIET)
  if(NOT benchmark_FOUND)
    list(APPEND talus_missing
      "Google Benchmark (Debian package libbenchmark-dev, or -DTALUS_BUILD_TOOLS=OFF)")
  endif()
endif()
if(talus_missing)
  list(JOIN talus_missing "\n  " talus_missing)
  message(FATAL_ERROR "Talus needs these, and did not find them:\n"
    "  ${talus_missing}\n"
    "Install them, name their prefix in CMAKE_PREFIX_PATH, or use ./run build.")
endif()

talus_cxx_standard_of("${TALUS_ROCKSDB_VERSION}" talus_cxx_standard)
if(NOT CMAKE_CXX_STANDARD OR CMAKE_CXX_STANDARD LESS talus_cxx_standard)
  set(CMAKE_CXX_STANDARD ${talus_cxx_standard})
endif()

if(TALUS_ENGINE_ONLY)
  return()
endif()

if(NOT TALUS_ROCKSDB_VERSION MATCHES "^7\\.[89]$" AND
   TALUS_ROCKSDB_VERSION VERSION_LESS 8.1)
  message(FATAL_ERROR "Talus supports RocksDB 7.8, 7.9, and 8.1 or later, but "
    "${TALUS_ROCKSDB_INCLUDE_DIR} has ${TALUS_ROCKSDB_VERSION}. Name another "
    "RocksDB's prefix in CMAKE_PREFIX_PATH, or use ./run build.")
endif()
message(STATUS "Talus: RocksDB ${TALUS_ROCKSDB_VERSION}, ${TALUS_ROCKSDB_LIBRARY}")

# RocksDB's own release builds have no RTTI, and a class that has it cannot
# derive from one that does not.
include(CheckCXXSourceCompiles)
include(CMakePushCheckState)
cmake_push_check_state(RESET)
set(CMAKE_REQUIRED_LIBRARIES Talus::rocksdb Threads::Threads ${CMAKE_DL_LIBS})
check_cxx_source_compiles([[
  #include <typeinfo>
  #include "rocksdb/customizable.h"
  int main() { return *typeid(ROCKSDB_NAMESPACE::Customizable).name(); }
]] TALUS_ROCKSDB_HAS_RTTI)
cmake_pop_check_state()
if(NOT TALUS_ROCKSDB_HAS_RTTI)
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fno-rtti>)
endif()
