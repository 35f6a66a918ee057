#include "decode/decoder.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"

enum { COMMAND = COMMAND_BYTES, GROUP = GROUP_BYTES };
enum { ADDRESSED = 0x80, CODE_BITS = 0x7FF };

static const double IDLE_S = 4.3e-3;

typedef struct {
    const capture_t *capture;
    const bus_family_t *family;
    bus_state_t state;
    const bus_command_t *assumed;
    const bus_command_t *awaiting; /* a read or write whose groups may follow on the next line */
    bool is_awake;                 /* the transfer before was a wake-up pulse */
    cJSON *frames;
    size_t frame_count;
    size_t misfits; /* PECs and commands that the family does not explain */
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

static void add_expected_pec(cJSON *item, uint16_t pec)
{
    add_bytes(item, "expected_pec", (uint8_t[]){(uint8_t)(pec >> 8), (uint8_t)pec}, 2);
}

/* Adds the verdict on a command's or group's PEC. True if `usable` now has a good one, at least once mended.
 */
static bool judge(decoder_t *decoder, cJSON *item, const uint8_t *bytes, size_t size, uint8_t *usable)
{
    const pec_rule_t *rule = size == COMMAND ? &PEC15 : &decoder->family->group_pec;
    bool is_valid = has_good_pec(rule, bytes, size);
    add_bytes(item, "bytes", bytes, size);
    cJSON_AddBoolToObject(item, "pec_valid", is_valid);
    memcpy(usable, bytes, size);
    if (is_valid) {
        return true;
    }
    finding_t finding = explain_bad_pec(rule, bytes, size, usable);
    bool is_mended = memcmp(usable, bytes, size) != 0;
    note(decoder, item, finding);
    decoder->misfits += finding != FINDING_NO_REPLY && finding != FINDING_STUCK_LOW;
    if (is_mended) {
        add_bytes(item, "mended", usable, size);
    } else if (finding == FINDING_BAD_PEC) {
        add_expected_pec(item, rule->right_pec(bytes, size));
    }
    return is_mended;
}

static size_t group_size(const bus_command_t *command)
{
    return command != NULL && command->data_bytes != 0 ? command->data_bytes + 2 : GROUP;
}

static void add_group(decoder_t *decoder, cJSON *item, const bus_command_t *command, const uint8_t *bytes)
{
    uint8_t group[MOST_GROUP_BYTES];
    if (!judge(decoder, item, bytes, group_size(command), group)) {
        return;
    }
    cJSON *values = cJSON_AddObjectToObject(item, "values");
    finding_t finding = decoder->family->describe_group(values, command, group, &decoder->state);
    if (finding != NO_FINDING) {
        note(decoder, item, finding);
    }
}

/* A chain is written farthest device first, and read nearest device first. */
static void add_groups(decoder_t *decoder, cJSON *frame, const bus_command_t *command, const uint8_t *bytes,
                       size_t size)
{
    size_t count = size / group_size(command);
    cJSON *groups = cJSON_AddArrayToObject(frame, "groups");
    for (size_t i = 0; i < count; i++) {
        cJSON *item = json_append_object(groups);
        if (!cJSON_HasObjectItem(frame, "address")) {
            cJSON_AddNumberToObject(
                item, "device", (double)(command != NULL && command->action == WRITES ? count - i : i + 1));
        }
        add_group(decoder, item, command, bytes + i * group_size(command));
    }
    if (size % group_size(command) != 0) {
        note(decoder, frame, FINDING_INCOMPLETE);
        decoder->misfits += size / GROUP + 1;
    }
}

/* The command in the first two bytes, whatever its PEC. An address lies between the first bit and the code.
 */
static const bus_command_t *command_in(const bus_family_t *family, const uint8_t *bytes)
{
    const bool is_addressed = family->has_addresses && (bytes[0] & ADDRESSED) != 0;
    const unsigned word = (unsigned)bytes[0] << 8 | bytes[1];
    return is_addressed || word <= CODE_BITS ? bus_command_of(family, word & CODE_BITS) : NULL;
}

static const bus_command_t *command_at(const decoder_t *decoder, const uint8_t *bytes, size_t size)
{
    return size >= COMMAND && has_good_pec(&PEC15, bytes, COMMAND) ? command_in(decoder->family, bytes)
                                                                   : NULL;
}

static const bus_command_t *add_command(decoder_t *decoder, cJSON *frame, const uint8_t *bytes)
{
    const bus_command_t *command = command_in(decoder->family, bytes);
    if (command == NULL) {
        return NULL;
    }
    cJSON_AddStringToObject(frame, "command", command->name);
    cJSON_AddStringToObject(frame, "meaning", command->meaning);
    if ((bytes[0] & ADDRESSED) != 0) {
        cJSON_AddNumberToObject(frame, "address", bytes[0] >> 3 & 0x0F);
    }
    if (command->action == CONVERTS) {
        decoder->family->describe_options(cJSON_AddObjectToObject(frame, "values"), command,
                                          (bytes[0] << 8 | bytes[1]) & CODE_BITS, &decoder->state);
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
    bool is_swapped =
        command_at(decoder, mosi, piece->size) == NULL && command_at(decoder, miso, piece->size) != NULL;
    if (is_swapped) {
        note(decoder, frame, FINDING_WIRES_SWAPPED);
    }
    const uint8_t *sent = is_swapped ? miso : mosi;
    const uint8_t *received = piece->has_miso && !is_swapped ? miso : mosi;
    uint8_t usable[COMMAND];
    bool is_sound = judge(decoder, frame, sent, COMMAND, usable);
    const bus_command_t *command = add_command(decoder, frame, usable);
    size_t size = piece->size - COMMAND;
    size_t silent_before = decoder->counts[FINDING_NO_REPLY];
    if (command == NULL && is_sound) {
        note(decoder, frame, FINDING_UNKNOWN_COMMAND);
        decoder->misfits += 2 + size / GROUP;
    } else if (!has_group(command)) {
        if (command_at(decoder, sent + COMMAND, size) != NULL) {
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
    const bus_command_t *awaiting = decoder->awaiting != NULL ? decoder->awaiting : decoder->assumed;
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
    bool is_reply = is_written_down && piece->size % group_size(awaiting) == 0 &&
                    command_at(decoder, mosi, piece->size) == NULL;
    bool is_wake_up = !is_reply && is_dummy(mosi, piece->size) &&
                      command_at(decoder, capture->miso + piece->start, piece->size) == NULL;
    if (is_reply) {
        cJSON_AddStringToObject(frame, "meaning", awaiting != NULL ? awaiting->meaning : "register groups");
        add_groups(decoder, frame, awaiting, mosi, piece->size);
    } else if (is_wake_up) {
        add_bytes(frame, "bytes", mosi, piece->size < GROUP ? piece->size : GROUP);
        cJSON_AddStringToObject(frame, "meaning", "dummy bytes, to wake or to poll");
    } else if (piece->size < COMMAND) {
        add_bytes(frame, "bytes", mosi, piece->size);
        if (piece->size == 2 && add_command(decoder, frame, mosi) != NULL) {
            add_expected_pec(frame, pec15_of(mosi, COMMAND));
        }
        note(decoder, frame, FINDING_INCOMPLETE);
    } else {
        decode_command(decoder, frame, piece);
    }
    decoder->is_awake = is_wake_up;
}

/* Where chip select was not recorded, a frame ends where the next sound command begins. */
static size_t frame_size(const decoder_t *decoder, const uint8_t *bytes, size_t size)
{
    const bus_command_t *command = command_at(decoder, bytes, size);
    size_t end = command != NULL ? COMMAND : 1;
    while (end < size && command_at(decoder, bytes + end, size - end) == NULL) {
        end++;
    }
    /* Wake-up bytes before that command are not a part of this one's groups. */
    size_t spare = command != NULL && end < size ? (end - COMMAND) % group_size(command) : 0;
    return is_dummy(bytes + end - spare, spare) ? end - spare : end;
}

static size_t chip_by_commands(const decoder_t *decoder)
{
    const capture_t *capture = decoder->capture;
    size_t chip = 0;
    for (size_t i = 0; i < capture->size; i++) {
        const bus_command_t *command = command_at(decoder, capture->mosi + i, capture->size - i);
        chip = command != NULL && command->least_chip > chip ? command->least_chip : chip;
    }
    return chip;
}

static void add_findings(const decoder_t *decoder, cJSON *result)
{
    cJSON *list = cJSON_AddArrayToObject(result, "findings");
    for (finding_t finding = 0; finding < FINDING_KINDS; finding++) {
        if (decoder->counts[finding] > 0) {
            const char *advice = decoder->family->advice[finding];
            cJSON *item = json_append_object(list);
            cJSON_AddStringToObject(item, "kind", finding_texts[finding].kind);
            cJSON_AddNumberToObject(item, "count", (double)decoder->counts[finding]);
            cJSON_AddNumberToObject(item, "first_frame", (double)decoder->first_frames[finding]);
            cJSON_AddStringToObject(item, "summary", finding_texts[finding].summary);
            cJSON_AddStringToObject(item, "advice", advice != NULL ? advice : finding_texts[finding].advice);
        }
    }
}

static cJSON *decode_all(decoder_t *decoder)
{
    const capture_t *capture = decoder->capture;
    cJSON *result = cJSON_CreateObject();

    cJSON_AddStringToObject(result, "chip", decoder->family->chips[decoder->state.chip]);
    decoder->frames = cJSON_AddArrayToObject(result, "frames");
    for (const transfer_t *transfer = capture->transfers;
         transfer < capture->transfers + capture->transfer_count; transfer++) {
        decoder->is_awake |= transfer->size == 0;
        transfer_t piece = *transfer;
        for (size_t left = transfer->size; left > 0; left -= piece.size, piece.start += piece.size) {
            piece.size =
                capture->has_chip_select ? left : frame_size(decoder, capture->mosi + piece.start, left);
            decode_piece(decoder, &piece);
        }
    }
    add_findings(decoder, result);
    return result;
}

/* Sets a decoder up for its family, and returns whether that has the chip and the command that are asked for.
 */
static bool choose(decoder_t *decoder, const char *chip, const char *reads)
{
    const char *const *chips = decoder->family->chips;
    while (chip != NULL && chips[decoder->state.chip] != NULL &&
           strcmp(chips[decoder->state.chip], chip) != 0) {
        decoder->state.chip++;
    }
    decoder->assumed = reads != NULL ? bus_command_named(decoder->family, reads) : NULL;
    return chips[decoder->state.chip] != NULL && (reads == NULL || has_group(decoder->assumed));
}

bool decoder_knows_group(const char *chip, const char *reads)
{
    for (const bus_family_t *const *family = BUS_FAMILIES; *family != NULL; family++) {
        if (choose(&(decoder_t){.family = *family}, chip, reads)) {
            return true;
        }
    }
    return false;
}

/* The families use many of the same codes, so each has a try, until one explains everything. */
cJSON *decode_capture(const capture_t *capture, const char *chip, const char *reads)
{
    cJSON *best = NULL;
    size_t fewest = SIZE_MAX;

    for (const bus_family_t *const *family = BUS_FAMILIES; *family != NULL && fewest != 0; family++) {
        decoder_t decoder = {.capture = capture, .family = *family, .state = {.adc_option = -1}};
        if (!choose(&decoder, chip, reads)) {
            continue;
        }
        decoder.state.chip = chip != NULL ? decoder.state.chip : chip_by_commands(&decoder);
        cJSON *result = decode_all(&decoder);
        const bool is_better = decoder.misfits < fewest;
        cJSON_Delete(is_better ? best : result);
        best = is_better ? result : best;
        fewest = is_better ? decoder.misfits : fewest;
    }
    return best;
}
