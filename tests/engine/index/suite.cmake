talus_add_test(index_test engine talus_engine_checked
  ${CMAKE_CURRENT_LIST_DIR}/hash_index_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/line_pool_test.cc)
