if(NOT TALUS_BUILD_TOOLS OR TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

talus_add_test(workloads_test workloads talus_workloads_parts
  ${CMAKE_CURRENT_LIST_DIR}/harness_test.cc ${CMAKE_CURRENT_LIST_DIR}/misses_test.cc)
