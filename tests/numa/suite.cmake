# Not registered with ctest: it needs the guest that ./run, beside it, boots.
add_executable(numa_guest_test ${CMAKE_CURRENT_LIST_DIR}/placement_test.cc)
target_link_libraries(numa_guest_test PRIVATE talus_engine_checked GTest::gtest_main)
target_compile_options(numa_guest_test PRIVATE -O0)
set_target_properties(numa_guest_test PROPERTIES
  EXCLUDE_FROM_ALL ON RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
