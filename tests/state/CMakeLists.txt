bms_add_test(coulomb)
foreach(name estimator display_soc cell_soc power health)
  bms_add_test(${name} SOURCES bench.c rig.c LIBRARIES bms::sim)
endforeach()
