# Install rules, the CMake package, the pkg-config files and the .deb.

include(CMakePackageConfigHelpers)

install(TARGETS ${talus_installed_targets} EXPORT TalusTargets)
# Builds all that the install rules require.
add_custom_target(talus_installed)
add_dependencies(talus_installed ${talus_installed_targets})
install(DIRECTORY engine/include/talus TYPE INCLUDE)
if(NOT TALUS_ENGINE_ONLY)
  install(DIRECTORY plugin/include/talus TYPE INCLUDE)
endif()
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/talus RENAME copyright)
# libtalus_jemalloc.so holds jemalloc's code, so its notice goes along.
install(FILES ${TALUS_JEMALLOC_PIC_INCLUDE_DIR}/../share/doc/libjemalloc-dev/copyright
  DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/talus RENAME copyright.jemalloc OPTIONAL)
foreach(tool talus_replay talus_load)
  if(TARGET ${tool})
    set_target_properties(${tool} PROPERTIES
      INSTALL_RPATH "$ORIGIN/${bin_to_lib}" INSTALL_RPATH_USE_LINK_PATH ON)
    install(TARGETS ${tool} OPTIONAL)
  endif()
endforeach()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Talus)
install(EXPORT TalusTargets NAMESPACE Talus:: DESTINATION ${package_dir})
configure_package_config_file(cmake/TalusConfig.cmake.in
  package/TalusConfig.cmake INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(package/TalusConfigVersion.cmake
  COMPATIBILITY SameMajorVersion)
install(FILES cmake/TalusDependencies.cmake
  ${PROJECT_BINARY_DIR}/package/TalusConfig.cmake
  ${PROJECT_BINARY_DIR}/package/TalusConfigVersion.cmake
  DESTINATION ${package_dir})

# Paths are relative to the file, so that the installed tree can be moved.
function(talus_install_pc pc_name pc_cflags pc_libs)
  set(prefix ${CMAKE_INSTALL_PREFIX})
  file(RELATIVE_PATH pc_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${prefix})
  string(REGEX REPLACE "/$" "" pc_to_prefix ${pc_to_prefix})
  file(RELATIVE_PATH pc_includedir ${prefix} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  file(RELATIVE_PATH pc_libdir ${prefix} ${CMAKE_INSTALL_FULL_LIBDIR})
  configure_file(cmake/talus.pc.in package/${pc_name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/package/${pc_name}.pc
    DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

# One word, because pkg-config reorders and merges separate ones.
set(always "-Wl,--push-state,--no-as-needed,@\${jemalloc},--pop-state")
string(REPLACE "@" "-ltalus_engine" always_engine ${always})
string(REPLACE "@" "-ltalus" always_talus ${always})
set(engine_needs "-lnuma -llz4 -lzstd -lstdc++ -lm -ldl -pthread")
talus_install_pc(talus-engine "" "${always_engine}")
if(NOT TALUS_ENGINE_ONLY)
  get_filename_component(rocksdb_dir ${TALUS_ROCKSDB_LIBRARY} DIRECTORY)
  set(rocksdb "-L${rocksdb_dir} -lrocksdb")
  talus_install_pc(talus "-I${TALUS_ROCKSDB_INCLUDE_DIR}" "${always_talus} ${rocksdb}")
  talus_install_pc(talus-static "-I${TALUS_ROCKSDB_INCLUDE_DIR}"
    "-Wl,-u,talus_register_objects -l:libtalus.a ${rocksdb} ${engine_needs}")
endif()
if(TARGET talus_preload_static)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/talus-run TYPE BIN)
  talus_install_pc(talus-preload-static "" "${talus_wrap_flags} \
-l:libtalus_preload.a -l:libtalus.a ${engine_needs}")
endif()

if(top_level)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_NAME talus)
  set(CPACK_PACKAGE_CONTACT "The Talus project")
  set(CPACK_PACKAGE_DESCRIPTION
    "Libraries, headers and tools, for the RocksDB release that it was built against.")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libs)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS
    "librocksdb-dev, libnuma-dev, liblz4-dev, libzstd-dev")
  include(CPack)
endif()
