bms_add_test(campaign SOURCES draw.c judge.c ../support/ltc_rig.c LIBRARIES bms::sim)
