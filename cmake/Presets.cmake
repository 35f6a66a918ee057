# Builds packs/*.ini and the DBC files into bmstool, and lists the systems that `bmstool sim` can run.
set(generated ${PROJECT_BINARY_DIR}/generated)

# A file's bytes as the initialiser of a C string.
function(bms_embed result file)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  file(READ ${file} bytes HEX)
  string(REGEX REPLACE "(..)" "'\\\\x\\1'," bytes "${bytes}")
  set(${result} "${bytes}0" PARENT_SCOPE)
endfunction()

bms_embed(bytes ${PROJECT_SOURCE_DIR}/dbc/libbms.dbc)
file(GENERATE OUTPUT ${generated}/dbc.inc CONTENT "${bytes}\n")
bms_embed(bytes ${PROJECT_SOURCE_DIR}/dbc/inverter.dbc)
file(GENERATE OUTPUT ${generated}/inverter_dbc.inc CONTENT "${bytes}\n")

file(GLOB presets CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/packs/*.ini)
set(text "")
foreach(preset IN LISTS presets)
  get_filename_component(name ${preset} NAME_WE)
  bms_embed(bytes ${preset})
  string(APPEND text "{\"${name}\", (const char[]){${bytes}}},\n")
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
