# What puts Talus under a program that does not know it; see docs/hosts.md.
#
#   libtalus_preload.so, talus-run   for a program with a shared RocksDB
#   Talus::preload_static            for one that links it statically

set(factories ${talus_root}/plugin/preload/factories.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${factories})
file(READ ${factories} factories)
string(REGEX MATCHALL "_ZN[A-Za-z0-9_]+" talus_wrap_flags "${factories}")
list(GET talus_wrap_flags 0 first_factory)
list(TRANSFORM talus_wrap_flags PREPEND --wrap=)
list(JOIN talus_wrap_flags "," talus_wrap_flags)
set(talus_wrap_flags -Wl,${talus_wrap_flags},--undefined=__wrap_${first_factory})

function(talus_add_loader target type source)
  add_library(${target} ${type} ${source})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME talus_preload)
  target_compile_options(${target} PRIVATE ${talus_flags})
  target_include_directories(${target} PRIVATE ${talus_root} engine/include)
  target_include_directories(${target} SYSTEM PRIVATE ${TALUS_ROCKSDB_INCLUDE_DIR})
endfunction()

# It names no RocksDB, since the program brings its own. As link options, the
# archives come before that one, wherever the program lists it.
talus_add_loader(talus_preload_static STATIC plugin/loader/wrap.cc)
add_dependencies(talus_preload_static talus_static)
target_link_options(talus_preload_static INTERFACE ${talus_wrap_flags}
  $<TARGET_FILE:$<TARGET_NAME:talus_preload_static>>
  $<TARGET_FILE:$<TARGET_NAME:talus_static>>)
target_link_libraries(talus_preload_static PRIVATE ${engine_libraries})
talus_publish(talus_preload_static preload_static)

set(talus_rocksdb_soname "a static RocksDB")
if(NOT TALUS_ROCKSDB_LIBRARY MATCHES "\\.a$")
  execute_process(COMMAND ${CMAKE_OBJDUMP} -p ${TALUS_ROCKSDB_LIBRARY}
    OUTPUT_VARIABLE headers COMMAND_ERROR_IS_FATAL ANY)
  get_filename_component(talus_rocksdb_soname ${TALUS_ROCKSDB_LIBRARY} NAME)
  if(headers MATCHES "SONAME +([^\n]+)")
    set(talus_rocksdb_soname ${CMAKE_MATCH_1})
  endif()

  talus_add_loader(talus_preload SHARED plugin/loader/preload.cc)
  target_compile_definitions(talus_preload PRIVATE
    TALUS_SONAME="$<TARGET_SONAME_FILE_NAME:talus>"
    TALUS_ROCKSDB_SONAME="${talus_rocksdb_soname}")
  # Without the C++ library. Exceptions still pass through, with nothing to undo.
  target_compile_options(talus_preload PRIVATE -fno-exceptions -funwind-tables)
  target_link_libraries(talus_preload PRIVATE
    ${keep_jemalloc} talus_jemalloc ${CMAKE_DL_LIBS} -Wl,--as-needed)
  set_target_properties(talus_preload PROPERTIES
    INSTALL_RPATH $ORIGIN BUILD_WITH_INSTALL_RPATH ON)
  add_dependencies(talus_preload talus)
  talus_publish(talus_preload preload)
endif()

configure_file(plugin/loader/talus-run.in talus-run @ONLY
  FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
    WORLD_READ WORLD_EXECUTE)
