bms_add_python_test(ways_in LABELS adoption long)
bms_add_python_test(docs LABELS adoption)
bms_add_python_test(manual_configs LABELS adoption)
bms_add_python_test(starter LABELS adoption long)

add_library(manual_host STATIC manual_host.c)
target_link_libraries(manual_host PRIVATE bms::sim)
