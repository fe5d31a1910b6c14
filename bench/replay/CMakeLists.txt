if(TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

add_library(talus_replay_parts OBJECT
  caches.cc optimum.cc table.cc trace.cc trace_file.cc)
target_link_libraries(talus_replay_parts PRIVATE talus_internal)

add_executable(talus_replay main.cc)
target_link_libraries(talus_replay PRIVATE talus_replay_parts talus_internal)

add_executable(talus_estimate_bench estimate_bench.cc)
target_link_libraries(talus_estimate_bench
  PRIVATE talus_replay_parts talus_internal)
