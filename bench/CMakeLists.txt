# The measurements behind docs/figures.md. scripts/bench.sh builds the target `bench` and runs report.py.
include(${PROJECT_SOURCE_DIR}/cmake/Arm.cmake)
if(BMS_ARM_MISSING OR NOT TARGET bms::emulator)
  return()
endif()

add_executable(bench_measure EXCLUDE_FROM_ALL main.c target.c adbms.c bq.c scan.c packs.c estimation.c)
target_link_libraries(bench_measure PRIVATE bms::emulator bms::sim)
add_custom_target(bench DEPENDS bench_measure)

bms_arm_library(bms_small_m4f CPU m4f SOURCES ${BMS_SOURCES} OPTIONS -Os)

# add_image(NAME SOURCE CPU CORE [PACK NAME] [OPTIONS ...] KEEP SYMBOL...): <build>/arm/bench_NAME.elf
# PACK is a folder of firmware/, exported from the file of that name in packs/benchmarks.
function(add_image name source cpu core)
  cmake_parse_arguments(ARG "" "PACK" "OPTIONS;KEEP" ${ARGN})
  list(TRANSFORM ARG_KEEP PREPEND -u)
  set(sources firmware/${source})
  if(ARG_PACK)
    list(APPEND sources firmware/${ARG_PACK}/pack.c)
  endif()
  bms_arm_image(bench_${name} CPU ${cpu} SOURCES ${sources} INCLUDES firmware/${ARG_PACK}
                OPTIONS ${ARG_OPTIONS} LIBRARIES ${core}
                SCRIPT firmware/image.ld LINK_OPTIONS --specs=nano.specs -Wl,-Map=${PROJECT_BINARY_DIR}/arm/bench_${name}.map -uimage_step ${ARG_KEEP})
  set_target_properties(bench_${name} PROPERTIES EXCLUDE_FROM_ALL ON)
  add_dependencies(bench bench_${name})
endfunction()

add_image(scan scan.c m4f bms_core_m4f KEEP scans cycle_began_ms cell_uv gpio_uv)
add_image(adbms_scan adbms_scan.c m4f bms_core_m4f KEEP scans cell_uv)
add_image(estimation_m4 estimation.c m4f bms_core_m4f KEEP soc_ppm)
add_image(estimation_m3 estimation.c m3 bms_core_m3 KEEP soc_ppm bms_ntc_convert bms_ntc_103jt_22k)
add_image(monitor image.c m4f bms_small_m4f PACK monitor OPTIONS -Os)
add_image(monitor_diagnostics image.c m4f bms_small_m4f PACK diagnostics OPTIONS -Os)
add_image(monitor_adbms image.c m4f bms_small_m4f PACK adbms OPTIONS -Os)
add_image(scan_bq bq_scan.c m4f bms_core_m4f KEEP scans cell_uv)
add_image(monitor_bq image.c m4f bms_small_m4f PACK bq OPTIONS -Os)
add_image(full image.c m4f bms_small_m4f PACK full OPTIONS -Os KEEP bms_pack_request)
add_image(full_fast image.c m4f bms_core_m4f PACK full KEEP bms_pack_request)

# Never built: it gives clang-tidy the include paths of the firmware.
file(GLOB firmware CONFIGURE_DEPENDS firmware/*.c)
add_library(bench_firmware OBJECT EXCLUDE_FROM_ALL ${firmware})
target_link_libraries(bench_firmware PRIVATE bms::bms)
target_include_directories(bench_firmware PRIVATE firmware/full)
