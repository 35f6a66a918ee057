/* What every scan needs of the protocol: the chips, commands and result codes. */
#include "ltc_pec.h"
#include "ltc_time.h"

#define ADDRESSED 0x80U

const bms_ltc_chip_t bms_ltc6804_1 = {12, 6, 5, false, 2, 75, 273, 29850, 30150, 0, true};
const bms_ltc_chip_t bms_ltc6804_2 = {12, 6, 5, true, 2, 75, 273, 29850, 30150, 0, true};
const bms_ltc_chip_t bms_ltc6810_1 = {6, 6, 4, false, 1, 75, 273, 29900, 30100, 1, false};
const bms_ltc_chip_t bms_ltc6810_2 = {6, 6, 4, true, 1, 75, 273, 29900, 30100, 1, false};
const bms_ltc_chip_t bms_ltc6811_1 = {12, 6, 5, false, 2, 75, 273, 29900, 30100, 0, false};
const bms_ltc_chip_t bms_ltc6811_2 = {12, 6, 5, true, 2, 75, 273, 29900, 30100, 0, false};
const bms_ltc_chip_t bms_ltc6812 = {15, 5, 9, false, 3, 76, 276, 29900, 30140, 0, false};
const bms_ltc_chip_t bms_ltc6813 = {18, 6, 9, false, 3, 76, 276, 29880, 30120, 0, false};

uint16_t bms_ltc_pec(const uint8_t *data, size_t size)
{
    return bms_isospi_pec(data, size);
}

void bms_ltc_put_command(uint8_t *bytes, uint16_t command, uint8_t address)
{
    put_be16(bytes, command & 0x7FFU);
    if (address != BMS_LTC_BROADCAST) {
        bytes[0] |= (uint8_t)(ADDRESSED | (unsigned)address << 3);
    }
    isospi_seal_command(bytes);
}

bms_status_t bms_ltc_get_command(const uint8_t *bytes, uint16_t *command, uint8_t *address)
{
    const bool addressed = (bytes[0] & ADDRESSED) != 0;
    const uint8_t number = bytes[0] >> 3 & 0x0FU;
    if (!isospi_command_is_intact(bytes) || (!addressed && number != 0)) {
        return BMS_ERR_CORRUPT;
    }
    *command = get_be16(bytes) & 0x7FFU;
    *address = addressed ? number : BMS_LTC_BROADCAST;
    return BMS_OK;
}

void bms_ltc_seal_group(uint8_t *group)
{
    put_be16(group + LTC_DATA_SIZE, bms_isospi_pec(group, LTC_DATA_SIZE));
}

bms_status_t bms_ltc_check_group(const uint8_t *group)
{
    return pec_matches(group) ? BMS_OK : isospi_cause_of_failure(group);
}

bms_status_t bms_ltc_check_code(uint16_t code)
{
    if (code <= LTC_MAX_CODE) {
        return BMS_OK;
    }
    if (code == LTC_CLEARED) {
        return BMS_ERR_NO_DATA;
    }
    return code >> 4 == 0xFF0U ? BMS_ERR_SENSOR : BMS_ERR_RANGE;
}

/* The datasheets' times lie on a line for each mode. These are its slopes, times 1.11 for tolerance. */
uint32_t bms_ltc_inputs_us(bms_ltc_mode_t mode, unsigned inputs)
{
    static const uint16_t input_us[] ROM = {431, 560, 37242, 819, 2368, 1335, 205, 237};
    return (uint32_t)rom_u16(&input_us[(unsigned)mode & 7U]) * inputs + 24U;
}
