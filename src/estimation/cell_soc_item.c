/* The differences as bytes: a version, then each cell's SOC and resistance in signed steps of 0.0001. */
#include "bms/cell_soc.h"

#include "../hal/bytes.h"
#include "model_grid.h"

#define VERSION 1U
#define CELL_BYTES 4U

static void put_difference(uint8_t *bytes, float value)
{
    put_le16(bytes, (uint16_t)(int16_t)(clamp(value, -3.0F, 3.0F) * 1e4F));
}

static float get_difference(const uint8_t *bytes)
{
    return (float)(int16_t)get_le16(bytes) * 1e-4F;
}

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_cell_soc_t *cells = state;
    if (bytes != NULL) {
        *bytes++ = VERSION;
        for (uint16_t i = 0; i < cells->count; i++, bytes += CELL_BYTES) {
            put_difference(bytes, cells->config->differences[i].soc);
            put_difference(bytes + 2, cells->config->differences[i].resistance);
        }
    }
    return (uint16_t)(1U + CELL_BYTES * cells->count);
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_cell_soc_t *cells = state;
    (void)off_s;
    if (size != save(cells, NULL) || *bytes++ != VERSION) {
        return BMS_ERR_VERSION;
    }
    for (uint16_t i = 0; i < cells->count; i++, bytes += CELL_BYTES) {
        cells->config->differences[i].soc = clamp(get_difference(bytes), -1.0F, 1.0F);
        cells->config->differences[i].resistance = clamp(get_difference(bytes + 2), -0.5F, 3.0F);
    }
    cells->restored = true;
    return BMS_OK;
}

const bms_item_type_t bms_cell_soc_item = {save, restore};
