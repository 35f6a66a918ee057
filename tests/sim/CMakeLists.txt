add_library(sim_probe STATIC EXCLUDE_FROM_ALL probe.c)
target_include_directories(sim_probe PUBLIC . PRIVATE ../support)
target_compile_definitions(sim_probe PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
target_link_libraries(sim_probe PUBLIC bms::sim)

# add_sim_tests(NAME ...): the programs test_sim_NAME.c, which reach the simulator through probe.h.
function(add_sim_tests)
  foreach(name IN LISTS ARGN)
    bms_add_test(sim_${name} LIBRARIES sim_probe)
  endforeach()
endfunction()

bms_add_python_test(sim_layers)
bms_add_areas()
