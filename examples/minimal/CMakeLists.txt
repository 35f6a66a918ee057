add_executable(example_minimal main.c)
target_link_libraries(example_minimal PRIVATE bms::bms bms::sim)
