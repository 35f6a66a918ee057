/* The chips' configuration: what it is, how it is verified, and the stage that restores it. */
#include "adbms_private.h"

void bms_adbms_fill_config_a(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)device;
    group[0] = CFGA0_REFON | CFGA0_CTH_20MV;
    put_le16(group + 3, (uint16_t)(CFGA3_GPO & ~(unsigned)adbms->mux.lines_low));
}

/* The discharge timer stays off, so that the watchdog opens the switches if the MCU falls silent. */
void bms_adbms_fill_config_b(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)adbms;
    put_le16(group + 1, CFGB1_THRESHOLDS);
    put_le16(group + 4, device->switches);
}

static bool is_configured(bms_adbms_t *adbms, bms_adbms_device_t *device, const uint8_t *group)
{
    uint8_t wanted[ISOSPI_DATA_SIZE] = {0};

    if (adbms->link.group == GROUP_CFGB) {
        bms_adbms_fill_config_b(adbms, device, wanted);
        return get_le32(group) == get_le32(wanted) && get_le16(group + 4) == get_le16(wanted + 4);
    }
    /* An ADES1830 may have no GPIO10. */
    const unsigned gpos = (CFGA3_GPO & ~CFGA3_GPO10) | adbms->mux.lines;
    bms_adbms_fill_config_a(adbms, device, wanted);
    return (group[0] & CFGA0_USED) == wanted[0] && group[1] == 0 && (group[2] & CFGA2_USED) == 0 &&
           ((get_le16(group + 3) ^ get_le16(wanted + 3)) & gpos) == 0 && (group[5] & CFGA5_USED) == 0;
}

void bms_adbms_verify_config(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    if (device->link != BMS_OK || is_configured(adbms, device, group)) {
        return;
    }
    const bool was_reset = adbms->link.group == GROUP_CFGA && (group[0] & CFGA0_REFON) == 0;
    adbms->counters.config_mismatches++;
    if (was_reset || bms_adbms_reject(adbms)) {
        adbms->cycle.troubled = true;
        distrust(adbms, device, was_reset ? BMS_ERR_CHIP_RESET : BMS_ERR_CORRUPT);
    }
}

static void fill_zeros(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)adbms;
    (void)device;
    (void)group;
}

enum { BEGIN, WAKE, WRITE_B, WRITE_A, RELEASE_RESULTS, RELEASE_SWITCHES, ZERO_PWM_A, ZERO_PWM_B, READ };

/* Another firmware may have left the chips muted, frozen or bleeding by PWM. */
bool bms_adbms_next_of_setup(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    switch (lane->phase++) {
    case BEGIN:
        adbms->cycle.repeats = (uint8_t)isospi_wake_pulses(adbms->config->device_count);
        return adbms->cycle.troubled;
    case WAKE:
        bms_adbms_send(adbms, WAKE_PULSE, WAKE_US);
        lane->waiting = true;
        lane->phase = --adbms->cycle.repeats != 0 ? WAKE : WRITE_B;
        break;
    case WRITE_B:
        (void)bms_adbms_open_switches(adbms);
        bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, 0);
        break;
    case WRITE_A:
        /* The wait lets the reference start, and a conversion from before a reset of the MCU end. */
        bms_adbms_write(adbms, WRCFGA, bms_adbms_fill_config_a, max_u32(AVERAGE_US, bleed_settle_us(adbms)));
        break;
    case RELEASE_RESULTS:
        bms_adbms_send(adbms, UNSNAP, 0);
        break;
    case RELEASE_SWITCHES:
        bms_adbms_send(adbms, UNMUTE, 0);
        break;
    case ZERO_PWM_A:
        bms_adbms_write(adbms, WRPWMA, fill_zeros, 0);
        break;
    case ZERO_PWM_B:
        bms_adbms_write(adbms, WRPWMB, fill_zeros, 0);
        break;
    case READ:
        adbms->cycle.troubled = false;
        bms_adbms_read(adbms, GROUP_STATC, 1, bms_adbms_take_flags_of_setup);
        break;
    default:
        lane->waiting = true;
        if (adbms->lanes[LANE_AUX].stage == STAGE_OFF) {
            adbms->lanes[LANE_AUX].stage = STAGE_IDLE;
            bms_adbms_pause(adbms, &adbms->lanes[LANE_AUX], ALL_AUX_US);
        }
        return false;
    }
    return true;
}
