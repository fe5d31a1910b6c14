talus_add_test(policy_test engine talus_engine_checked
  ${CMAKE_CURRENT_LIST_DIR}/estimator_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/parts_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/trace_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/workload_test.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/optimum.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/trace.cc)

if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY AND
   TALUS_ROCKSDB_VERSION VERSION_GREATER_EQUAL 9.7)
  # LRU misses all of a loop that is one key too long; the optimum does not.
  add_test(NAME replay_test COMMAND sh -c
    "printf '%s\\n' a b c a b c a b | \"$0\" --csv -c 2,3 -"
    $<TARGET_FILE:talus_replay>)
  set_tests_properties(replay_test PROPERTIES LABELS tools
    PASS_REGULAR_EXPRESSION
    "stdin,2,LRUCache,0.00.*stdin,2,Optimum,37.50.*stdin,3,Talus,62.50")
endif()
