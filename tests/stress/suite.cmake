if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

set(stress ${CMAKE_CURRENT_LIST_DIR})
add_library(talus_stress_harness STATIC ${stress}/harness.cc)
# With jemalloc's arenas, as a program that links libtalus.so has them.
target_link_libraries(talus_stress_harness PUBLIC talus_checked
  INTERFACE ${jemalloc_for_programs})

add_executable(talus_cache_stress ${stress}/cache_stress.cc ${stress}/checked_block.cc)
add_executable(talus_db_stress ${stress}/db_stress.cc ${stress}/db_round.cc
  ${stress}/named_round.cc)
target_link_libraries(talus_db_stress PRIVATE talus_stress_harness talus_test_database)
target_link_libraries(talus_cache_stress PRIVATE talus_stress_harness)

add_test(NAME cache_stress COMMAND talus_cache_stress --seconds 3 --threads 4)
set_tests_properties(cache_stress PROPERTIES LABELS adapters TIMEOUT 300)
add_dependencies(adapters_tests talus_cache_stress)
