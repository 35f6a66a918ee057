bms_add_test(store SOURCES medium.c LIBRARIES bms::sim)
bms_add_test(power_cuts SOURCES medium.c LIBRARIES bms::sim)
bms_add_test(storage_part SOURCES ../state/bench.c LIBRARIES bms::sim)
bms_add_test(format1 SOURCES ../state/bench.c LIBRARIES bms::sim)
