# A user's project on the ports' CMake targets, as ports/cortex_m/README.md shows it.
cmake_minimum_required(VERSION 3.16)
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_C_FLAGS_INIT "-mthumb -mcpu=cortex-m3") # Both chips run this.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
project(consumer C)

add_subdirectory(../../.. libbms)
set(ports ${bms_SOURCE_DIR}/ports)
set_target_properties(bms PROPERTIES SOURCES ${bms_SOURCE_DIR}/src/hal/pin.c) # To save time: the ports need no more.

add_executable(f407 ../firmware/f4_probe.c)
target_link_libraries(f407 PRIVATE bms::stm32f4 bms::cortex_m_startup)
target_link_options(f407 PRIVATE -T${ports}/stm32f4/stm32f407.ld -Wl,--gc-sections -ubms_stm32f4_init)

add_executable(due ../firmware/due_probe.c)
target_link_libraries(due PRIVATE bms::arduino_due bms::cortex_m_startup)
target_link_options(due PRIVATE -T${ports}/arduino_due/sam3x8e.ld -Wl,--gc-sections -ubms_arduino_due_init)
