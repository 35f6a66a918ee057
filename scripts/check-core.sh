#!/usr/bin/env bash
# Builds the core without a warning for each MCU, as C99 and C11, and checks that it has no mutable global
# and calls no heap, stdio or double-precision routine.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

WARNINGS=(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wundef -Wvla -Wdouble-promotion -Werror)
# All that the core may take from outside itself: memory functions, float maths, and the compiler's
# helpers for integers and floats.
ALLOWED='^(bms_.*|mem(set|cpy|move|cmp)|(sqrt|exp|expm1|log|log1p|pow|fabs|fmin|fmax|floor|ceil|round|lround|hypot|copysign)f?'
ALLOWED+='|__aeabi_(u?i?div(mod)?|u?ldivmod|l(mul|lsl|lsr|asr)|u?lcmp|f(add|r?sub|mul|div|cmp.*|2u?[il]z)|u?[il]2f)'
ALLOWED+='|__gnu_thumb1_case_.*|__[a-z]*([qhsd]i|psi|sf)+[0-9]?(_s8)?|__do_copy_data|__tablejump2__|__prologue_saves__|__epilogue_restores__)$'
# On AVR a double is a float, and the float functions go by these names. Elsewhere they are doubles.
DOUBLE='^(sqrt|exp|expm1|log|log1p|pow|fabs|fmin|fmax|floor|ceil|round|lround|hypot|copysign)$'

# check NAME TOOL_PREFIX FLAG...
check() {
    local folder=build/core/$1 top=$PWD found
    rm -rf "$folder"
    mkdir -p "$folder"
    (cd "$folder" && find "$top/src" -name '*.c' -print0 |
        xargs -0 -n 16 -P "$JOBS" "$2gcc" "${WARNINGS[@]}" "${@:3}" -Os -fno-common -I"$top/include" -c)
    found=$(
        "$2nm" -u "$folder"/*.o | awk 'NF == 2 {print $2}' | sort -u >"$folder/calls"
        grep -Ev "$ALLOWED" "$folder/calls" || true
        [[ $2 == avr- ]] || grep -E "$DOUBLE" "$folder/calls" || true
        "$2nm" "$folder"/*.o | awk '$2 ~ /^[bBdDC]$/ {print $3 " (mutable)"}'
    )
    if [[ -n $found ]]; then
        printf '%s: the core must not use:\n%s\n' "$1" "$found" >&2
        return 1
    fi
    echo "$1: no warning, heap, stdio, double or mutable global"
}

need targets
check cortex-m0plus arm-none-eabi- -std=c99 -mthumb -mcpu=cortex-m0plus
check cortex-m3 arm-none-eabi- -std=c11 -mthumb -mcpu=cortex-m3
check cortex-m4f arm-none-eabi- -std=c11 -mthumb -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16
# avr-libc declares its float functions as returning double, which is the same type there.
check atmega328p avr- -std=c11 -mmcu=atmega328p -Wno-double-promotion
