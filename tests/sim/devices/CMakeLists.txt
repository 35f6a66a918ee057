add_sim_tests(can_sensors)
bms_add_test(sim_inverter LIBRARIES bms::sim)
