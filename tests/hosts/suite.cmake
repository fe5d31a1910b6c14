# A sanitizer's runtime will not come after a preloaded library.
if(NOT TARGET talus_preload OR TALUS_SANITIZE)
  return()
endif()

# tests/hosts/run links the same object with a static RocksDB.
add_library(unaware_objects OBJECT ${CMAKE_CURRENT_LIST_DIR}/unaware_test.cc)
target_include_directories(unaware_objects PRIVATE ${talus_root})
target_compile_options(unaware_objects PRIVATE -O0)
target_link_libraries(unaware_objects PUBLIC Talus::rocksdb GTest::gtest)
talus_add_test(unaware_test hosts unaware_objects)
add_dependencies(unaware_test talus_preload)
set_tests_properties(unaware_test PROPERTIES
  ENVIRONMENT "LD_PRELOAD=$<TARGET_FILE:talus_preload>;TALUS_CACHE=talus://64M")
