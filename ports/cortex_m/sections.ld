/* Included by a chip's script, which defines the regions VECTORS, CODE and RAM. */
ENTRY(bms_cortex_m_reset)

SECTIONS
{
    .vectors : { KEEP(*(.vectors)) } > VECTORS
    .text : { *(.text .text.* .rodata .rodata.*) } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE

    /* The stack lies lowest, so that an overflow faults and does not overwrite the pack's state. */
    .stack (NOLOAD) : { . += DEFINED(bms_stack_size) ? bms_stack_size : 4K; bms_stack_top = .; } > RAM
    .data : ALIGN(8) { bms_data_start = .; *(.data .data.*) . = ALIGN(4); bms_data_end = .; } > RAM AT > CODE
    .bss (NOLOAD) : { *(.bss .bss.* COMMON) . = ALIGN(8); bms_bss_end = .; } > RAM AT > RAM
    bms_data_load = LOADADDR(.data);
}
