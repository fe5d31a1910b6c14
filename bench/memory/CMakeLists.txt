# The benchmark needs the Cache interface of RocksDB 9.7.
if(TALUS_ROCKSDB_VERSION VERSION_GREATER_EQUAL 9.7)
  add_executable(talus_memory_bench main.cc process.cc scenarios.cc workload.cc
    ${PROJECT_SOURCE_DIR}/engine/util/text.cc)
  target_include_directories(talus_memory_bench PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_definitions(talus_memory_bench PRIVATE
    TALUS_JEMALLOC_PATH="$<TARGET_FILE:Talus::jemalloc>")
  target_link_libraries(talus_memory_bench PRIVATE Talus::talus Threads::Threads)
  # So that libraries call its madvise, which counts.
  set_target_properties(talus_memory_bench PROPERTIES ENABLE_EXPORTS ON)

  add_executable(talus_split_bench split.cc process.cc)
  target_include_directories(talus_split_bench PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(talus_split_bench PRIVATE Talus::talus)
endif()
