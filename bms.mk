# For Make: include this file, compile $(BMS_SOURCES) with $(BMS_CFLAGS), and link with
# -Wl,--gc-sections -lm. Base names are unique, so the objects can share one folder.
BMS_DIR := $(dir $(lastword $(MAKEFILE_LIST)))
BMS_SOURCES := $(addprefix $(BMS_DIR),$(shell cat $(BMS_DIR)sources.txt))
BMS_CFLAGS := -I$(BMS_DIR)include -ffunction-sections -fdata-sections
