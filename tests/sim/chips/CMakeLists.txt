add_sim_tests(link conversions timers inputs muxes frames sampling stack parts)
add_sim_tests(adbms_link adbms_cells adbms_frames adbms_hosts)
