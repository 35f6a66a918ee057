bms_add_test(coulomb)
