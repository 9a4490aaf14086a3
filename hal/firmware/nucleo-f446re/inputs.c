/* The limit and home switches, and the encoder's index. All are optional, and on port B. */
#include "inputs.h"

#include "board.h"

enum { PIN_HOME = 0, PIN_NEGATIVE_LIMIT = 8, PIN_POSITIVE_LIMIT = 9, PIN_INDEX = 10 };
enum { ACTIVE_HIGH = 2 };

void inputs_start(void)
{
    board_pull_up(GPIOB, PIN_NEGATIVE_LIMIT);
    board_pull_up(GPIOB, PIN_POSITIVE_LIMIT);
    board_pull_up(GPIOB, PIN_HOME);
    if (INDEX) {
        board_connect(GPIOB, PIN_INDEX, FUNCTION_TIM2);
        /* Channel 3 latches the count as the pin rises, and channel 4 as the same pin falls. */
        TIM2_CCMR2 = TIM_CCMR2_CC3S_0 | TIM_CCMR2_IC3F_0 | TIM_CCMR2_CC4S_1;
        TIM2_CCER = TIM_CCER_CC3E | TIM_CCER_CC4E | TIM_CCER_CC4P;
    }
}

static unsigned pressed(unsigned setting, unsigned pin, unsigned input)
{
    return setting && (GPIOB->IDR >> pin & 1u) == (setting == ACTIVE_HIGH) ? input : 0u;
}

/* The index is the middle of the pulse, which is the same from either side however wide that is.
 * Reading a latch clears its flag, so the end of a pulse whose start was not seen is dropped. */
static void look_for_index(settle_device *device)
{
    const bool high = INDEX == ACTIVE_HIGH;
    const uint32_t latched = TIM2_SR;
    if (!(latched & (high ? TIM_SR_CC4IF : TIM_SR_CC3IF)))
        return;
    const uint32_t end = high ? TIM2_CCR4 : TIM2_CCR3;
    if (latched & (high ? TIM_SR_CC3IF : TIM_SR_CC4IF)) {
        const uint32_t start = high ? TIM2_CCR3 : TIM2_CCR4;
        settle_set_index(device, start + (uint32_t)((int32_t)(end - start) / 2));
    }
}

void inputs_serve(settle_device *device)
{
    if (INPUTS & ~SETTLE_INDEX) {
        const unsigned limits = pressed(NEGATIVE_LIMIT, PIN_NEGATIVE_LIMIT, SETTLE_NEGATIVE_LIMIT) |
                                pressed(POSITIVE_LIMIT, PIN_POSITIVE_LIMIT, SETTLE_POSITIVE_LIMIT);
        settle_set_switches(device, (uint8_t)(limits | pressed(HOME_SWITCH, PIN_HOME, SETTLE_HOME)));
    }
    if (INDEX)
        look_for_index(device);
}
