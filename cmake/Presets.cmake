# Builds packs/*.ini into bmstool, and lists the systems that `bmstool sim` can run.
set(generated ${PROJECT_BINARY_DIR}/generated)

file(GLOB presets CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/packs/*.ini)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${presets})
set(text "")
foreach(preset IN LISTS presets)
  get_filename_component(name ${preset} NAME_WE)
  file(READ ${preset} bytes HEX)
  string(REGEX REPLACE "(..)" "'\\\\x\\1'," bytes "${bytes}")
  string(APPEND text "{\"${name}\", (const char[]){${bytes}0}},\n")
endforeach()
file(GENERATE OUTPUT ${generated}/presets.inc CONTENT "${text}")

file(GLOB systems CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tools/bmstool/sim/systems/*.c)
set(text "")
foreach(system IN LISTS systems)
  get_filename_component(name ${system} NAME_WE)
  string(APPEND text "SYSTEM(${name})\n")
endforeach()
file(GENERATE OUTPUT ${generated}/systems.inc CONTENT "${text}")

target_include_directories(bmstool_lib PRIVATE ${generated})
