/* QEMU's mps2-an385 (Cortex-M3) and mps2-an386 (Cortex-M4F). */
MEMORY
{
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
REGION_ALIAS("VECTORS", CODE);
bms_stack_size = 512K;
end = bms_bss_end;
INCLUDE sections.ld
