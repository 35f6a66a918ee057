foreach(name cli decode decode_adbms log_counter log_devices log_makes log_oddities can_logs log_report
             workbooks tables
             settings_files symbols)
  bms_add_python_test(${name})
endforeach()
bms_add_python_test(measured_files LABELS long)
if(TARGET bmstool_lib)
  bms_add_test(report LIBRARIES bmstool_lib)
  add_executable(watch_on_mock_can watch_on_mock_can.c)
  target_link_libraries(watch_on_mock_can PRIVATE bmstool_lib)
  target_link_options(watch_on_mock_can PRIVATE LINKER:--wrap=socket,--wrap=bind,--wrap=if_nametoindex)
  bms_add_python_test(watch)
endif()
bms_add_areas()
