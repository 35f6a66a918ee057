/* STM32F446RE. The port stores records in sectors 1 to 3, the small ones, so the code begins after them. */
MEMORY
{
    VECTORS (rx) : ORIGIN = 0x08000000, LENGTH = 16K
    CODE (rx) : ORIGIN = 0x08010000, LENGTH = 448K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128K
}
INCLUDE sections.ld
