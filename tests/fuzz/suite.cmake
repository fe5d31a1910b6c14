# Only in the tree that tests/fuzz/run configures.
if(NOT TALUS_SANITIZE MATCHES "fuzzer-no-link")
  return()
endif()

add_custom_target(fuzzers)
add_library(talus_fuzzer OBJECT ${CMAKE_CURRENT_LIST_DIR}/fuzzer.cc)
target_link_libraries(talus_fuzzer PUBLIC talus_internal)
target_link_options(talus_fuzzer INTERFACE -fsanitize=fuzzer)
foreach(parser uri snapshot trace distribution)
  add_executable(${parser}_fuzzer ${CMAKE_CURRENT_LIST_DIR}/${parser}_fuzzer.cc)
  target_link_libraries(${parser}_fuzzer PRIVATE talus_fuzzer)
  add_dependencies(fuzzers ${parser}_fuzzer)
endforeach()
target_sources(trace_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/bench/replay/table.cc
  ${PROJECT_SOURCE_DIR}/bench/replay/trace.cc)
target_sources(distribution_fuzzer PRIVATE
  ${PROJECT_SOURCE_DIR}/bench/load/distribution.cc)
