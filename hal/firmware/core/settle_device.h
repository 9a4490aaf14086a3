/* The device's end of settle's binary serial protocol (docs/serial-protocol.md).
 *
 * C99 with no library, heap or floating point. Call all its functions from one context, such as
 * the main loop: none of them may interrupt another.
 */
#ifndef SETTLE_DEVICE_H
#define SETTLE_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SETTLE_LONGEST_FRAME 64u

/* For settle_board.features. */
#define SETTLE_HAS_ENCODER 0x01u
#define SETTLE_HAS_COIL 0x02u
#define SETTLE_HAS(inputs) ((inputs) << 4)

/* The inputs, for SETTLE_HAS. The first three are also for settle_set_switches. */
#define SETTLE_NEGATIVE_LIMIT 0x01u
#define SETTLE_POSITIVE_LIMIT 0x02u
#define SETTLE_HOME 0x04u
#define SETTLE_INDEX 0x08u

/* For board_read_faults. */
#define SETTLE_COIL_FAULT 0x08u
#define SETTLE_ENCODER_FAULT 0x10u

/* What the host is told in the handshake. */
typedef struct {
    uint8_t features;
    uint8_t counter_bits;
    uint32_t resolution_pm; /* 0 if the board cannot know */
    uint32_t clock_hz;
    uint32_t span_uv; /* one code is span_uv / (max_code - min_code + 1) microvolts */
    int32_t min_code;
    int32_t max_code;
    uint32_t longest_watchdog_us; /* the core also keeps it below half of the clock's range */
} settle_board;

/* All of the core's state. Its fields are private. */
typedef struct {
    const settle_board *board;
    uint32_t watchdog_us;
    uint32_t fed_at;
    uint32_t index_count;
    bool index_seen;
    uint8_t index_due; /* after this many more answers */
    uint8_t switches;
    uint8_t status;
    uint8_t frame_size; /* stops at one more than fits */
    uint8_t frame[SETTLE_LONGEST_FRAME];
} settle_device;

/* Switches the coil off. `board` must outlive the device. */
void settle_init(settle_device *device, const settle_board *board);

/* Takes one byte from the host. The last of a frame is acted on and answered at once. */
void settle_receive(settle_device *device, uint8_t byte);

/* Runs the watchdog and looks for faults. Call it at least once a millisecond. */
void settle_poll(settle_device *device);

/* Only for a board that has switches: those that are pressed now. */
void settle_set_switches(settle_device *device, uint8_t pressed);

/* Only for a board that has an index: it has just been passed, and lies at this count. */
void settle_set_index(settle_device *device, uint32_t count);

/* The board's hooks. None may wait. */

uint32_t board_read_count(void);

/* Counts at clock_hz, and wraps at 32 bits. */
uint32_t board_read_clock(void);

/* Code 0 is 0 V. It is always within min_code and max_code. */
void board_write_code(int32_t code);

void board_set_enable(bool on);

/* The faults that are present now, or 0. */
uint8_t board_read_faults(void);

/* Queues a whole frame, or drops the whole of it if there is no room. */
void board_send(const uint8_t *bytes, size_t size);

#endif
