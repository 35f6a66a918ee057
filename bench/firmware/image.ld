/* An image that target.c loads and calls. It has no vectors and no start-up code. */
ENTRY(image_start)

MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 128K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 32K
}

SECTIONS
{
    .text : { *(.text .text.* .rodata .rodata.*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : { *(.data .data.*) } > RAM
    .bss (NOLOAD) : { *(.bss .bss.* COMMON) } > RAM
    flash_bytes = SIZEOF(.text) + SIZEOF(.ARM.exidx) + SIZEOF(.data);
}
