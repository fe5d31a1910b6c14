add_library(talus_load_lib STATIC csv_file.cc distribution.cc flags.cc)
target_link_libraries(talus_load_lib PUBLIC talus_engine)

add_executable(talus_load main.cc)
target_link_libraries(talus_load PRIVATE talus_load_lib)
