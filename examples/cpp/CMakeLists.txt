#   cmake -B build -DCMAKE_PREFIX_PATH=/where/talus/is/installed
#   cmake --build build && build/typed_options /tmp/example-db

cmake_minimum_required(VERSION 3.20)
project(TalusExamples CXX)

if(NOT TARGET Talus::talus)
  find_package(Talus 0.1 REQUIRED)
endif()

foreach(example typed_options options_string reload_options)
  add_executable(${example} ${example}.cc)
  target_link_libraries(${example} PRIVATE Talus::talus)
endforeach()

add_executable(options_string_static options_string.cc)
target_link_libraries(options_string_static PRIVATE Talus::talus_static)

# The engine needs no RocksDB.
add_executable(byte_store byte_store.cc)
target_link_libraries(byte_store PRIVATE Talus::engine)

add_executable(byte_store_static byte_store.cc)
target_link_libraries(byte_store_static PRIVATE Talus::engine_static)
