#ifndef MARKS_H
#define MARKS_H

#include "settle_device.h"

/* Each setting is 0 if its input is not wired, 1 if that is active low, and 2 if active high. */
#define MARKS                                          \
    ((NEGATIVE_LIMIT ? SETTLE_NEGATIVE_LIMIT : 0u) |   \
     (POSITIVE_LIMIT ? SETTLE_POSITIVE_LIMIT : 0u) |   \
     (HOME_SWITCH ? SETTLE_HOME : 0u) | (INDEX ? SETTLE_INDEX : 0u))

/* After the counter has been set up. */
void marks_start(void);

/* Tells the core of the switches and of the index. */
void marks_serve(settle_device *device);

#endif
