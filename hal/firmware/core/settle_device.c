#include "settle_device.h"

enum { VERSION = 1, CRC_BYTES = 4 };
enum { HELLO = 0x01, COMMAND = 0x02, INFO = 0x81, STATUS = 0x82, INDEX_AT = 0x84 };
enum { HELLO_BYTES = 10, COMMAND_BYTES = 8, INFO_BYTES = 32 };

#define ENABLE 0x01u
#define RESET 0x02u

#define ENABLED 0x01u
#define WATCHDOG 0x02u
#define GREETED 0x04u
#define FAULTS (SETTLE_COIL_FAULT | SETTLE_ENCODER_FAULT)

#define FIRST_SWITCH_BIT 5
#define ANSWERS_PER_INDEX 32u /* The wire has room for little beside STATUS. */

#define SHORTEST_WATCHDOG_US 1000u
#define US_PER_S 1000000u

/* A frame being built: a place for the first COBS length, the message, its CRC, the delimiter. */
typedef struct {
    size_t size;
    uint8_t bytes[1 + INFO_BYTES + CRC_BYTES + 1];
} reply;

/* The CRC of four bits at a time. Bit by bit, it is too slow for 40 kHz. */
#define CRC_BIT(crc) ((crc) >> 1 ^ ((crc) & 1u ? 0xEDB88320u : 0u))
#define CRC_NIBBLE(crc) CRC_BIT(CRC_BIT(CRC_BIT(CRC_BIT(crc))))
#define CRC_ROW(n) CRC_NIBBLE(n), CRC_NIBBLE(n + 1u), CRC_NIBBLE(n + 2u), CRC_NIBBLE(n + 3u)
static const uint32_t crc_table[16] = {CRC_ROW(0u), CRC_ROW(4u), CRC_ROW(8u), CRC_ROW(12u)};

static uint32_t crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t index = 0; index < size; index++) {
        crc ^= bytes[index];
        crc = crc >> 4 ^ crc_table[crc & 15u];
        crc = crc >> 4 ^ crc_table[crc & 15u];
    }
    return ~crc;
}

static uint32_t get(const uint8_t *bytes, size_t size)
{
    uint32_t value = 0;
    while (size--)
        value = value << 8 | bytes[size];
    return value;
}

static void put(reply *out, uint32_t value, size_t size)
{
    for (; size; size--, value >>= 8)
        out->bytes[out->size++] = (uint8_t)value;
}

static void begin(reply *out, uint8_t type)
{
    out->size = 1;
    put(out, type, 1);
}

static void finish(reply *out)
{
    put(out, crc32(out->bytes + 1, out->size - 1), CRC_BYTES);
    put(out, 0, 1);
    /* COBS in place: each zero but the last becomes the distance to the next. */
    size_t previous = 0;
    for (size_t index = 1; index < out->size; index++) {
        if (out->bytes[index] == 0) {
            out->bytes[previous] = (uint8_t)(index - previous);
            previous = index;
        }
    }
    board_send(out->bytes, out->size);
}

/* Undoes COBS in place. Returns the size of the message at frame + 1, or 0 if it is unsound. */
static size_t unframe(uint8_t *frame, size_t size)
{
    size_t place = 0;
    while (place < size) {
        const size_t distance = frame[place]; /* never 0, which ends a frame */
        frame[place] = 0;
        place += distance;
    }
    if (place != size || size <= 1 + CRC_BYTES)
        return 0;
    size -= 1 + CRC_BYTES;
    return crc32(frame + 1, size) == get(frame + 1 + size, CRC_BYTES) ? size : 0;
}

static void set_status(settle_device *device, unsigned set, unsigned cleared)
{
    device->status = (uint8_t)((device->status & ~cleared) | set);
}

static void switch_off(settle_device *device)
{
    board_write_code(0);
    board_set_enable(false);
    set_status(device, 0, ENABLED);
}

static uint32_t clamp_watchdog_us(const settle_board *board, uint32_t asked_us)
{
    /* Beyond half of the clock's range, a late poll could miss the deadline for a whole turn. */
    const uint32_t half_turn_us = 0x7FFFFFFFu / ((board->clock_hz - 1u) / US_PER_S + 1u);
    uint32_t timeout_us = asked_us;
    if (timeout_us > board->longest_watchdog_us)
        timeout_us = board->longest_watchdog_us;
    if (timeout_us > half_turn_us)
        timeout_us = half_turn_us;
    return timeout_us < SHORTEST_WATCHDOG_US ? SHORTEST_WATCHDOG_US : timeout_us;
}

static void on_hello(settle_device *device, const uint8_t *message)
{
    const settle_board *board = device->board;
    switch_off(device);
    set_status(device, message[1] == VERSION ? GREETED : 0u, GREETED);
    device->watchdog_us = clamp_watchdog_us(board, get(message + 6, 4));
    device->index_seen = false;
    device->index_due = 0;

    reply out;
    begin(&out, INFO);
    put(&out, VERSION, 1);
    put(&out, get(message + 2, 4), 4);
    put(&out, board->features, 1);
    put(&out, board->counter_bits, 1);
    put(&out, board->resolution_pm, 4);
    put(&out, board->clock_hz, 4);
    put(&out, device->watchdog_us, 4);
    put(&out, board->span_uv, 4);
    put(&out, (uint32_t)board->min_code, 4);
    put(&out, (uint32_t)board->max_code, 4);
    finish(&out);
}

static void drive(settle_device *device, uint32_t raw_code)
{
    const settle_board *board = device->board;
    int32_t code = raw_code <= INT32_MAX ? (int32_t)raw_code : -(int32_t)~raw_code - 1;
    if (code < board->min_code)
        code = board->min_code;
    if (code > board->max_code)
        code = board->max_code;
    board_write_code(code);
    board_set_enable(true);
    set_status(device, ENABLED, 0);
    device->fed_at = board_read_clock();
}

static void repeat_index(settle_device *device)
{
    if (device->index_due == 0) {
        reply out;
        begin(&out, INDEX_AT);
        put(&out, device->index_count, 4);
        finish(&out);
        device->index_due = ANSWERS_PER_INDEX;
    }
    device->index_due--;
}

static void on_command(settle_device *device, const uint8_t *message)
{
    const unsigned flags = message[3];
    if ((flags & ENABLE) && (device->status & (GREETED | WATCHDOG | FAULTS)) == GREETED)
        drive(device, get(message + 4, 4));
    else
        switch_off(device);
    if ((flags & (ENABLE | RESET)) == RESET)
        set_status(device, board_read_faults() & FAULTS, WATCHDOG | FAULTS);

    const uint32_t count = board_read_count();
    const uint32_t stamp = board_read_clock();
    reply out;
    begin(&out, STATUS);
    put(&out, get(message + 1, 2), 2);
    put(&out, device->status | (uint32_t)device->switches << FIRST_SWITCH_BIT, 1);
    put(&out, count, 4);
    put(&out, stamp, 4);
    finish(&out);
    if (device->index_seen)
        repeat_index(device);
}

void settle_init(settle_device *device, const settle_board *board)
{
    device->board = board;
    device->watchdog_us = SHORTEST_WATCHDOG_US;
    device->fed_at = 0;
    device->index_seen = false;
    device->index_due = 0;
    device->switches = 0;
    device->status = 0;
    device->frame_size = 0;
    switch_off(device);
}

void settle_set_switches(settle_device *device, uint8_t pressed)
{
    device->switches = pressed;
}

void settle_set_index(settle_device *device, uint32_t count)
{
    device->index_count = count;
    device->index_seen = true;
}

void settle_poll(settle_device *device)
{
    unsigned trips = board_read_faults() & FAULTS;
    if (device->status & ENABLED) {
        const uint32_t silent_ticks = board_read_clock() - device->fed_at;
        const uint64_t allowed = (uint64_t)device->watchdog_us * device->board->clock_hz;
        if ((uint64_t)silent_ticks * US_PER_S > allowed)
            trips |= WATCHDOG;
    }
    if (trips) {
        switch_off(device);
        set_status(device, trips, 0);
    }
}

void settle_receive(settle_device *device, uint8_t byte)
{
    if (byte != 0) {
        if (device->frame_size < SETTLE_LONGEST_FRAME)
            device->frame[device->frame_size] = byte;
        if (device->frame_size <= SETTLE_LONGEST_FRAME)
            device->frame_size++;
        return;
    }
    const size_t frame_size = device->frame_size;
    const size_t size = frame_size <= SETTLE_LONGEST_FRAME ? unframe(device->frame, frame_size) : 0;
    const uint8_t *message = device->frame + 1;
    device->frame_size = 0;

    settle_poll(device); /* A late frame must not hide that the watchdog ran out. */
    if (size == HELLO_BYTES && message[0] == HELLO)
        on_hello(device, message);
    else if (size == COMMAND_BYTES && message[0] == COMMAND)
        on_command(device, message);
}
