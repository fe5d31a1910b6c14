# The replay needs the Cache interface of RocksDB 9.7.
if(TALUS_ROCKSDB_VERSION VERSION_GREATER_EQUAL 9.7)
  add_executable(talus_replay caches.cc main.cc optimum.cc trace.cc)
  target_link_libraries(talus_replay PRIVATE talus_internal)
endif()
