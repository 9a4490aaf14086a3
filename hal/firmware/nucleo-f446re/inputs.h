#ifndef INPUTS_H
#define INPUTS_H

#include "settle_device.h"

/* Each setting is 0 if its input is not wired, 1 if that is active low, and 2 if active high. */
#define INPUTS                                          \
    ((NEGATIVE_LIMIT ? SETTLE_NEGATIVE_LIMIT : 0u) |   \
     (POSITIVE_LIMIT ? SETTLE_POSITIVE_LIMIT : 0u) |   \
     (HOME_SWITCH ? SETTLE_HOME : 0u) | (INDEX ? SETTLE_INDEX : 0u))

/* After the counter has been set up. */
void inputs_start(void);

/* Tells the core of the switches and of the index. */
void inputs_serve(settle_device *device);

#endif
