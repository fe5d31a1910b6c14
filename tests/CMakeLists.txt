find_package(GTest REQUIRED)
include(GoogleTest)

option(TALUS_DEFER_TESTS "Build the tests only for the target tests/all" OFF)
set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ${TALUS_DEFER_TESTS})

# One test program from the sources in ARGN. `label` selects it in ctest -L.
function(talus_add_test name label library)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE ${library} GTest::gtest_main)
  # Tests spend their time in the library; optimising them only slows the build.
  target_compile_options(${name} PRIVATE -O0)
  set_target_properties(${name} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
    PROPERTIES LABELS ${label} TIMEOUT 600)
endfunction()

file(GLOB_RECURSE suites CONFIGURE_DEPENDS */suite.cmake)
foreach(suite IN LISTS suites)
  include(${suite})
endforeach()
