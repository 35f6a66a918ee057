/* Opens a pack file, or one of the presets that are built into the tool from packs/. */
#ifndef BMSTOOL_PRESET_H
#define BMSTOOL_PRESET_H

#include "cli/command.h"
#include "read/settings.h"

/* The options of every command that takes a pack. */
/* clang-format off */
#define PACK_OPTIONS \
    {.name = "--pack", .value = "NAME|FILE", .required = true, \
     .help = "a pack file or a preset", .choice = preset_name}, \
    {.name = "--set", .value = "KEY=VALUE", .help = "change section.key of the pack file", .repeats = true}, \
    {.name = "--model", .value = "MODEL", .help = "the cell model, from `bmstool fit`"}
/* clang-format on */

/* The pack that --pack names, with its bases and every --set, and its format checked. NULL after a message.
 */
settings_t *pack_open(const arguments_t *arguments);

/* NULL past the last. */
const char *preset_name(size_t index);

/* The text of a preset, or NULL. */
const char *preset_text(const char *name);

#endif
