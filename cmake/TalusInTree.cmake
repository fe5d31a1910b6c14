# RocksDB's CMake build reads these variables; see its plugin/README.md.

include(${CMAKE_CURRENT_LIST_DIR}/TalusSources.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/TalusDependencies.cmake)

talus_find_engine_dependencies()
talus_find(xxhash xxhash.h libxxhash-dev)
if(talus_missing)
  list(JOIN talus_missing ", " talus_missing)
  message(FATAL_ERROR "Talus needs ${talus_missing}.")
endif()

# Flags and not talus_INCLUDE_PATHS, which would apply to all of RocksDB.
talus_read_mk(IN_TREE_FLAGS in_tree_flags)
list(APPEND talus_flags ${in_tree_flags})
foreach(directory ${talus_root} ${talus_root}/engine/include ${talus_root}/plugin/include)
  list(APPEND talus_flags "-I\"${directory}\"")
endforeach()
foreach(name NUMA LZ4 ZSTD XXHASH)
  if(NOT TALUS_${name}_INCLUDE_DIR IN_LIST CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES)
    list(APPEND talus_flags "-I\"${TALUS_${name}_INCLUDE_DIR}\"")
  endif()
endforeach()
list(JOIN talus_flags " " talus_flags)
file(GLOB headers RELATIVE ${talus_root} ${talus_root}/*/include/talus/*.h)

set(talus_SOURCES ${talus_sources} PARENT_SCOPE)
set(talus_HEADERS ${headers} PARENT_SCOPE)
set(talus_COMPILE_FLAGS ${talus_flags} PARENT_SCOPE)
set(talus_LIBS ${TALUS_NUMA_LIBRARY} ${TALUS_LZ4_LIBRARY} ${TALUS_ZSTD_LIBRARY}
  ${CMAKE_DL_LIBS} PARENT_SCOPE)
# Talus's thread-exit hooks outlive a dlclose.
set(talus_CMAKE_SHARED_LINKER_FLAGS -Wl,-z,nodelete PARENT_SCOPE)
