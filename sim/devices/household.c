#include "devices/household.h"

#include <math.h>

#define HOUR_S 3600.0
#define DAY_S (24 * HOUR_S)
#define DAYLIGHT_S (12 * HOUR_S)
#define HALF_TURN 3.14159265358979323846

/* Weather comes in spells, so that a pack sees several dark days in a row. */
#define SPELL_S (3 * DAY_S)
#define CLOUD_S 420.0
#define IN_SHADE 0.2
#define OVERCAST 0.12

/* An oven or a kettle: on for a tenth of the time, and two fifths of the energy. */
#define APPLIANCE_S 300.0
#define APPLIANCE_CHANCE 0.1
#define APPLIANCE_SHARE 4.0

typedef enum { SPELL, DAY, CLOUD, APPLIANCE, SUBJECTS } subject_t;

/* A number from 0 to 1 that stays the same for `period_s` (SplitMix64). */
static double draw(uint64_t seed, subject_t subject, double time_s, double period_s)
{
    uint64_t z =
        (((seed << 32) + (uint64_t)(time_s / period_s)) * SUBJECTS + subject + 1) * 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBU;
    return ldexp((double)((z ^ (z >> 31)) >> 11), -53);
}

double bms_sim_sun_share(uint64_t seed, double time_s)
{
    const double since_sunrise_s = fmod(time_s, DAY_S);
    if (since_sunrise_s >= DAYLIGHT_S) {
        return 0;
    }
    const double clear = sin(HALF_TURN * since_sunrise_s / DAYLIGHT_S);
    /* The share of the sky that is cloud. About a quarter of the days are clear, and a quarter overcast. */
    const double cover =
        3 * (0.65 * draw(seed, SPELL, time_s, SPELL_S) + 0.35 * draw(seed, DAY, time_s, DAY_S)) - 1;
    if (cover >= 1) {
        return clear * OVERCAST;
    }
    return draw(seed, CLOUD, time_s, CLOUD_S) < cover ? clear * IN_SHADE : clear;
}

double bms_sim_house_share(uint64_t seed, double time_s)
{
    /* For each three hours from 6 in the morning. Their mean is 0.6. */
    static const double BASE[] = {0.8, 0.5, 0.5, 0.6, 1.1, 0.7, 0.3, 0.3};
    const double base = BASE[(unsigned)(fmod(time_s, DAY_S) / (3 * HOUR_S))];
    return draw(seed, APPLIANCE, time_s, APPLIANCE_S) < APPLIANCE_CHANCE ? base + APPLIANCE_SHARE : base;
}
