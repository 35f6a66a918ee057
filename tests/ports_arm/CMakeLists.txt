# The Due and STM32F4 ports. Their images run under Unicorn, at two clock cycles an instruction, on the models of the
# peripherals in models/. Those share no code with the ports, but were written from the same register descriptions.
# They fail a missing clock, a wrong pin function, SPI mode, rate or select timing, a wrong baud rate or CAN timing,
# flash that is written wrongly, an unnoticed stack overflow and an expired watchdog. Bus-off is modelled only in the
# stand-in for Cube.
#
# The sanitizers and the fuzzer could not see into the images.
if(BMS_SANITIZE OR BMS_FUZZ)
  return()
endif()

include(${PROJECT_SOURCE_DIR}/cmake/Arm.cmake)
set(ports ${PROJECT_SOURCE_DIR}/ports)
set(port_headers ${ports}/cortex_m/include ${ports}/arduino_due/include ${ports}/stm32f4/include)
set(formula_pack ${ports}/arduino_due/firmware/formula.c)
set(motorcycle_pack ${ports}/stm32f4/firmware/motorcycle.c)
set(bench_pack ${ports}/arduino_avr/bench_16s/bench_16s_pack.c)

add_subdirectory(qemu)

function(add_helper_library name)
  add_library(${name} STATIC EXCLUDE_FROM_ALL ${ARGN})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests/support)
  target_compile_definitions(${name} PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
  target_link_libraries(${name} PUBLIC bms::sim)
endfunction()

add_helper_library(arm_scenarios scenarios.c)

# The adapters run on the desktop, against stand-in headers.
add_helper_library(cube_stand_in cube/stand_in.c)
target_include_directories(cube_stand_in PUBLIC cube ${ports}/stm32f4/firmware)
bms_add_test(stm32f4_cube_hal LIBRARIES cube_stand_in bms::stm32f4_cube LABELS port)
bms_add_test(stm32f4_cube SOURCES ${ports}/stm32f4/firmware/bench_16s_cube.c ${bench_pack} ${motorcycle_pack}
             LIBRARIES cube_stand_in arm_scenarios bms::stm32f4_cube LABELS port)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  add_helper_library(due_sketch due_api/sketch.cpp due_api/twi.cpp ${ports}/arduino_due/formula_144s/formula.c)
  target_include_directories(due_sketch PRIVATE due_api ${ports}/arduino_due/formula_144s ${PROJECT_SOURCE_DIR}/src)
  target_compile_definitions(due_sketch PRIVATE ARDUINO_ARCH_SAM)
  target_compile_options(due_sketch PRIVATE -Wall -Wextra)
  set_target_properties(due_sketch PROPERTIES CXX_STANDARD 11)
  target_link_libraries(due_sketch PRIVATE bms::arduino)
  bms_add_test(arduino_due_sketch LIBRARIES due_sketch arm_scenarios LABELS port)
else()
  bms_skip_test(arduino_due_sketch "needs a C++ compiler" LABELS port)
endif()

if(BMS_ARM_MISSING OR NOT TARGET bms::emulator OR NOT CMOCKA_LIBRARY)
  foreach(name emulator arduino_due arduino_due_hal stm32f4_hal stm32f4_i2c stm32f407 stm32f446 stm32f4_cube_layout cortex_m_cmake)
    bms_skip_test(${name} "needs arm-none-eabi-gcc with newlib, Unicorn and cmocka" LABELS port)
  endforeach()
  return()
endif()

add_test(NAME cortex_m_cmake
         COMMAND ${CMAKE_CTEST_COMMAND} --build-and-test ${CMAKE_CURRENT_SOURCE_DIR}/consumer consumer
                 --build-generator ${CMAKE_GENERATOR} --build-noclean)
bms_test_properties(cortex_m_cmake "adoption;port")

# The Cube adapter also compiles for the MCU: against an older Cube, and against one with few modules.
foreach(kind OLD BARE)
  bms_arm_library(cube_${kind} CPU m4f SOURCES ${ports}/stm32f4/cube.c ${ports}/stm32f4/cube_buses.c
                                               ${ports}/stm32f4/cube_i2c.c
                  INCLUDES cube ${port_headers} OPTIONS -D${kind}_CUBE)
  add_dependencies(test_stm32f4_cube_hal cube_${kind})
endforeach()

# add_cube_layout(NAME VECTORS_AT CODE_AT CODE_BEFORE CODE_AFTER DATA_SIZE): the adapter alone, linked by
# cube/project.ld. Cube's own functions are left out, since the test reaches none.
bms_add_test(stm32f4_cube_layout LIBRARIES bms::emulator LABELS port)
function(add_cube_layout name vectors_at code_at code_before code_after data_size)
  set(options -Wl,--unresolved-symbols=ignore-all)
  foreach(symbol vectors_at code_at code_before code_after data_size)
    list(APPEND options -Wl,--defsym=${symbol}=${${symbol}})
  endforeach()
  bms_arm_image(cube_${name} CPU m4f LIBRARIES cube_OLD
                LINK_OPTIONS ${options} -T${CMAKE_CURRENT_SOURCE_DIR}/cube/project.ld)
  add_dependencies(test_stm32f4_cube_layout cube_${name})
endfunction()
add_cube_layout(small 0x08000000 0 0 20K 0)
add_cube_layout(large 0x08000000 0 100K 20K 10K)
add_cube_layout(skipping 0x08000000 0x08010000 0 70K 0)
add_cube_layout(loaded 0x08010000 0 0 70K 0)

file(GLOB sources CONFIGURE_DEPENDS ${ports}/arduino_due/due*.c)
bms_arm_library(due_port CPU m3 SOURCES ${sources} ${ports}/cortex_m/startup.c INCLUDES ${port_headers})
file(GLOB sources CONFIGURE_DEPENDS ${ports}/stm32f4/f4*.c)
bms_arm_library(f4_port CPU m4f SOURCES ${sources} ${ports}/cortex_m/startup.c INCLUDES ${port_headers})

set(sam3x8e CPU m3 SCRIPT ${ports}/arduino_due/sam3x8e.ld LIBRARIES due_port bms_core_m3)
set(stm32f407 CPU m4f SCRIPT ${ports}/stm32f4/stm32f407.ld LIBRARIES f4_port bms_core_m4f)
set(stm32f446 CPU m4f SCRIPT ${ports}/stm32f4/stm32f446.ld LIBRARIES f4_port bms_core_m4f)

# Never built: it gives clang-tidy the include paths of the files that only the cross compiler sees.
add_library(cross_only OBJECT EXCLUDE_FROM_ALL ${ports}/cortex_m/startup.c)
target_include_directories(cross_only PRIVATE ${port_headers})
target_link_libraries(cross_only PRIVATE bms::bms)

# add_firmware(NAME CHIP MAIN [SOURCE...] [KEEP SYMBOL...]): <build>/arm/NAME.elf
function(add_firmware name chip main)
  cmake_parse_arguments(ARG "" "" "KEEP" ${ARGN})
  list(TRANSFORM ARG_KEEP PREPEND -u)
  bms_arm_image(${name} ${${chip}} SOURCES ${main} ${ARG_UNPARSED_ARGUMENTS} INCLUDES ${port_headers}
                LINK_OPTIONS --specs=nano.specs ${ARG_KEEP})
  target_sources(cross_only PRIVATE ${main})
endfunction()

add_firmware(formula_144s sam3x8e ${ports}/arduino_due/firmware/formula_144s.c ${formula_pack})
add_firmware(motorcycle_84s stm32f407 ${ports}/stm32f4/firmware/motorcycle_84s.c ${motorcycle_pack})
add_firmware(bench_16s stm32f446 ${ports}/stm32f4/firmware/bench_16s.c ${bench_pack})
add_firmware(counted stm32f407 firmware/counted.c KEEP count_down scale)
add_firmware(due_probe sam3x8e firmware/due_probe.c
             KEEP board config bms_arduino_due_init bms_arduino_due_wait bms_arduino_due_start_watchdog)
add_firmware(f4_probe stm32f407 firmware/f4_probe.c
             KEEP board config bms_stm32f4_init bms_stm32f4_wait bms_stm32f4_start_watchdog)
bms_arm_image(i2c_probe CPU m4f SCRIPT ${ports}/stm32f4/stm32f407.ld SOURCES firmware/i2c_probe.c
              LIBRARIES cube_OLD f4_port bms_core_m4f INCLUDES cube ${port_headers}
              LINK_OPTIONS --specs=nano.specs -ustart_registers -ustart_cube -ubms_stm32f4_wait)
target_sources(cross_only PRIVATE firmware/i2c_probe.c)
target_include_directories(cross_only PRIVATE cube)

file(GLOB sources CONFIGURE_DEPENDS models/*.c)
add_helper_library(arm_boards ${sources} emulated.c probe.c)
target_include_directories(arm_boards PUBLIC ${port_headers})
target_link_libraries(arm_boards PUBLIC arm_scenarios bms::emulator)

function(add_emulated_test name image)
  bms_add_test(${name} LIBRARIES arm_boards LABELS port)
  add_dependencies(test_${name} ${image})
endfunction()

add_emulated_test(emulator counted)
add_emulated_test(arduino_due_hal due_probe)
add_emulated_test(arduino_due formula_144s)
add_emulated_test(stm32f4_hal f4_probe)
add_emulated_test(stm32f4_i2c i2c_probe)
add_emulated_test(stm32f407 motorcycle_84s)
add_emulated_test(stm32f446 bench_16s)
