# A cache can be made from a URI only from RocksDB 9.7.
if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

add_library(talus_test_database STATIC ${CMAKE_CURRENT_LIST_DIR}/database.cc)
target_link_libraries(talus_test_database PRIVATE talus_checked)

file(GLOB db_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*_test.cc)
talus_add_test(db_test db talus_checked ${db_sources})
target_link_libraries(db_test PRIVATE talus_test_database)
