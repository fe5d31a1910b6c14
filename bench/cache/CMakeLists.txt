# The benchmark needs the Cache interface of RocksDB 9.7.
if(TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

add_executable(talus_cache_bench
  contenders.cc latency.cc main.cc throughput.cc waits.cc)
target_link_libraries(talus_cache_bench PRIVATE Talus::talus talus_bench_rounds Threads::Threads)
