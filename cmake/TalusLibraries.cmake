# The libraries. Each source is compiled once, into one of two object libraries.
#
#   Talus::talus, Talus::talus_static    the RocksDB plugin, engine included
#   Talus::engine, Talus::engine_static  the engine alone
#   talus_internal, talus_engine         the static ones with private headers
#                                        too, for this project's tools

include(GNUInstallDirs)
include(${CMAKE_CURRENT_LIST_DIR}/TalusSources.cmake)

set(engine_includes $<BUILD_INTERFACE:${talus_root}/engine/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set(engine_libraries Talus::numa Talus::lz4 Talus::zstd Threads::Threads
  ${CMAKE_DL_LIBS})
# xxHash is inlined, and so not linked.
set(private_includes ${talus_root} ${TALUS_XXHASH_INCLUDE_DIR})
# nodelete: thread-exit hooks and RocksDB's registry outlive a dlclose.
set(private_link_options LINKER:-z,nodelete LINKER:-Bsymbolic-functions
  LINKER:--version-script=${talus_root}/cmake/exports.map)
set(talus_installed_targets "")
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})

function(talus_add_objects target pattern)
  list(FILTER talus_sources INCLUDE REGEX ${pattern})
  add_library(${target} OBJECT ${talus_sources})
  target_compile_options(${target} PRIVATE ${talus_flags})
  target_include_directories(${target} PRIVATE ${private_includes} ${engine_includes})
  target_link_libraries(${target} PRIVATE ${engine_libraries})
endfunction()

function(talus_publish target name)
  add_library(Talus::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
  set(talus_installed_targets ${talus_installed_targets} ${target} PARENT_SCOPE)
endfunction()

# The targets <name> and <name>_static, as lib<file>.so and lib<file>.a, from
# the objects in ARGN.
function(talus_add_libraries name file)
  add_library(${name} SHARED ${ARGN})
  add_library(${name}_static STATIC ${ARGN})
  foreach(target ${name} ${name}_static)
    set_target_properties(${target} PROPERTIES OUTPUT_NAME ${file})
    target_include_directories(${target} INTERFACE ${engine_includes})
    target_compile_features(${target} INTERFACE cxx_std_${talus_cxx_standard})
    target_link_libraries(${target} PRIVATE ${engine_libraries})
  endforeach()
  set_target_properties(${name} PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
    INSTALL_RPATH_USE_LINK_PATH ON LINK_DEPENDS ${talus_root}/cmake/exports.map)
  target_link_options(${name} PRIVATE ${private_link_options})
endfunction()

# Programs get the arguments linked although they name no symbol of theirs.
function(talus_always_link result)
  list(TRANSFORM ARGN REPLACE ".+" "$<TARGET_FILE:$<TARGET_NAME:\\0>>")
  list(JOIN ARGN "$<COMMA>" files)
  set(${result}
    "-Wl$<COMMA>--push-state$<COMMA>--no-as-needed$<COMMA>${files}$<COMMA>--pop-state"
    PARENT_SCOPE)
endfunction()

# A private copy of jemalloc; see plugin/loader/jemalloc.c. Only programs get it,
# because a library that needs it cannot be opened by dlopen.
add_library(talus_jemalloc SHARED plugin/loader/jemalloc.c)
target_include_directories(talus_jemalloc PRIVATE engine/include)
target_link_libraries(talus_jemalloc PRIVATE Talus::jemalloc_pic m Threads::Threads
  ${CMAKE_DL_LIBS})
target_link_options(talus_jemalloc PRIVATE ${private_link_options}
  LINKER:--wrap=secure_getenv,--wrap=readlink)
# jemalloc starts before a sanitizer's runtime is ready for instrumented code.
target_compile_options(talus_jemalloc PRIVATE -fno-sanitize=all)
set_target_properties(talus_jemalloc PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
talus_publish(talus_jemalloc jemalloc_loader)
talus_always_link(keep_jemalloc talus_jemalloc)
set(in_programs "$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>")
set(jemalloc_for_programs
  "$<${in_programs}:${keep_jemalloc}>" "$<${in_programs}:$<TARGET_NAME:talus_jemalloc>>")

talus_add_objects(talus_engine_objects "^engine/")
talus_add_libraries(talus_store talus_engine $<TARGET_OBJECTS:talus_engine_objects>)
target_link_libraries(talus_store INTERFACE ${jemalloc_for_programs})
talus_publish(talus_store engine)
talus_publish(talus_store_static engine_static)

add_library(talus_engine INTERFACE engine/include/talus/export.h)
add_dependencies(talus_engine talus_store_static)
target_include_directories(talus_engine INTERFACE ${private_includes})
target_link_libraries(talus_engine INTERFACE talus_store_static ${engine_libraries})

if(TALUS_ENGINE_ONLY)
  return()
endif()

talus_add_objects(talus_objects "^(adapters|plugin)/")
target_include_directories(talus_objects PRIVATE plugin/include)
target_link_libraries(talus_objects PRIVATE Talus::rocksdb)
talus_add_libraries(talus talus
  $<TARGET_OBJECTS:talus_objects> $<TARGET_OBJECTS:talus_engine_objects>)
# Rises whenever a struct in talus/talus.h or talus/stats.h changes its layout.
set_target_properties(talus PROPERTIES SOVERSION 1
  VERSION 1.${PROJECT_VERSION_MINOR}.${PROJECT_VERSION_PATCH})
foreach(target talus talus_static)
  target_include_directories(${target} INTERFACE
    $<BUILD_INTERFACE:${talus_root}/plugin/include>)
  target_link_libraries(${target} INTERFACE Talus::rocksdb)
endforeach()
# A second copy of RocksDB would have its own registry, so with an archive
# libtalus.so takes RocksDB from the program that loads it.
if(NOT TALUS_ROCKSDB_LIBRARY MATCHES "\\.a$")
  target_link_libraries(talus PRIVATE Talus::rocksdb)
  target_sources(talus PRIVATE plugin/loader/one_rocksdb.c)
  # -fno-builtin: the compiler would turn its loops into calls of libc.
  set_source_files_properties(plugin/loader/one_rocksdb.c PROPERTIES
    COMPILE_OPTIONS "-fno-builtin;-fno-plt;-fno-sanitize=all")
endif()

# A program that only says "talus://8G" names no symbol of Talus, and the linker
# would drop the registration with the rest.
talus_always_link(keep_talus talus)
add_library(talus_shared INTERFACE)
target_link_libraries(talus_shared INTERFACE
  ${keep_talus} talus ${jemalloc_for_programs})
target_link_options(talus_static INTERFACE LINKER:-u,talus_register_objects)
add_dependencies(talus talus_jemalloc)
talus_publish(talus library)
talus_publish(talus_shared talus)
talus_publish(talus_static talus_static)

add_library(talus_internal INTERFACE plugin/include/talus/talus.h)
add_dependencies(talus_internal talus_static)
target_include_directories(talus_internal INTERFACE ${private_includes})
target_link_libraries(talus_internal INTERFACE talus_static ${engine_libraries})

if(TALUS_ROCKSDB_VERSION VERSION_GREATER_EQUAL 9.7)
  include(${CMAKE_CURRENT_LIST_DIR}/TalusPreload.cmake)
endif()
