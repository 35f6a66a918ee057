/* Reads any text as a model file or a table, and any bytes as a saved filter and its inputs. Whatever is
 * accepted must keep the filter's outputs finite. */
#include <math.h>
#include <string.h>

#include "bms/ekf.h"
#include "cli/memory.h"
#include "fit/import.h"
#include "input_file.h"

#define GRID "[model]\nformat = 1\ncapacity_Ah = 3\nsoc = 0 1\n"
#define TABLES "[tables]\nr0_ohm = 0.1\ntau1_s = 9\nocv_V = 3 4"

static const char *const MODEL_STARTS[] = {"",
                                           GRID,
                                           GRID TABLES,
                                           GRID TABLES "\nr1_ohm = ",
                                           GRID TABLES "\n[noise]\nvoltage_V = ",
                                           TABLES "\n" GRID "temperature_C = "};
static const char *const TABLE_STARTS[] = {"", "soc,ocv_V,r0_ohm,r1_ohm,c1_F\n0,3,1,1,1\n",
                                           "soc,temperature_C,charge_V,discharge_V,r0_ohm\n"};

static void require_finite(const bms_ekf_t *ekf)
{
    require(bms_ekf_soc(ekf) >= 0 && bms_ekf_soc(ekf) <= 1 && bms_ekf_soc_sigma(ekf) > 0);
    require(isfinite(bms_ekf_voltage_v(ekf, 1)) && isfinite(bms_ekf_rest_v(ekf)) && isfinite(ekf->bias_a));
}

/* Usual steps, then the input's own bytes as steps. */
static void run(bms_ekf_t *ekf, const uint8_t *data, size_t size)
{
    const float cell_v = bms_model_ocv_v(ekf->config->model, 0.5F, 25);
    for (int step = 0; step < 40; step++) {
        bms_ekf_step(ekf, 1, (float)(step % 5) - 3, cell_v - 0.01F * (float)step, 25);
        require_finite(ekf);
    }
    float in[4];
    for (; size >= sizeof in; data += sizeof in, size -= sizeof in) {
        memcpy(in, data, sizeof in);
        bms_ekf_step(ekf, in[0], in[1], in[2], in[3]);
        require_finite(ekf);
    }
}

static void run_saved(const uint8_t *data, size_t size, uint8_t choice)
{
    const bms_ekf_config_t config = {.model = &bms_model_pan18650pf, .kind = (bms_ekf_kind_t)(choice & 1)};
    uint8_t bytes[BMS_EKF_SAVED_BYTES] = {1};
    const size_t used = size < sizeof bytes - 4 ? size : sizeof bytes - 4;
    memcpy(bytes + 4, data, used);
    bms_ekf_t ekf;
    require(bms_ekf_init(&ekf, &config, NULL) == BMS_OK);
    bms_ekf_restore(&ekf, bytes, choice & 2 ? UINT32_MAX : choice);
    require_finite(&ekf);
    run(&ekf, data + used, size - used);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    if (data[0] % 3 == 0) {
        run_saved(data + 2, size - 2, data[1]);
        return 0;
    }
    const bool is_table = data[0] % 3 == 1;
    const char *start =
        is_table ? TABLE_STARTS[data[1] % COUNT(TABLE_STARTS)] : MODEL_STARTS[data[1] % COUNT(MODEL_STARTS)];
    const char *path = input_file(start, data + 2, size - 2);
    model_file_t file;
    if (is_table ? import_table(&file, path, NULL, (pack_shape_t){1, 1}, 3, true)
                 : model_file_load(&file, path)) {
        const bms_ekf_config_t config = {.model = &file.model};
        bms_ekf_t ekf;
        require(bms_ekf_init(&ekf, &config, NULL) == BMS_OK);
        run(&ekf, data, size);
    }
    model_file_free(&file);
    return 0;
}
