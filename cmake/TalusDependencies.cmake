# Finds the libraries that Talus links. The build and the installed package
# share this file. What is not found is described in the list talus_missing.

set(talus_missing "")

# Defines the target Talus::<name>. The cache variables TALUS_<NAME>_INCLUDE_DIR
# and TALUS_<NAME>_LIBRARY override the search. ARGN goes to both searches.
function(talus_find name header package)
  string(TOUPPER "TALUS_${name}" prefix)
  find_path(${prefix}_INCLUDE_DIR ${header} ${ARGN})
  find_library(${prefix}_LIBRARY ${name} ${ARGN})
  if(NOT EXISTS "${${prefix}_INCLUDE_DIR}/${header}" OR
     NOT EXISTS "${${prefix}_LIBRARY}")
    list(APPEND talus_missing "${name} (Debian package ${package})")
    set(talus_missing "${talus_missing}" PARENT_SCOPE)
  elseif(NOT TARGET Talus::${name})
    add_library(Talus::${name} UNKNOWN IMPORTED GLOBAL)
    set_target_properties(Talus::${name} PROPERTIES
      IMPORTED_LOCATION "${${prefix}_LIBRARY}"
      INTERFACE_INCLUDE_DIRECTORIES "${${prefix}_INCLUDE_DIR}")
  endif()
endfunction()

macro(talus_find_engine_dependencies)
  talus_find(numa numa.h libnuma-dev)
  talus_find(lz4 lz4.h liblz4-dev)
  talus_find(zstd zstd.h libzstd-dev)
endmacro()

# Sets `result` to major.minor.
function(talus_read_rocksdb_version include_dir result)
  file(READ "${include_dir}/rocksdb/version.h" header)
  string(REGEX MATCH "ROCKSDB_MAJOR +([0-9]+).*ROCKSDB_MINOR +([0-9]+)" header "${header}")
  set(${result} "${CMAKE_MATCH_1}.${CMAKE_MATCH_2}" PARENT_SCOPE)
endfunction()

# The C++ standard that the headers of a RocksDB release need.
function(talus_cxx_standard_of version result)
  set(${result} 17 PARENT_SCOPE)
  if(version VERSION_GREATER_EQUAL 10.7)
    set(${result} 20 PARENT_SCOPE)
  endif()
endfunction()

# Also sets TALUS_ROCKSDB_VERSION, to major.minor, if RocksDB is found.
macro(talus_find_rocksdb)
  set(TALUS_ROCKSDB_DIR "$ENV{TALUS_ROCKSDB_DIR}" CACHE PATH
    "The prefix or the built source tree of the RocksDB to use")
  if(TALUS_ROCKSDB_DIR)
    talus_find(rocksdb rocksdb/version.h "librocksdb-dev, or a right TALUS_ROCKSDB_DIR"
      NO_DEFAULT_PATH PATHS ${TALUS_ROCKSDB_DIR}
      PATH_SUFFIXES include lib lib64 lib/${CMAKE_LIBRARY_ARCHITECTURE} build)
  else()
    talus_find(rocksdb rocksdb/version.h librocksdb-dev)
  endif()
  if(TARGET Talus::rocksdb)
    talus_read_rocksdb_version("${TALUS_ROCKSDB_INCLUDE_DIR}" TALUS_ROCKSDB_VERSION)
  endif()
  # An archive does not say what it needs, so offer what RocksDB can use.
  if(TARGET Talus::rocksdb AND TALUS_ROCKSDB_LIBRARY MATCHES "\\.a$")
    foreach(talus_name snappy z bz2 lz4 zstd uring numa)
      find_library(TALUS_ROCKSDB_USES_${talus_name} ${talus_name})
      if(TALUS_ROCKSDB_USES_${talus_name})
        target_link_libraries(Talus::rocksdb
          INTERFACE ${TALUS_ROCKSDB_USES_${talus_name}})
      endif()
    endforeach()
  endif()
endmacro()
