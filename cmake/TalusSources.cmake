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

talus_read_mk(SOURCES talus_sources)
talus_read_mk(FLAGS talus_flags)

file(GLOB_RECURSE unlisted CONFIGURE_DEPENDS RELATIVE ${talus_root}
  ${talus_root}/engine/*.cc ${talus_root}/adapters/*.cc ${talus_root}/plugin/*.cc)
list(REMOVE_ITEM unlisted ${talus_sources})
if(unlisted)
  list(JOIN unlisted "\n  talus_SOURCES += " unlisted)
  message(FATAL_ERROR "talus.mk lacks these lines:\n  talus_SOURCES += ${unlisted}")
endif()
