#ifndef BOARD_H
#define BOARD_H

#include "registers.h"

#define APB1_HZ 40000000u
#define APB2_HZ 80000000u

enum { FUNCTION_TIM2 = 1 };

/* Sets up the chip and serves the host, for ever. */
void board_run(void);

/* 0 V and the amplifier off, relying on no variable: a fault may have spoilt them all. */
void board_make_safe(void);

void board_pull_up(gpio *port, unsigned pin);

/* Gives a pin to a peripheral, with a pull-up. */
void board_connect(gpio *port, unsigned pin, uint32_t function);

#endif
