bms_add_test(coulomb)
bms_add_test(estimator SOURCES bench.c rig.c LIBRARIES bms::sim)
