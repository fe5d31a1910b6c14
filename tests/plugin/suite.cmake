if(TALUS_ENGINE_ONLY)
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cc)
talus_add_test(plugin_test plugin talus_checked ${sources})
