# A user's project on the ports' CMake targets, as ports/cortex_m/README.md shows it.
cmake_minimum_required(VERSION 3.16)
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_C_FLAGS_INIT "-mthumb -mcpu=cortex-m3") # Both chips run this, so the core is compiled only once.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
project(consumer C)

add_subdirectory(../../.. libbms)
set(ports ${bms_SOURCE_DIR}/ports)

add_executable(motorcycle ${ports}/stm32f4/firmware/motorcycle_84s.c ${ports}/stm32f4/firmware/motorcycle_84s_pack.c)
target_link_libraries(motorcycle PRIVATE bms::stm32f4 bms::cortex_m_startup)
target_link_options(motorcycle PRIVATE -T${ports}/stm32f4/stm32f407.ld -Wl,--gc-sections)

add_executable(formula ${ports}/arduino_due/firmware/formula_144s.c ${ports}/arduino_due/formula_144s/formula_144s_pack.c)
target_link_libraries(formula PRIVATE bms::arduino_due bms::cortex_m_startup)
target_link_options(formula PRIVATE -T${ports}/arduino_due/sam3x8e.ld -Wl,--gc-sections)
