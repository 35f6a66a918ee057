add_executable(example_tool_gauge main.c)
target_link_libraries(example_tool_gauge PRIVATE bms::sim bms::bms)
