/* The differences as bytes: a version, then each cell's SOC, its standard deviation and its resistance, in
 * signed steps of 0.0001. */
#include "../../hal/bytes.h"
#include "cell_filter.h"

#define VERSION 1U
#define CELL_BYTES 6U

static void put_difference(uint8_t *bytes, float value)
{
    put_le16(bytes, (uint16_t)(bms_to_cpct(bms_clamp(value, -3.0F, 3.0F) + 3.0F) - 30000U));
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
            const bms_cell_difference_t *cell = &cells->config->differences[i];
            put_difference(bytes, cell->soc);
            put_difference(bytes + 2, square_root(fabsf(cell->soc_var)));
            put_difference(bytes + 4, cell->resistance);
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
        bms_cell_difference_t *cell = &cells->config->differences[i];
        bms_cell_filter_doubt(cell);
        cell->soc = bms_clamp(get_difference(bytes), -1.0F, 1.0F);
        cell->soc_var = squared(bms_clamp(get_difference(bytes + 2), 0.0F, FIRST_SOC_SIGMA));
        cell->resistance = bms_clamp(get_difference(bytes + 4), MIN_CELL_RESISTANCE, MAX_CELL_RESISTANCE);
    }
    return BMS_OK;
}

const bms_item_type_t bms_cell_soc_item = {.save = save, .restore = restore};
