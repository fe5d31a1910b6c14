# The helpers that these tests share make caches from URIs.
if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

file(GLOB tier_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cc)
# ThreadSanitizer cannot follow a database in an uninstrumented library.
if(TALUS_SANITIZE MATCHES thread)
  list(FILTER tier_sources EXCLUDE REGEX "/database_test\\.cc$")
endif()
talus_add_test(tier_test adapters talus_checked ${tier_sources}
  ${CMAKE_CURRENT_LIST_DIR}/../../db/database.cc)
