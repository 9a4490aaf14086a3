#ifndef SERIAL_H
#define SERIAL_H

#include "settle_device.h"

/* Call it once the system clock runs. */
void serial_start(void);

/* Hands the core all that has come, and keeps the transmitter going. */
void serial_serve(settle_device *device);

#endif
