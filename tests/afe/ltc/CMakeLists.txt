foreach(name ltc_scan ltc_config ltc_diagnostics ltc_muxes ltc_bleeding ltc_reaction ltc_harsh ltc_ripple ltc_parts
             ltc_schedule)
  bms_add_test(${name} LIBRARIES support_ltc_rig)
endforeach()
bms_add_test(ltc_replies LIBRARIES bms::sim)
bms_add_test(ltc_registers)
bms_add_test(ltc_known_frames)
