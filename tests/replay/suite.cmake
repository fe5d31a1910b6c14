# The reader of tables is tested in one program with the rest of the trace reader.
target_sources(policy_test PRIVATE ${CMAKE_CURRENT_LIST_DIR}/table_test.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/table.cc)

if(TALUS_BUILD_TOOLS AND NOT TALUS_ENGINE_ONLY AND
   TALUS_ROCKSDB_VERSION VERSION_GREATER_EQUAL 9.7)
  # The two objects take 300 bytes together.
  add_test(NAME replay_table_test COMMAND sh -c
    "printf '%s\\n' time,key,size 1,a,100 2,b,200 3,a,100 4,b,200 |
     \"$0\" --csv --key-column key --size-column 3 -c 299,1K -"
    $<TARGET_FILE:talus_replay>)
  set_tests_properties(replay_table_test PROPERTIES LABELS tools
    PASS_REGULAR_EXPRESSION
    "stdin,299,LRUCache,0.00.*stdin,1024,Talus,50.00.*stdin,1024,HyperClockCache,50.00")
endif()
