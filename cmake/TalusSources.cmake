# Sets talus_sources, relative to talus_root, and talus_flags.

get_filename_component(talus_root ${CMAKE_CURRENT_LIST_DIR} DIRECTORY)
file(GLOB_RECURSE talus_sources CONFIGURE_DEPENDS RELATIVE ${talus_root}
  ${talus_root}/engine/*.cc ${talus_root}/adapters/*.cc ${talus_root}/plugin/*.cc)
set(talus_flags -fvisibility=hidden -fvisibility-inlines-hidden
  -fno-semantic-interposition -fno-plt)
