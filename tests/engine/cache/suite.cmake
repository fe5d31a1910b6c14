file(GLOB block_cache_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cc)
talus_add_test(block_cache_test engine talus_engine_checked ${block_cache_sources})
