# The native libraries of the jar. pom.xml runs this, with:
#
#   ROCKSDB_JAR, ROCKSDB_VERSION  the stock rocksdbjni jar, and its release
#   ROCKSDB_INCLUDE_DIR           the headers of that release

cmake_minimum_required(VERSION 3.20)
set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type")
project(TalusJni LANGUAGES C CXX)

include(../../../cmake/TalusSources.cmake)
include(../../../cmake/TalusDependencies.cmake)
include(RocksDbJar.cmake)

find_package(Threads REQUIRED)
talus_find_engine_dependencies()
talus_find(xxhash xxhash.h libxxhash-dev)
if(NOT EXISTS ${JAVA_HOME}/include/jni.h)
  list(APPEND talus_missing "jni.h (Debian package default-jdk-headless)")
endif()
if(talus_missing)
  list(JOIN talus_missing ", " talus_missing)
  message(FATAL_ERROR "Talus needs ${talus_missing}.")
endif()
include_directories(SYSTEM ${JAVA_HOME}/include ${JAVA_HOME}/include/linux)

add_library(talus_locate MODULE locate.c)
target_link_libraries(talus_locate PRIVATE ${CMAKE_DL_LIBS})

# rocksdbjni's library has no SONAME, and is loaded from a file with a random
# name. So libtalus_jni.so names this empty library as its dependency, and
# NativeLibrary.java writes the real path over the name.
string(REPEAT "_" 1024 room)
file(CONFIGURE OUTPUT empty.c CONTENT "typedef int nothing;\n")
add_library(placeholder SHARED ${CMAKE_CURRENT_BINARY_DIR}/empty.c)
set_target_properties(placeholder PROPERTIES NO_SONAME ON)
target_link_options(placeholder PRIVATE LINKER:-soname,path_of_rocksdbjni${room})

list(TRANSFORM talus_sources PREPEND ${talus_root}/)
add_library(talus_jni MODULE ${talus_sources} talus_jni.cc)
set_target_properties(talus_jni PROPERTIES
  CXX_STANDARD ${rocksdb_cxx_standard} CXX_EXTENSIONS OFF SKIP_BUILD_RPATH ON
  UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(source ${talus_sources})
  string(FIND ${source} ${talus_root}/engine/ position)
  string(COMPARE EQUAL ${position} 0 in_engine)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP engine${in_engine})
endforeach()
target_compile_definitions(talus_jni PRIVATE _GLIBCXX_USE_CXX11_ABI=${rocksdb_string_abi})
target_compile_options(talus_jni PRIVATE ${talus_flags} -fno-rtti -Wno-subobject-linkage)
target_include_directories(talus_jni PRIVATE ${talus_root} ${talus_root}/engine/include
  ${talus_root}/plugin/include ${rocksdb_headers}
  ${TALUS_XXHASH_INCLUDE_DIR} ${TALUS_LZ4_INCLUDE_DIR} ${TALUS_ZSTD_INCLUDE_DIR})
# LZ4 and Zstandard come from rocksdbjni, which exports its own.
target_link_libraries(talus_jni PRIVATE placeholder Talus::numa Threads::Threads ${CMAKE_DL_LIBS})
# now: a symbol that rocksdbjni lacks fails the load, and not a later call.
# nodelete: thread-exit hooks and RocksDB's registry outlive a class loader.
file(CONFIGURE OUTPUT exports.map CONTENT "{ global: Java_*; local: *; };\n")
target_link_options(talus_jni PRIVATE LINKER:--no-as-needed,-z,now,-z,nodelete
  LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map)

file(CONFIGURE OUTPUT build.properties
  CONTENT "rocksdb=${ROCKSDB_VERSION}\narch=${java_arch}\n")
install(TARGETS talus_locate talus_jni DESTINATION talus)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/build.properties DESTINATION talus)
