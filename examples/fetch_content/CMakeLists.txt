#   cmake -B build -DTALUS_GIT_URL=... -DTALUS_GIT_TAG=main
#   cmake --build build && build/typed_options /tmp/example-db

cmake_minimum_required(VERSION 3.20)
project(TalusFetchContentExample CXX)

set(TALUS_GIT_URL "" CACHE STRING "Talus's git repository")
set(TALUS_GIT_TAG main CACHE STRING "A branch, tag or commit of it")

include(FetchContent)
FetchContent_Declare(Talus GIT_REPOSITORY ${TALUS_GIT_URL} GIT_TAG ${TALUS_GIT_TAG})
FetchContent_MakeAvailable(Talus)

foreach(example typed_options options_string)
  add_executable(${example} ../cpp/${example}.cc)
  target_link_libraries(${example} PRIVATE Talus::talus)
endforeach()
