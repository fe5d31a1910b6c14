file(GLOB store_tests CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*_test.cc)
talus_add_test(store_test engine talus_engine_checked ${store_tests})
if(TALUS_SANITIZE STREQUAL "thread")
  # The other cases run on one thread, where TSan only makes them slow.
  set_tests_properties(store_test PROPERTIES ENVIRONMENT
    "GTEST_FILTER=*Concurrency*:*Stress*:*Loader*:*Handle*")
endif()

# talus_load's parts are tested even where the tools are not built.
target_sources(store_test PRIVATE
  ${PROJECT_SOURCE_DIR}/bench/load/csv_file.cc
  ${PROJECT_SOURCE_DIR}/bench/load/distribution.cc
  ${PROJECT_SOURCE_DIR}/bench/load/flags.cc)
if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY)
  add_test(NAME talus_load_runs COMMAND talus_load -cap 4M -d 0.2 -wu 0.1,0 -t 2
    -r .9 -rkd "~EXP(1..10k)" -vs "gauss(1..9000,3)" -hm murmur3 -kl 20 -bh)
  set_tests_properties(talus_load_runs PROPERTIES LABELS tools
    PASS_REGULAR_EXPRESSION "gets +[1-9].*puts +[1-9].*hit ratio.*buckets probed")
  add_test(NAME talus_load_writes_csv COMMAND talus_load -cap 1M -d 0.2 -wu 0.1,0
    -ul true -e NONE -csv /dev/stderr)
  set_tests_properties(talus_load_writes_csv PROPERTIES LABELS tools
    PASS_REGULAR_EXPRESSION "w_snapMedian.*\n[1-9].*warm up complete\n[1-9].*benchmark complete")
endif()
