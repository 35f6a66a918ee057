include(${PROJECT_SOURCE_DIR}/cmake/Arm.cmake)
set(ports ${PROJECT_SOURCE_DIR}/ports)
set(port_headers ${ports}/cortex_m/include ${ports}/arduino_due/include ${ports}/stm32f4/include)

# The Cube adapter runs on the desktop, against stand-in headers.
add_library(cube_stand_in STATIC EXCLUDE_FROM_ALL cube/stand_in.c)
target_include_directories(cube_stand_in PUBLIC cube PRIVATE ${PROJECT_SOURCE_DIR}/tests/support)
target_compile_definitions(cube_stand_in PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
target_link_libraries(cube_stand_in PUBLIC bms::sim)
bms_add_test(stm32f4_cube_hal LIBRARIES cube_stand_in bms::stm32f4_cube LABELS port)

if(BMS_ARM_MISSING OR NOT TARGET bms::emulator OR NOT CMOCKA_LIBRARY)
  foreach(name emulator arduino_due_hal stm32f4_hal)
    bms_skip_test(${name} "needs arm-none-eabi-gcc with newlib, Unicorn and cmocka" LABELS port)
  endforeach()
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS ${ports}/arduino_due/due*.c)
bms_arm_library(due_port CPU m3 SOURCES ${sources} INCLUDES ${port_headers})
file(GLOB sources CONFIGURE_DEPENDS ${ports}/stm32f4/f4*.c)
bms_arm_library(f4_port CPU m4f SOURCES ${sources} INCLUDES ${port_headers})

set(sam3x8e CPU m3 SCRIPT ${ports}/arduino_due/sam3x8e.ld LIBRARIES due_port bms_core_m3)
set(stm32f407 CPU m4f SCRIPT ${ports}/stm32f4/stm32f407.ld LIBRARIES f4_port bms_core_m4f)
set(stm32f446 CPU m4f SCRIPT ${ports}/stm32f4/stm32f446.ld LIBRARIES f4_port bms_core_m4f)

# add_firmware(NAME CHIP SOURCE... [KEEP SYMBOL...]): <build>/arm/NAME.elf
function(add_firmware name chip)
  cmake_parse_arguments(ARG "" "" "KEEP" ${ARGN})
  list(TRANSFORM ARG_KEEP PREPEND -u)
  bms_arm_image(${name} ${${chip}} SOURCES ${ARG_UNPARSED_ARGUMENTS} ${ports}/cortex_m/startup.c
                INCLUDES ${port_headers} LINK_OPTIONS --specs=nano.specs ${ARG_KEEP})
  set_property(TARGET cross_only APPEND PROPERTY SOURCES ${ARG_UNPARSED_ARGUMENTS})
endfunction()

# Never built: it gives clang-tidy the include paths of the files that only the cross compiler sees.
add_library(cross_only OBJECT EXCLUDE_FROM_ALL ${ports}/cortex_m/startup.c)
target_include_directories(cross_only PRIVATE ${port_headers})
target_link_libraries(cross_only PRIVATE bms::bms)

add_firmware(counted stm32f407 firmware/counted.c KEEP count_down scale)
add_firmware(due_probe sam3x8e firmware/due_probe.c
             KEEP board config bms_arduino_due_init bms_arduino_due_wait bms_arduino_due_start_watchdog)
add_firmware(f4_probe stm32f407 firmware/f4_probe.c
             KEEP board config bms_stm32f4_init bms_stm32f4_wait bms_stm32f4_start_watchdog)

file(GLOB sources CONFIGURE_DEPENDS models/*.c)
add_library(arm_boards STATIC ${sources} probe.c)
target_include_directories(arm_boards PUBLIC ${port_headers})
target_compile_definitions(arm_boards PRIVATE BMS_SHARED_DIR="${BMS_SHARED_DIR}")
target_link_libraries(arm_boards PUBLIC bms::emulator bms::sim)

# add_emulated_test(NAME IMAGE...)
function(add_emulated_test name)
  bms_add_test(${name} LIBRARIES arm_boards LABELS port)
  add_dependencies(test_${name} ${ARGN})
endfunction()

add_emulated_test(emulator counted)
add_emulated_test(arduino_due_hal due_probe)
add_emulated_test(stm32f4_hal f4_probe)

# The adapter also compiles for the MCU: against an older Cube, and against one with few modules.
foreach(kind OLD BARE)
  bms_arm_library(cube_${kind} CPU m4f SOURCES ${ports}/stm32f4/cube.c ${ports}/stm32f4/cube_buses.c
                  INCLUDES cube ${port_headers} OPTIONS -D${kind}_CUBE -Werror)
  add_dependencies(test_stm32f4_cube_hal cube_${kind})
endforeach()
