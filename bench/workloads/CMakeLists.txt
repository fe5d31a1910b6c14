# The benchmark needs the Cache interface of RocksDB 9.7.
if(TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

add_library(talus_workloads_parts OBJECT arguments.cc database.cc process.cc
  repeatable_cache.cc trial.cc workloads.cc ${PROJECT_SOURCE_DIR}/engine/util/text.cc)
set_target_properties(talus_workloads_parts PROPERTIES UNITY_BUILD ON)
target_include_directories(talus_workloads_parts PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(talus_workloads_parts PUBLIC Talus::talus)

add_executable(talus_workloads main.cc)
target_link_libraries(talus_workloads PRIVATE talus_workloads_parts)
