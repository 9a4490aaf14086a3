/* Feeds standard input to the core, and prints its answers: for running it under sanitizers. */
#include <stdio.h>

#include "firmware_board.c"

int main(void)
{
    host_start(1000000);
    for (int next; (next = getchar()) != EOF;) {
        const uint8_t byte = (uint8_t)next;
        host_exchange(&byte, 1);
        fwrite(pins.sent, 1, pins.sent_size, stdout);
        if (pins.code < pins.description.min_code || pins.code > pins.description.max_code)
            return 3;
        if (pins.code != 0 && !pins.enabled)
            return 4;
    }
    return 0;
}
