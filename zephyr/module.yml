# Untested: no Zephyr build has been run with this module.
name: libbms
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
