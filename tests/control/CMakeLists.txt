add_library(control_rig STATIC EXCLUDE_FROM_ALL rig.c)
target_include_directories(control_rig PRIVATE ../support)
target_compile_definitions(control_rig PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
target_link_libraries(control_rig PUBLIC bms::sim)

foreach(name relay contactors sleep_button_fan supply charger balancing balancing_policies bleed_hazards recovery
             control_alone control_campaign)
  bms_add_test(${name} LIBRARIES control_rig)
endforeach()
