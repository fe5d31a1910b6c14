talus_add_test(block_cache_test engine talus_engine_checked
  ${CMAKE_CURRENT_LIST_DIR}/block_cache_test.cc)
