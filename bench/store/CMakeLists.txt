add_executable(talus_store_memory store_memory.cc)
target_link_libraries(talus_store_memory PRIVATE talus_engine)

# The benchmark needs the Cache interface of RocksDB 9.7.
if(TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

add_executable(talus_store_bench store_bench.cc)
target_link_libraries(talus_store_bench PRIVATE talus_internal benchmark::benchmark)
