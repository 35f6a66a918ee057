# bms::cortex_m: what the register-level ports share.
add_library(bms_cortex_m INTERFACE)
add_library(bms::cortex_m ALIAS bms_cortex_m)
target_include_directories(bms_cortex_m INTERFACE include)
target_link_libraries(bms_cortex_m INTERFACE bms)

# bms::cortex_m_startup: the vector table and reset handler, for a firmware that has none of its own.
add_library(bms_cortex_m_startup INTERFACE)
add_library(bms::cortex_m_startup ALIAS bms_cortex_m_startup)
target_sources(bms_cortex_m_startup INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/startup.c)
target_link_directories(bms_cortex_m_startup INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_options(bms_cortex_m_startup INTERFACE -nostartfiles)
target_link_libraries(bms_cortex_m_startup INTERFACE bms_cortex_m)
