bms_add_python_test(api LABELS adoption)
