if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

talus_add_test(faults_test plugin talus_checked
  ${CMAKE_CURRENT_LIST_DIR}/child.cc
  ${CMAKE_CURRENT_LIST_DIR}/lifetime_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/refusal_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/residency_test.cc
  ${CMAKE_CURRENT_LIST_DIR}/../stress/checked_block.cc
  ${CMAKE_CURRENT_LIST_DIR}/../stress/harness.cc)

# Again with large blocks in jemalloc's arenas. A sanitizer's runtime will not
# come after a preloaded library.
if(NOT TALUS_SANITIZE)
  add_dependencies(faults_test talus_jemalloc)
  add_test(NAME faults_with_jemalloc
    COMMAND faults_test --gtest_filter=*Mmap*:*Madvise*:*AddressSpace*:*Fork*)
  set_tests_properties(faults_with_jemalloc PROPERTIES LABELS plugin TIMEOUT 300
    ENVIRONMENT LD_PRELOAD=$<TARGET_FILE:talus_jemalloc>)
endif()
