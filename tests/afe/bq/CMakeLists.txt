foreach(name bq_measuring bq_switching bq_known_frames)
  bms_add_test(${name} LIBRARIES support_bq_rig)
endforeach()
