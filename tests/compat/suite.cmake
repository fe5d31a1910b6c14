# See README.md. The program makes caches from URIs.
if(TALUS_ENGINE_ONLY OR TALUS_ROCKSDB_VERSION VERSION_LESS 9.7)
  return()
endif()

set(compat_sources c_host.c cache_test.cc store_test.cc)
list(TRANSFORM compat_sources PREPEND ${CMAKE_CURRENT_LIST_DIR}/)

# The library as a file, because its target would bring today's headers.
talus_add_test(compat_test compat "$<TARGET_FILE:talus_store>;Talus::rocksdb"
  ${CMAKE_CURRENT_LIST_DIR}/store_test.cc)
add_dependencies(compat_test talus_store)
target_include_directories(compat_test PRIVATE ${CMAKE_CURRENT_LIST_DIR}/0.1.0/include)
set_target_properties(compat_test PROPERTIES BUILD_RPATH $<TARGET_FILE_DIR:talus>)

talus_add_test(compat_source_test compat Talus::talus ${compat_sources})

foreach(test compat_test compat_source_test)
  target_compile_features(${test} PRIVATE cxx_std_${talus_cxx_standard})
  target_compile_definitions(${test} PRIVATE
    TALUS_FIXTURES="${CMAKE_CURRENT_LIST_DIR}/0.1.0"
    TALUS_SONAME="$<TARGET_SONAME_FILE_NAME:talus>")
endforeach()
