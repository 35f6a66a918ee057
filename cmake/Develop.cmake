# Settings for working on libbms itself. A project that vendors the library never sees them.
option(BMS_WERROR "Treat warnings as errors" OFF)
option(BMS_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(BMS_COVERAGE "Count the lines that the tests execute" OFF)
option(BMS_FUZZ "Build the libFuzzer targets; needs Clang" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_FLAGS_RELEASE -O2)
set(CMAKE_C_STANDARD 11)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(BMS_SHARED_DIR ${PROJECT_SOURCE_DIR}/../shared CACHE PATH "Measured data for tests, which skip without it")

set(BMS_WARNINGS -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wundef -Wcast-qual
                 -Wstrict-prototypes -Wmissing-prototypes)
add_compile_options("$<$<COMPILE_LANGUAGE:C>:${BMS_WARNINGS}>")
if(BMS_WERROR)
  add_compile_options(-Werror)
endif()
if(BMS_SANITIZE)
  # The instrumentation hides ranges from GCC, which then warns of conversions that the plain build proves safe.
  add_compile_options(-Wno-conversion -Wno-sign-conversion)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()
if(BMS_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()
if(BMS_COVERAGE)
  add_link_options(--coverage)
endif()

enable_testing()
