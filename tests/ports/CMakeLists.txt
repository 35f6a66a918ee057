bms_add_test(hal_check LIBRARIES bms::sim)
