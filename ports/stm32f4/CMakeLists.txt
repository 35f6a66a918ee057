# bms::stm32f4: the register-level port.
bms_add_port(stm32f4 f4.c f4_analog.c f4_can.c f4_clock.c f4_flash.c f4_i2c.c f4_pins.c f4_serial.c f4_spi.c)
target_link_libraries(bms_stm32f4 PUBLIC bms_cortex_m)

# bms::stm32f4_cube: the adapter. The target that links it compiles it, since only that has Cube's headers.
add_library(bms_stm32f4_cube INTERFACE)
add_library(bms::stm32f4_cube ALIAS bms_stm32f4_cube)
target_sources(bms_stm32f4_cube INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/cube.c ${CMAKE_CURRENT_SOURCE_DIR}/cube_buses.c
                                          ${CMAKE_CURRENT_SOURCE_DIR}/cube_i2c.c)
target_include_directories(bms_stm32f4_cube INTERFACE include)
target_link_libraries(bms_stm32f4_cube INTERFACE bms_cortex_m)
