find_package(GTest REQUIRED)

option(TALUS_DEFER_TESTS "Build the tests only for the target tests/all" OFF)
set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ${TALUS_DEFER_TESTS})

# The library again, with its assertions, for the tests and the stress programs.
function(talus_add_checked_library target pattern)
  list(FILTER talus_sources INCLUDE REGEX ${pattern})
  list(TRANSFORM talus_sources PREPEND ${talus_root}/)
  add_library(${target} STATIC ${talus_sources})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON)
  target_compile_options(${target} PRIVATE ${talus_flags} -O1
    # GCC takes a source that another includes for a header.
    $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  target_compile_definitions(${target} PUBLIC TALUS_ASSERTIONS)
  target_include_directories(${target} PUBLIC ${private_includes} ${engine_includes})
  target_link_libraries(${target} PUBLIC ${engine_libraries})
endfunction()

talus_add_checked_library(talus_engine_checked "^engine/")
if(NOT TALUS_ENGINE_ONLY)
  talus_add_checked_library(talus_checked "^(adapters|plugin)/")
  target_include_directories(talus_checked PUBLIC ${talus_root}/plugin/include)
  target_link_libraries(talus_checked PUBLIC talus_engine_checked Talus::rocksdb)
  target_link_options(talus_checked INTERFACE LINKER:-u,talus_register_objects)
endif()

add_library(talus_test_main STATIC main.cc)
target_link_libraries(talus_test_main PUBLIC GTest::gtest)

# One test program from the sources in ARGN. `label` selects it in ctest -L, and
# the target <label>_tests builds it. CTest runs it whole, because loading
# RocksDB takes longer than most cases do.
function(talus_add_test name label library)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE ${library} talus_test_main)
  # Tests spend their time in the library; optimising them only slows the build.
  target_compile_options(${name} PRIVATE -O0)
  # Most of a test's compile time is in headers, so its files compile together.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES LABELS ${label} TIMEOUT 600)
  if(NOT TARGET ${label}_tests)
    add_custom_target(${label}_tests)
  endif()
  add_dependencies(${label}_tests ${name})
endfunction()

file(GLOB_RECURSE suites CONFIGURE_DEPENDS */suite.cmake)
foreach(suite IN LISTS suites)
  include(${suite})
endforeach()
