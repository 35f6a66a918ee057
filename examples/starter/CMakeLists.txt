# A battery firmware for an STM32F407, and its desktop tests. libbms/docs/guides/formula-student.md walks through it.
cmake_minimum_required(VERSION 3.16)
project(firmware C)
set(CMAKE_C_STANDARD 11)

add_subdirectory(libbms)
bms_export_pack(pack PACK pack.ini)

# All that runs both on the board and in the tests.
add_library(firmware STATIC firmware.c)
target_link_libraries(firmware PUBLIC pack)

if(CMAKE_CROSSCOMPILING)
  add_executable(firmware.elf main.c)
  target_link_libraries(firmware.elf PRIVATE firmware bms::stm32f4 bms::cortex_m_startup)
  target_link_options(firmware.elf PRIVATE -T${bms_SOURCE_DIR}/ports/stm32f4/stm32f407.ld --specs=nano.specs
                      -Wl,--gc-sections -Wl,--print-memory-usage)
else()
  find_library(CMOCKA cmocka)
  if(NOT CMOCKA)
    message(FATAL_ERROR "The tests need cmocka, which Debian and Ubuntu have as libcmocka-dev.")
  endif()
  enable_testing()
  add_executable(test_firmware test_firmware.c)
  target_link_libraries(test_firmware PRIVATE firmware pack_sim ${CMOCKA})
  add_test(NAME firmware COMMAND test_firmware)
endif()
