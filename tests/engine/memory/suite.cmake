talus_add_test(memory_test engine talus_engine_checked
  ${CMAKE_CURRENT_LIST_DIR}/balance_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/drain_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/heap_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/housekeeper_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/large_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/system_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/topology_test.cc)

# Large blocks again, in a process that has jemalloc beside its own malloc.
talus_add_test(memory_jemalloc_test engine talus_engine_checked
  ${CMAKE_CURRENT_LIST_DIR}/large_test.cc)
target_compile_definitions(memory_jemalloc_test PRIVATE TALUS_TEST_JEMALLOC)
target_link_options(memory_jemalloc_test PRIVATE -Wl,--no-as-needed)
target_link_libraries(memory_jemalloc_test PRIVATE talus_jemalloc)
