if(NOT TARGET bmstool_lib OR NOT TARGET bms_linux_spidev)
  return()
endif()

find_package(Threads REQUIRED)
add_executable(bms-monitor log.c main.c rig.c signals.c spool.c view.c watch.c)
target_link_libraries(bms-monitor PRIVATE bmstool_lib bms::linux_spidev Threads::Threads)
set_target_properties(bms-monitor PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(GNUInstallDirs)
install(TARGETS bms-monitor)
