/*
 * An Arduino library cannot choose its compiler's flags, so it asks here. These optimisations trade flash for
 * speed even at -Os, and on an 8-bit MCU mostly gain nothing. avr-gcc does not inline a function that follows
 * these lines into one that does not, so arith.h and rom.h bring them into nearly every file.
 */
#ifndef BMS_AVR_TUNING_H
#define BMS_AVR_TUNING_H

#if defined(ARDUINO_ARCH_AVR) && defined(__OPTIMIZE_SIZE__) && !defined(__clang__)
#pragma GCC optimize("no-move-loop-invariants")
#pragma GCC optimize("no-forward-propagate")
#pragma GCC optimize("no-ipa-sra")
#pragma GCC optimize("no-optimize-sibling-calls")
#pragma GCC optimize("no-ira-hoist-pressure")
#pragma GCC optimize("no-tree-tail-merge")
#endif

#endif
