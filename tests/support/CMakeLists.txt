# Rigs that the tests of several folders share.
foreach(rig core_rig control_rig ltc_rig bq_rig bench)
  add_library(support_${rig} STATIC EXCLUDE_FROM_ALL ${rig}.c)
  target_compile_definitions(support_${rig} PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
  target_link_libraries(support_${rig} PUBLIC bms::sim)
endforeach()
