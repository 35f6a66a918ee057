foreach(name bus measuring protections frames)
  bms_add_test(sim_bq_${name} SOURCES bq_probe.c LIBRARIES sim_probe)
endforeach()
