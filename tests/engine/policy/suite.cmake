talus_add_test(policy_test engine talus_engine
  ${CMAKE_CURRENT_LIST_DIR}/estimator_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/parts_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/trace_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/workload_test.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/optimum.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/trace.cc)
