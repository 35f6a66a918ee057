#include "bq_frame.h"

#include "../../hal/rom.h"

/* CRC-8 with the polynomial 0x07, four bits at a time. */
static uint8_t add_to_crc(uint8_t crc, uint8_t byte)
{
    static const uint8_t table[16] ROM = {0x00, 0x07, 0x0E, 0x09, 0x1C, 0x1B, 0x12, 0x15,
                                          0x38, 0x3F, 0x36, 0x31, 0x24, 0x23, 0x2A, 0x2D};
    crc = (uint8_t)(crc ^ byte);
    crc = (uint8_t)(crc << 4 ^ rom_u8(&table[crc >> 4]));
    return (uint8_t)(crc << 4 ^ rom_u8(&table[crc >> 4]));
}

static uint8_t crc_of_head(bq_head_t head)
{
    return add_to_crc(add_to_crc(0, (uint8_t)(head.address << 1)), head.first_register);
}

uint8_t bms_bq_frame_write(uint8_t *frame, bq_head_t head, const uint8_t *data, uint8_t size)
{
    uint8_t crc = crc_of_head(head);
    uint8_t length = 0;

    frame[length++] = head.first_register;
    for (uint8_t i = 0; i < size; i++, crc = 0) {
        frame[length++] = data[i];
        if (head.crc) {
            frame[length++] = add_to_crc(crc, data[i]);
        }
    }
    return length;
}

bool bms_bq_frame_read(uint8_t *frame, bq_head_t head, uint8_t size)
{
    if (!head.crc) {
        return true;
    }
    uint8_t crc = add_to_crc(crc_of_head(head), (uint8_t)((unsigned)head.address << 1 | 1U));
    const uint8_t *pair = frame;
    for (uint8_t i = 0; i < size; i++, pair += 2, crc = 0) {
        if (add_to_crc(crc, pair[0]) != pair[1]) {
            return false;
        }
        frame[i] = pair[0];
    }
    return true;
}

uint8_t bms_bq_checksum(const uint8_t *bytes, uint8_t size)
{
    unsigned sum = 0;
    for (uint8_t i = 0; i < size; i++) {
        sum += bytes[i];
    }
    return (uint8_t)~sum;
}
