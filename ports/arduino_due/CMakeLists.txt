# bms::arduino_due: the register-level port. The adapter for sketches is bms::arduino.
bms_add_port(arduino_due due.c due_analog.c due_can.c due_clock.c due_flash.c due_pins.c due_serial.c due_spi.c)
target_link_libraries(bms_arduino_due PUBLIC bms_cortex_m)
