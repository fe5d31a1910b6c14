talus_add_test(memory_test engine talus_engine
  ${CMAKE_CURRENT_LIST_DIR}/heap_test.cc)
