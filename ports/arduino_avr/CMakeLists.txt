add_library(bms_arduino_avr INTERFACE)
add_library(bms::arduino_avr ALIAS bms_arduino_avr)
target_link_libraries(bms_arduino_avr INTERFACE bms_arduino)
