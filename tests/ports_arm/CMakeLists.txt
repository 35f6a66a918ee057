include(${PROJECT_SOURCE_DIR}/cmake/Arm.cmake)
set(ports ${PROJECT_SOURCE_DIR}/ports)

if(BMS_ARM_MISSING OR NOT TARGET bms::emulator)
  bms_skip_test(emulator "needs arm-none-eabi-gcc and Unicorn" LABELS port)
  return()
endif()
bms_arm_image(counted CPU m4f SOURCES firmware/counted.c ${ports}/cortex_m/startup.c INCLUDES ${ports}/cortex_m/include
              SCRIPT ${ports}/stm32f4/stm32f407.ld LINK_OPTIONS -ucount_down -uscale)
bms_add_test(emulator LIBRARIES bms::emulator LABELS port)
