/* Decodes any text as a capture, and any bytes as a bus. */
#include "bms/ltc_frame.h"
#include "cli/memory.h"
#include "decode/decoder.h"
#include "input_file.h"

static const char *const STARTS[] = {
    "",
    "00 04 07 C2 / E8 80 E8 80 E8 80 62 DC\nTX: 00 01 3D 6E ",
    "Time [s],Packet ID,MOSI,MISO\n0,0,0x00,0xFF\n0,0,0x04,0xFF\n0,0,0x07,0xFF\n0,0,0xC2,0xFF\n",
    "name,type,start_time,mosi,miso\nSPI,enable,0,,\nSPI,result,0,0x00,0xFF\nSPI,",
    "spi-1: FF FF FF FF\nspi-1: 00 04 07 C2\nspi-1: ",
    "1-2 SPI: MOSI data: 00\n1-2 SPI: MISO transfers: ",
};

/* Seals the bytes as a command and its groups, since random ones never have a good PEC. */
static bool seal(capture_t *capture, const uint8_t *data, size_t size)
{
    capture_start_transfer(capture, 1, false);
    for (size_t length = 2; length <= size; data += length, size -= length, length = 6) {
        uint16_t pec = bms_ltc_pec(data, length);
        for (size_t i = 0; i < length + 2; i++) {
            capture_add_byte(capture, i < length ? data[i] : (uint8_t)(i == length ? pec >> 8 : pec), 0xFF,
                             0);
        }
    }
    return capture->size > 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    capture_t capture = {0};
    if (size == 0) {
        return 0;
    }
    if (data[0] < 192
            ? capture_read_file(&capture, input_file(STARTS[data[0] % COUNT(STARTS)], data + 1, size - 1))
            : seal(&capture, data + 1, size - 1)) {
        cJSON *result = decode_capture(&capture, NULL, NULL);
        require(cJSON_GetArraySize(cJSON_GetObjectItem(result, "frames")) > 0);
        cJSON_Delete(result);
    }
    capture_free(&capture);
    return 0;
}
