/* Opens a pack file, or one of the presets that are built into the tool from packs/. */
#ifndef BMSTOOL_PRESET_H
#define BMSTOOL_PRESET_H

#include "cli/command.h"
#include "read/settings.h"

/* The pack that --pack names, after every --set and with its format checked. NULL after a message. */
settings_t *pack_open(const arguments_t *arguments);

/* The text of a preset, or NULL. */
const char *preset_text(const char *name);

#endif
