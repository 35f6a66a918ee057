bms_add_test(pack_campaign
             SOURCES application.c bq.c buses.c draw.c events.c hazards.c judge.c mistakes.c sources.c
             LIBRARIES bms::sim)

bms_add_test(tool_campaign LIBRARIES bms::sim)
if(TARGET bmstool_lib)
  bms_add_test(modular_campaign SOURCES ../../system/modular/rig.c LIBRARIES bmstool_lib)
else()
  bms_skip_test(modular_campaign "bmstool is not built")
endif()
