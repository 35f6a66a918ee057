include_directories(..)
foreach(name bus measuring protections frames)
  bms_add_test(sim_bq_${name} SOURCES ../probe.c bq_probe.c LIBRARIES bms::sim)
endforeach()
