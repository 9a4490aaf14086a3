/* A board made of variables, for running the firmware's core on a PC. firmware.py is its wiring. */
#include <stdlib.h>
#include <string.h>

#include "settle_device.h"

struct {
    settle_board description;
    uint32_t count, clock, faults, switches, index_passed, index_count;
    int32_t code;
    uint32_t enabled, commanded, status, watchdog_us, sent_size;
    uint8_t sent[8192];
} pins = {.description = {SETTLE_HAS_ENCODER | SETTLE_HAS_COIL, 32, 0, 0, 20000000, -32768, 32767,
                          60000000}};

static settle_device *device;

void host_start(uint32_t clock_hz);
void host_exchange(const uint8_t *bytes, size_t size);

uint32_t board_read_count(void) { return pins.count; }
uint32_t board_read_clock(void) { return pins.clock; }
uint8_t board_read_faults(void) { return (uint8_t)pins.faults; }
void board_write_code(int32_t code) { pins.code = code; }
void board_set_enable(bool on) { pins.enabled = pins.commanded = on; }

void board_send(const uint8_t *bytes, size_t size)
{
    if (pins.sent_size + size <= sizeof pins.sent) {
        memcpy(pins.sent + pins.sent_size, bytes, size);
        pins.sent_size += (uint32_t)size;
    }
}

/* As after a crash: the output is live, and the core's memory holds anything. */
void host_start(uint32_t clock_hz)
{
    pins.count = pins.clock = pins.faults = pins.switches = pins.index_passed = 0;
    pins.code = 1234;
    pins.enabled = 1;
    pins.description.clock_hz = clock_hz;
    free(device);
    device = malloc(sizeof *device);
    memset(device, 0xFF, sizeof *device);
    settle_init(device, &pins.description);
}

/* With no bytes it polls. With some it does not, so that the core alone must see a late frame. */
void host_exchange(const uint8_t *bytes, size_t size)
{
    pins.sent_size = pins.commanded = 0;
    settle_set_switches(device, (uint8_t)pins.switches);
    if (pins.index_passed)
        settle_set_index(device, pins.index_count);
    pins.index_passed = 0;
    if (size == 0)
        settle_poll(device);
    for (size_t index = 0; index < size; index++)
        settle_receive(device, bytes[index]);
    pins.status = device->status;
    pins.watchdog_us = device->watchdog_us;
}
