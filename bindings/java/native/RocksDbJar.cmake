# Checks that the headers are those of the jar, and finds how the jar's library
# was built. Sets rocksdb_headers, rocksdb_cxx_standard, rocksdb_string_abi and
# java_arch.

string(REGEX MATCH "^[0-9]+\\.[0-9]+" wanted ${ROCKSDB_VERSION})
set(found "no rocksdb/version.h")
if(EXISTS ${ROCKSDB_INCLUDE_DIR}/rocksdb/version.h)
  talus_read_rocksdb_version(${ROCKSDB_INCLUDE_DIR} found)
endif()
if(NOT found STREQUAL wanted)
  message(FATAL_ERROR "rocksdbjni ${ROCKSDB_VERSION} needs the headers of RocksDB "
    "${wanted}, but ${ROCKSDB_INCLUDE_DIR} has ${found}. Name their folder with "
    "-Drocksdb.include=FOLDER, or another rocksdbjni with -Drocksdb.version=RELEASE.")
endif()

# A copy, since the folder may hold another system's C library too.
set(rocksdb_headers ${CMAKE_CURRENT_BINARY_DIR}/include)
file(COPY ${ROCKSDB_INCLUDE_DIR}/rocksdb DESTINATION ${rocksdb_headers})

talus_cxx_standard_of(${wanted} rocksdb_cxx_standard)

set(java_arch ${CMAKE_SYSTEM_PROCESSOR})
set(library librocksdbjni-linux-${CMAKE_SYSTEM_PROCESSOR}.so)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  set(java_arch amd64)
  set(library librocksdbjni-linux64.so)
endif()
file(ARCHIVE_EXTRACT INPUT ${ROCKSDB_JAR} PATTERNS ${library})

# Some releases have libstdc++'s old std::string, and some the new.
file(STRINGS ${CMAKE_CURRENT_BINARY_DIR}/${library} symbol LIMIT_COUNT 1
  REGEX "^_ZN7rocksdb23GetRocksVersionAsString")
if(NOT symbol)
  message(FATAL_ERROR "${library} in ${ROCKSDB_JAR} does not export RocksDB's C++ API.")
endif()
set(rocksdb_string_abi 0)
if(symbol MATCHES cxx11)
  set(rocksdb_string_abi 1)
endif()
