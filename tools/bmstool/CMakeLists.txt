# bmstool_lib is everything but main(), so that tests and fuzzers can link it. Each commands/NAME.c
# defines `const command_t command_NAME`; the list of commands is generated from the file names.
set(missing "")
set(libraries "")
set(include_folders "")
# Debian package, header, library
foreach(need "libinih-dev;ini.h;inih" "libcjson-dev;cjson/cJSON.h;cjson" "libcsv-dev;csv.h;csv"
             "libzip-dev;zip.h;zip" "libexpat1-dev;expat.h;expat" "libcminpack-dev;cminpack.h;cminpack"
             "liblapacke-dev;lapacke.h;lapacke")
  list(GET need 0 package)
  list(GET need 1 header)
  list(GET need 2 library)
  find_path(BMS_${library}_INCLUDE ${header} PATH_SUFFIXES cminpack-1)
  find_library(BMS_${library}_LIBRARY ${library})
  if(BMS_${library}_INCLUDE AND BMS_${library}_LIBRARY)
    list(APPEND include_folders ${BMS_${library}_INCLUDE})
    list(APPEND libraries ${BMS_${library}_LIBRARY})
  else()
    string(APPEND missing " ${package}")
  endif()
endforeach()
if(missing)
  message(WARNING "bmstool will not be built. To build it, install:${missing}")
  return()
endif()

file(GLOB commands CONFIGURE_DEPENDS commands/*.c)
set(list_text "")
foreach(command IN LISTS commands)
  get_filename_component(name ${command} NAME_WE)
  string(APPEND list_text "COMMAND(${name})\n")
endforeach()
file(GENERATE OUTPUT ${CMAKE_CURRENT_BINARY_DIR}/commands.inc CONTENT "${list_text}")

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/main.c)
add_library(bmstool_lib STATIC ${sources})
include(cli/library_names.cmake)
target_include_directories(bmstool_lib PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(bmstool_lib SYSTEM PUBLIC ${include_folders})
target_compile_definitions(bmstool_lib PUBLIC _GNU_SOURCE _FILE_OFFSET_BITS=64
                                              BMSTOOL_VERSION="${PROJECT_VERSION}")
target_link_libraries(bmstool_lib PUBLIC $<TARGET_NAME_IF_EXISTS:bms::sim> bms::bms ${libraries})

add_executable(bmstool main.c)
target_include_directories(bmstool PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(bmstool PRIVATE bmstool_lib)
set_target_properties(bmstool PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# The tests start the tool thousands of times, and writing its counts of lines would take longer than its work.
if(BMS_COVERAGE)
  file(GENERATE OUTPUT no_counts.c CONTENT "void no_counts(void);\nvoid no_counts(void) {}\n")
  target_sources(bmstool PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/no_counts.c)
  target_link_options(bmstool PRIVATE LINKER:--wrap=__gcov_exit,--defsym=__wrap___gcov_exit=no_counts)
endif()
