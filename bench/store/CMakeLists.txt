add_executable(talus_store_memory store_memory.cc)
target_link_libraries(talus_store_memory PRIVATE talus_engine)

if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()
add_executable(talus_store_bench store_bench.cc)
target_link_libraries(talus_store_bench PRIVATE
  talus_engine Talus::rocksdb talus_bench_rounds)
