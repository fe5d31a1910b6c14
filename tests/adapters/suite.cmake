# A cache can be made from a URI only from RocksDB 9.7.
if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

file(GLOB contract_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cc)
talus_add_test(contract_test adapters talus_checked ${contract_sources})
