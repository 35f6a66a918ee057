# Each folder with a CMakeLists.txt is a port. A port defines only libraries, which are compiled only if
# something links them. Firmware images are built by the tests and as each port's README.md describes.

# bms_add_port(NAME SOURCE...): the library bms::NAME, with its public headers in include/bms.
function(bms_add_port name)
  add_library(bms_${name} STATIC EXCLUDE_FROM_ALL ${ARGN})
  add_library(bms::${name} ALIAS bms_${name})
  set_target_properties(bms_${name} PROPERTIES EXPORT_NAME ${name})
  target_include_directories(bms_${name} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
  target_link_libraries(bms_${name} PUBLIC bms)
endfunction()

file(GLOB ports CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(port IN LISTS ports)
  get_filename_component(folder ${port} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
