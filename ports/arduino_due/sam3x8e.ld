/* Arduino Due. The program keeps to the first flash bank, since the port stores records in the second. */
MEMORY
{
    CODE (rx) : ORIGIN = 0x00080000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20070000, LENGTH = 96K
}
REGION_ALIAS("VECTORS", CODE);
INCLUDE sections.ld
