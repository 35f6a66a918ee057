foreach(name link conversions timers inputs muxes cells board storage faults frames)
  bms_add_test(sim_${name} SOURCES probe.c LIBRARIES bms::sim)
endforeach()
