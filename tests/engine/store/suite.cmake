file(GLOB store_tests CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*_test.cc)
talus_add_test(store_test engine talus_engine ${store_tests})
