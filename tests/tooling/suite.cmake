find_package(Python3 3.10 COMPONENTS Interpreter)
if(Python3_FOUND)
  add_test(NAME tooling_test
    COMMAND Python3::Interpreter -B -m unittest discover -s ${CMAKE_CURRENT_LIST_DIR})
  set_tests_properties(tooling_test PROPERTIES LABELS tooling
    ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/db_bench_configs)
endif()
