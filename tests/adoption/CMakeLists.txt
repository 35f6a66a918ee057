bms_add_python_test(ways_in LABELS adoption)
bms_add_python_test(docs LABELS adoption)
