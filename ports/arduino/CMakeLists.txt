# The adapter is one header. The project that links it supplies the Arduino core and its SPI library.
add_library(bms_arduino INTERFACE)
add_library(bms::arduino ALIAS bms_arduino)
target_include_directories(bms_arduino INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/include)
target_link_libraries(bms_arduino INTERFACE bms)
