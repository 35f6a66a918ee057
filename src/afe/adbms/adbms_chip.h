/* The chip's commands, register fields and times, named as in its datasheet. */
#ifndef BMS_ADBMS_CHIP_H
#define BMS_ADBMS_CHIP_H

/* Commands without a reply. The reads are in adbms_link.c. */
#define WRCFGA 0x001U
#define WRCFGB 0x024U
#define WRPWMA 0x020U
#define WRPWMB 0x021U
#define WRCOMM 0x721U
#define STCOMM 0x723U
#define CLRCELL 0x711U
#define CLRAUX 0x712U
#define CLRSPIN 0x716U
#define CLRFLAG 0x717U
#define UNMUTE 0x029U
#define UNSNAP 0x02FU
#define ADCV 0x260U
#define ADCV_RD 0x100U /* Both converters average over 8 ms, and the chip compares them. */
#define ADSV 0x168U
#define ADSV_OW_EVEN 0x001U /* Loads channels 2, 4, 6 and so on. */
#define ADSV_OW_ODD 0x002U
#define ADAX 0x410U /* Converts every input, or with a GPIO's number that one. */
#define ADAX_VREF2 0x040U
#define ADAX_ITMP 0x043U

/* STCOMM is followed by 72 clocks. */
#define STCOMM_SIZE 13U

#define CFGA0_REFON 0x80U
#define CFGA0_CTH_20MV 0x05U /* The two converters' errors add up to 11 mV, and ripple adds more. */
#define CFGA3_GPO 0x03FFU    /* Two bytes. A 0 pulls the pin down. */
#define CFGA3_GPO10 0x0200U
/* The bits of bytes 0, 2 and 5 that are not reserved. */
#define CFGA0_USED 0x87U
#define CFGA2_USED 0xF8U
#define CFGA5_USED 0x3FU
/* Bytes 1 and 2 of group B as at power-on: the chip's own voltage flags are not used. */
#define CFGB1_THRESHOLDS 0x7FF8U

/* Status group C. Its flags have byte 4 in the high half and byte 5 in the low. */
#define STATC2_RESERVED 0xE0U
#define FLAG_VA_OV 0x8000U
#define FLAG_VA_UV 0x4000U
#define FLAG_VD_OV 0x2000U
#define FLAG_VD_UV 0x1000U
#define FLAG_CMED 0x0400U
#define FLAG_SMED 0x0100U
#define FLAG_VDE_AND_VDEL 0x00C0U /* The sources disagree on which is which. */
#define FLAG_SPIFLT 0x0010U
#define FLAG_SLEEP 0x0008U
#define FLAG_THSD 0x0004U
#define FLAG_TMODCHK 0x0002U
#define FLAG_OSCCHK 0x0001U
#define ALL_FLAGS 0xFFDFU /* All but COMP, which only says that a comparison is running. */

/* A result is 1.5 V plus 150 µV for each step of a signed word. */
#define RESULT_CLEARED 0x8000U
#define RESULT_AT_RESET 0x7FFFU /* Of some auxiliary inputs. */
#define WORDS_PER_GROUP 3U

#define COUNTER_SHIFT 10U
#define LAST_COUNT 63U /* It is followed by 1. Only a reset gives 0. */

/* The slowest chip's times, with a little to spare. */
#define WAKE_US 520U
#define ONE_INPUT_US 1150U
#define AVERAGE_US 9200U
#define ALL_AUX_US 20300U
#define WATCHDOG_MS 1700U

#endif
