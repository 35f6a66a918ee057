add_executable(example_modular_pack main.c segment.c coordinator.c)
target_link_libraries(example_modular_pack PRIVATE bms::sim bms::bms)
