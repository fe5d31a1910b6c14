# Sets talus_sources, relative to talus_root, and talus_flags, from talus.mk.

get_filename_component(talus_root ${CMAKE_CURRENT_LIST_DIR} DIRECTORY)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${talus_root}/talus.mk)

function(talus_read_mk name result)
  set(start "^talus_${name} \\+= ")
  file(STRINGS ${talus_root}/talus.mk lines REGEX ${start})
  list(TRANSFORM lines REPLACE ${start} "")
  string(REPLACE " " ";" words "${lines}")
  set(${result} ${words} PARENT_SCOPE)
endfunction()

talus_read_mk(FLAGS talus_flags)
talus_read_mk(PATTERNS talus_patterns)
list(TRANSFORM talus_patterns PREPEND ${talus_root}/)
file(GLOB talus_sources CONFIGURE_DEPENDS RELATIVE ${talus_root} ${talus_patterns})
