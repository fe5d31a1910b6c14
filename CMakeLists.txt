cmake_minimum_required(VERSION 3.20)

# With ROCKSDB_PLUGINS=talus, RocksDB compiles the sources into its own library.
if(PROJECT_NAME STREQUAL "rocksdb" AND "talus" IN_LIST PLUGINS)
  include(cmake/TalusInTree.cmake)
  return()
endif()

project(Talus VERSION 0.2.0 LANGUAGES C CXX
  DESCRIPTION "An off-heap, NUMA-aware block cache for RocksDB")

string(COMPARE EQUAL "${PROJECT_SOURCE_DIR}" "${CMAKE_SOURCE_DIR}" top_level)
option(TALUS_BUILD_TESTS "Build the tests" ${top_level})
option(TALUS_BUILD_TOOLS "Build the tools and benchmarks" ${top_level})
option(TALUS_INSTALL "Generate the install rules" ${top_level})
option(TALUS_ENGINE_ONLY "Build Talus::engine alone, without RocksDB" OFF)
option(TALUS_WERROR "Treat warnings as errors" OFF)
set(TALUS_SANITIZE "" CACHE STRING "A value for -fsanitize=")

if(top_level AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

include(cmake/TalusRequirements.cmake)

add_compile_options(-Wall -Wextra $<$<BOOL:${TALUS_WERROR}>:-Werror>)
if(CMAKE_UNITY_BUILD)
  # GCC takes a source that another includes for a header.
  add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-Wno-subobject-linkage>)
endif()
if(TALUS_SANITIZE)
  add_compile_options(-fsanitize=${TALUS_SANITIZE} -fno-sanitize-recover=all)
  add_compile_definitions(TALUS_ASSERTIONS)
  add_link_options(-fsanitize=${TALUS_SANITIZE})
endif()

include(cmake/TalusLibraries.cmake)

if(TALUS_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY)
  add_subdirectory(bench)
endif()
if(TALUS_INSTALL)
  include(cmake/TalusInstall.cmake)
endif()
