# Each folder with a CMakeLists.txt is an example that runs on the desktop, against the simulator.
file(GLOB examples CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(example IN LISTS examples)
  get_filename_component(folder ${example} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
