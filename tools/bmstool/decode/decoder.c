#include "decode/decoder.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "decode/findings.h"

enum { COMMAND = BMS_LTC_COMMAND_SIZE, GROUP = BMS_LTC_GROUP_SIZE };

static const double IDLE_S = 4.3e-3;

typedef struct {
    const capture_t *capture;
    const bms_ltc_chip_t *chip;
    const ltc_command_t *assumed;
    const ltc_command_t *awaiting; /* a read or write whose groups may follow on the next line */
    int adc_option;
    bool is_awake; /* the transfer before was a wake-up pulse */
    cJSON *frames;
    size_t frame_count;
    size_t counts[FINDING_KINDS], first_frames[FINDING_KINDS];
} decoder_t;

static void note(decoder_t *decoder, cJSON *item, finding_t finding)
{
    if (decoder->counts[finding]++ == 0) {
        decoder->first_frames[finding] = decoder->frame_count;
    }
    if (!cJSON_HasObjectItem(item, "problem")) {
        cJSON_AddStringToObject(item, "problem", finding_texts[finding].kind);
    }
}

static void add_bytes(cJSON *item, const char *key, const uint8_t *bytes, size_t size)
{
    char *text = allocate(3 * size + 1, 1);
    for (size_t i = 0; i < size; i++) {
        snprintf(text + 3 * i, 4, i + 1 < size ? "%02X " : "%02X", bytes[i]);
    }
    cJSON_AddStringToObject(item, key, text);
    free(text);
}

static void add_expected_pec(cJSON *item, const uint8_t *data, size_t size)
{
    uint16_t pec = bms_ltc_pec(data, size);
    add_bytes(item, "expected_pec", (uint8_t[]){(uint8_t)(pec >> 8), (uint8_t)pec}, 2);
}

/* Adds the verdict on a command's or group's PEC. True if `usable` now has a good one, at least once mended.
 */
static bool judge(decoder_t *decoder, cJSON *item, const uint8_t *bytes, size_t size, uint8_t *usable)
{
    bool is_valid = bms_ltc_pec(bytes, size - 2) == (bytes[size - 2] << 8 | bytes[size - 1]);
    add_bytes(item, "bytes", bytes, size);
    cJSON_AddBoolToObject(item, "pec_valid", is_valid);
    memcpy(usable, bytes, size);
    if (is_valid) {
        return true;
    }
    finding_t finding = explain_bad_pec(bytes, size, usable);
    bool is_mended = memcmp(usable, bytes, size) != 0;
    note(decoder, item, finding);
    if (is_mended) {
        add_bytes(item, "mended", usable, size);
    } else if (finding == FINDING_BAD_PEC) {
        add_expected_pec(item, bytes, size - 2);
    }
    return is_mended;
}

static void add_group(decoder_t *decoder, cJSON *item, const ltc_command_t *command, const uint8_t *bytes)
{
    uint8_t group[GROUP];
    if (!judge(decoder, item, bytes, GROUP, group)) {
        return;
    }
    cJSON *values = cJSON_AddObjectToObject(item, "values");
    bms_status_t status = BMS_OK;
    if (command != NULL) {
        status = describe_group(values, command, group, decoder->chip);
    } else {
        /* Without a command, the best guess is three results. */
        uint16_t codes[3];
        bms_ltc_get_codes(group, codes);
        cJSON *list = cJSON_AddArrayToObject(values, "as_results_V");
        for (size_t i = 0; i < COUNT(codes); i++) {
            json_add_number(
                list, NULL,
                bms_ltc_check_code(codes[i]) == BMS_OK ? codes[i] * 1e-6 * BMS_LTC_UV_PER_CODE : NAN, 6);
        }
        status = (codes[0] & codes[1] & codes[2]) == 0xFFFF ? BMS_ERR_NO_DATA : BMS_OK;
    }
    if (status != BMS_OK) {
        note(decoder, item,
             status == BMS_ERR_NO_DATA  ? FINDING_CLEARED
             : status == BMS_ERR_SENSOR ? FINDING_REDUNDANCY
                                        : FINDING_RANGE);
    }
    bms_ltc_settings_t settings = {0};
    if (command != NULL && command->group == GROUP_CONFIG_A &&
        bms_ltc_get_config_a(bytes, &settings) == BMS_OK) {
        decoder->adc_option = settings.adc_option;
    }
}

/* A chain is written farthest device first, and read nearest device first. */
static void add_groups(decoder_t *decoder, cJSON *frame, const ltc_command_t *command, const uint8_t *bytes,
                       size_t size)
{
    size_t count = size / GROUP;
    cJSON *groups = cJSON_AddArrayToObject(frame, "groups");
    for (size_t i = 0; i < count; i++) {
        cJSON *item = json_append_object(groups);
        if (!cJSON_HasObjectItem(frame, "address")) {
            cJSON_AddNumberToObject(
                item, "device", (double)(command != NULL && command->action == WRITES ? count - i : i + 1));
        }
        add_group(decoder, item, command, bytes + i * GROUP);
    }
    if (size % GROUP != 0) {
        note(decoder, frame, FINDING_INCOMPLETE);
    }
}

static const ltc_command_t *command_at(const uint8_t *bytes, size_t size)
{
    uint16_t code = 0;
    uint8_t address = 0;
    return size >= COMMAND && bms_ltc_get_command(bytes, &code, &address) == BMS_OK ? ltc_command_of(code)
                                                                                    : NULL;
}

/* Names the command in the first two bytes, whatever its PEC. */
static const ltc_command_t *add_command(decoder_t *decoder, cJSON *frame, const uint8_t *bytes)
{
    uint8_t sealed[COMMAND] = {bytes[0], bytes[1], (uint8_t)(bms_ltc_pec(bytes, 2) >> 8),
                               (uint8_t)bms_ltc_pec(bytes, 2)};
    uint16_t code = 0;
    uint8_t address = 0;
    const ltc_command_t *command =
        bms_ltc_get_command(sealed, &code, &address) == BMS_OK ? ltc_command_of(code) : NULL;
    if (command == NULL) {
        return NULL;
    }
    cJSON_AddStringToObject(frame, "command", command->name);
    cJSON_AddStringToObject(frame, "meaning", command->meaning);
    if (address != BMS_LTC_BROADCAST) {
        cJSON_AddNumberToObject(frame, "address", address);
    }
    if (command->action == CONVERTS) {
        describe_options(cJSON_AddObjectToObject(frame, "values"), command, code, decoder->adc_option);
    }
    return command;
}

static bool is_dummy(const uint8_t *bytes, size_t size)
{
    return size == 0 || ((bytes[0] == 0 || bytes[0] == 0xFF) && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static void check_wake_up(decoder_t *decoder, cJSON *frame, const transfer_t *piece, size_t silent_before)
{
    const double *times_s = decoder->capture->times_s + piece->start;
    bool was_unanswered = decoder->counts[FINDING_NO_REPLY] > silent_before;
    if (was_unanswered && !decoder->is_awake && piece->start > 0 && times_s[0] - times_s[-1] > IDLE_S) {
        note(decoder, frame, FINDING_IDLE);
    }
}

static void decode_command(decoder_t *decoder, cJSON *frame, const transfer_t *piece)
{
    const uint8_t *mosi = decoder->capture->mosi + piece->start;
    const uint8_t *miso = decoder->capture->miso + piece->start;
    bool is_swapped = command_at(mosi, piece->size) == NULL && command_at(miso, piece->size) != NULL;
    if (is_swapped) {
        note(decoder, frame, FINDING_WIRES_SWAPPED);
    }
    const uint8_t *sent = is_swapped ? miso : mosi;
    const uint8_t *received = piece->has_miso && !is_swapped ? miso : mosi;
    uint8_t usable[COMMAND];
    bool is_sound = judge(decoder, frame, sent, COMMAND, usable);
    const ltc_command_t *command = add_command(decoder, frame, usable);
    size_t size = piece->size - COMMAND;
    size_t silent_before = decoder->counts[FINDING_NO_REPLY];
    if (command == NULL && is_sound) {
        note(decoder, frame, FINDING_UNKNOWN_COMMAND);
    } else if (command == NULL || command->group == NO_GROUP) {
        if (command_at(sent + COMMAND, size) != NULL) {
            note(decoder, frame, FINDING_CHIP_SELECT);
        }
    } else if (size == 0 && decoder->capture->has_chip_select) {
        note(decoder, frame, FINDING_INCOMPLETE);
    } else if (size == 0) {
        decoder->awaiting = command;
    } else if (command->action == WRITES || !decoder->capture->lacks_miso) {
        add_groups(decoder, frame, command, (command->action == WRITES ? sent : received) + COMMAND, size);
        check_wake_up(decoder, frame, piece, silent_before);
    }
}

static void decode_piece(decoder_t *decoder, const transfer_t *piece)
{
    const capture_t *capture = decoder->capture;
    const uint8_t *mosi = capture->mosi + piece->start;
    const ltc_command_t *awaiting = decoder->awaiting != NULL ? decoder->awaiting : decoder->assumed;
    cJSON *frame = json_append_object(decoder->frames);
    decoder->frame_count++;
    decoder->awaiting = NULL;
    if (piece->line > 0) {
        cJSON_AddNumberToObject(frame, "line", (double)piece->line);
    }
    if (!isnan(capture->times_s[piece->start])) {
        json_add_number(frame, "time_s", capture->times_s[piece->start], 12);
    }
    bool is_written_down = !piece->has_miso && !capture->lacks_miso;
    bool is_reply = is_written_down && piece->size % GROUP == 0 && command_at(mosi, piece->size) == NULL;
    bool is_wake_up = !is_reply && is_dummy(mosi, piece->size) &&
                      command_at(capture->miso + piece->start, piece->size) == NULL;
    if (is_reply) {
        cJSON_AddStringToObject(frame, "meaning", awaiting != NULL ? awaiting->meaning : "register groups");
        add_groups(decoder, frame, awaiting, mosi, piece->size);
    } else if (is_wake_up) {
        add_bytes(frame, "bytes", mosi, piece->size < GROUP ? piece->size : GROUP);
        cJSON_AddStringToObject(frame, "meaning", "dummy bytes, to wake or to poll");
    } else if (piece->size < COMMAND) {
        add_bytes(frame, "bytes", mosi, piece->size);
        if (piece->size == 2 && add_command(decoder, frame, mosi) != NULL) {
            add_expected_pec(frame, mosi, 2);
        }
        note(decoder, frame, FINDING_INCOMPLETE);
    } else {
        decode_command(decoder, frame, piece);
    }
    decoder->is_awake = is_wake_up;
}

/* Where chip select was not recorded, a frame ends where the next sound command begins. */
static size_t frame_size(const uint8_t *bytes, size_t size)
{
    const ltc_command_t *command = command_at(bytes, size);
    size_t end = command != NULL ? COMMAND : 1;
    while (end < size && command_at(bytes + end, size - end) == NULL) {
        end++;
    }
    /* Wake-up bytes before that command are not a part of this one's groups. */
    size_t spare = command != NULL && end < size ? (end - COMMAND) % GROUP : 0;
    return is_dummy(bytes + end - spare, spare) ? end - spare : end;
}

static bool uses_6812_commands(const capture_t *capture)
{
    for (size_t i = 0; i < capture->size; i++) {
        const ltc_command_t *command = command_at(capture->mosi + i, capture->size - i);
        if (command != NULL && command->needs_6812) {
            return true;
        }
    }
    return false;
}

static void add_findings(const decoder_t *decoder, cJSON *result)
{
    cJSON *list = cJSON_AddArrayToObject(result, "findings");
    for (finding_t finding = 0; finding < FINDING_KINDS; finding++) {
        if (decoder->counts[finding] > 0) {
            cJSON *item = json_append_object(list);
            cJSON_AddStringToObject(item, "kind", finding_texts[finding].kind);
            cJSON_AddNumberToObject(item, "count", (double)decoder->counts[finding]);
            cJSON_AddNumberToObject(item, "first_frame", (double)decoder->first_frames[finding]);
            cJSON_AddStringToObject(item, "summary", finding_texts[finding].summary);
            cJSON_AddStringToObject(item, "advice", finding_texts[finding].advice);
        }
    }
}

cJSON *decode_capture(const capture_t *capture, const bms_ltc_chip_t *chip, const ltc_command_t *reads)
{
    cJSON *result = cJSON_CreateObject();
    decoder_t decoder = {.capture = capture, .chip = chip, .assumed = reads, .adc_option = -1};
    if (chip == NULL) {
        decoder.chip = uses_6812_commands(capture) ? &bms_ltc6813 : &bms_ltc6811_1;
    }
    cJSON_AddStringToObject(result, "chip",
                            decoder.chip == &bms_ltc6813   ? "ltc6813"
                            : decoder.chip == &bms_ltc6812 ? "ltc6812"
                                                           : "ltc6811");
    decoder.frames = cJSON_AddArrayToObject(result, "frames");
    for (const transfer_t *transfer = capture->transfers;
         transfer < capture->transfers + capture->transfer_count; transfer++) {
        decoder.is_awake |= transfer->size == 0;
        transfer_t piece = *transfer;
        for (size_t left = transfer->size; left > 0; left -= piece.size, piece.start += piece.size) {
            piece.size = capture->has_chip_select ? left : frame_size(capture->mosi + piece.start, left);
            decode_piece(&decoder, &piece);
        }
    }
    add_findings(&decoder, result);
    return result;
}
