foreach(name adbms_scan adbms_checks adbms_known_frames)
  bms_add_test(${name} LIBRARIES support_ltc_rig)
endforeach()
