/* Nucleo-F446RE. docs/firmware.md has the wiring. One polling loop, and no interrupts. */
#include "board.h"

#include "inputs.h"
#include "serial.h"
#include "settle_device.h"

#define TIMER_HZ (2u * APB1_HZ)
#define STAMP_HZ 10000000u

#if COIL_FAULT_DELAY_MS < 0 || COIL_FAULT_DELAY_MS > 1000
#error "COIL_FAULT_DELAY_MS is out of range: use from 0 to 1000"
#endif

/* All on port A. */
enum {
    PIN_ENCODER_A = 0,
    PIN_ENCODER_B = 1,
    PIN_OUTPUT_PLUS = 4,
    PIN_OUTPUT_MINUS = 5,
    PIN_ENABLE = 8,
    PIN_COIL_FAULT = 9,
    PIN_ENCODER_FAULT = 10
};
enum { MODE_INPUT, MODE_OUTPUT, MODE_ALTERNATE, MODE_ANALOG };
enum { PULL_UP = 1, SPEED_MEDIUM = 1 };
enum { WATCHDOG_START = 0xCCCC, WATCHDOG_UNLOCK = 0x5555, WATCHDOG_FEED = 0xAAAA };

/* The output is the difference of the two DACs, whose buffers stop 0.2 V short of either rail. */
#define DAC_MIDDLE 2048
#define CODES_EACH_WAY 3584

static const settle_board description = {
    .features = SETTLE_HAS_ENCODER | SETTLE_HAS_COIL | SETTLE_HAS(INPUTS),
    .counter_bits = 32,
    .resolution_pm = 0,
    .clock_hz = STAMP_HZ,
    .span_uv = (uint32_t)(3300000ull * 2 * CODES_EACH_WAY / 4096),
    .min_code = -CODES_EACH_WAY,
    .max_code = CODES_EACH_WAY - 1,
    .longest_watchdog_us = 1000000,
};

static settle_device device;
static bool enabled, settled; /* the amplifier is on; and has been for COIL_FAULT_DELAY_MS */
static uint32_t enabled_at;

uint32_t board_read_count(void)
{
    return TIM2_CNT;
}

uint32_t board_read_clock(void)
{
    return TIM5_CNT;
}

void board_write_code(int32_t code)
{
    const int32_t minus = DAC_MIDDLE - code / 2;
    DAC_DHR12RD = (uint32_t)minus << DAC_DHR12RD_DACC2DHR_Pos | (uint32_t)(minus + code);
}

static void write_enable(bool on)
{
    GPIOA->BSRR = 1u << (on ? PIN_ENABLE : PIN_ENABLE + 16);
}

void board_set_enable(bool on)
{
    write_enable(on);
    if (on != enabled) {
        enabled = on;
        settled = false;
        enabled_at = TIM5_CNT;
    }
}

/* An amplifier may show a fault while it is off, or clear one only when it is enabled anew. */
static bool heeds_coil_fault(void)
{
    if (enabled && TIM5_CNT - enabled_at > COIL_FAULT_DELAY_MS * (STAMP_HZ / 1000u))
        settled = true; /* It stays so when the clock comes round again. */
    return settled;
}

uint8_t board_read_faults(void)
{
    const uint32_t levels = GPIOA->IDR;
    const bool heeded = COIL_FAULT_DELAY_MS == 0 || heeds_coil_fault();
    const bool coil = heeded && (levels >> PIN_COIL_FAULT & 1u) == COIL_FAULT_LEVEL;
    const bool encoder = (levels >> PIN_ENCODER_FAULT & 1u) == ENCODER_FAULT_LEVEL;
    return (uint8_t)((coil ? SETTLE_COIL_FAULT : 0u) | (encoder ? SETTLE_ENCODER_FAULT : 0u));
}

void board_make_safe(void)
{
    board_write_code(0);
    write_enable(false);
}

static void set_two_bits(volatile uint32_t *reg, unsigned pin, uint32_t value)
{
    *reg = (*reg & ~(3u << 2 * pin)) | value << 2 * pin;
}

void board_pull_up(gpio *port, unsigned pin)
{
    set_two_bits(&port->PUPDR, pin, PULL_UP);
}

void board_connect(gpio *port, unsigned pin, uint32_t function)
{
    port->AFR[pin / 8] |= function << 4 * (pin % 8);
    set_two_bits(&port->OSPEEDR, pin, SPEED_MEDIUM);
    board_pull_up(port, pin);
    set_two_bits(&port->MODER, pin, MODE_ALTERNATE);
}

static void start_peripheral_clocks(void)
{
    RCC_AHB1ENR |= RCC_AHB1ENR_GPIOAEN | RCC_AHB1ENR_GPIOBEN;
    RCC_APB1ENR |= RCC_APB1ENR_TIM2EN | RCC_APB1ENR_TIM5EN | RCC_APB1ENR_DACEN;
    (void)RCC_APB1ENR; /* A peripheral misses a write that follows its clock at once. */
}

static void start_output(void)
{
    board_make_safe();
    set_two_bits(&GPIOA->MODER, PIN_ENABLE, MODE_OUTPUT);
    set_two_bits(&GPIOA->MODER, PIN_OUTPUT_PLUS, MODE_ANALOG);
    set_two_bits(&GPIOA->MODER, PIN_OUTPUT_MINUS, MODE_ANALOG);
    board_pull_up(GPIOA, PIN_COIL_FAULT);
    board_pull_up(GPIOA, PIN_ENCODER_FAULT);
    DAC_CR = DAC_CR_EN1 | DAC_CR_EN2;
}

/* 160 MHz, from the ST-LINK's 8 MHz where that is wired, or else from the chip's own 16 MHz. */
static void start_system_clock(void)
{
    RCC_CR |= RCC_CR_HSEBYP;
    RCC_CR |= RCC_CR_HSEON;
    for (uint32_t tries = 200000; tries && !(RCC_CR & RCC_CR_HSERDY); tries--) {
    }
    uint32_t two_megahertz = 8u << RCC_PLLCFGR_PLLM_Pos;
    if (RCC_CR & RCC_CR_HSERDY) {
        two_megahertz = 4u << RCC_PLLCFGR_PLLM_Pos | RCC_PLLCFGR_PLLSRC_HSE;
        RCC_CR |= RCC_CR_CSSON; /* Losing it then raises the NMI, which makes the output safe. */
    } else {
        RCC_CR &= ~RCC_CR_HSEON;
    }
    /* P stays at 2. Q and R feed nothing here, but must be valid. */
    RCC_PLLCFGR = two_megahertz | 160u << RCC_PLLCFGR_PLLN_Pos | 7u << RCC_PLLCFGR_PLLQ_Pos |
                  2u << RCC_PLLCFGR_PLLR_Pos;
    RCC_CR |= RCC_CR_PLLON;
    while (!(RCC_CR & RCC_CR_PLLRDY)) {
    }
    FLASH_ACR = FLASH_ACR_LATENCY_5WS | FLASH_ACR_PRFTEN | FLASH_ACR_ICEN | FLASH_ACR_DCEN;
    (void)FLASH_ACR;
    RCC_CFGR = RCC_CFGR_PPRE1_DIV4 | RCC_CFGR_PPRE2_DIV2;
    RCC_CFGR |= RCC_CFGR_SW_PLL;
    while ((RCC_CFGR & RCC_CFGR_SWS) != RCC_CFGR_SWS_PLL) {
    }
}

static void start_timers(void)
{
    board_connect(GPIOA, PIN_ENCODER_A, FUNCTION_TIM2);
    board_connect(GPIOA, PIN_ENCODER_B, FUNCTION_TIM2);
    /* Count both edges of both inputs, each once it has stood for two ticks. */
    TIM2_CCMR1 = TIM_CCMR1_CC1S_0 | TIM_CCMR1_IC1F_0 | TIM_CCMR1_CC2S_0 | TIM_CCMR1_IC2F_0;
    TIM2_SMCR = TIM_SMCR_SMS_0 | TIM_SMCR_SMS_1;
    TIM2_ARR = UINT32_MAX;
    TIM2_CR1 = TIM_CR1_CEN;

    TIM5_PSC = TIMER_HZ / STAMP_HZ - 1u;
    TIM5_ARR = UINT32_MAX;
    TIM5_EGR = TIM_EGR_UG; /* loads the prescaler */
    TIM5_CR1 = TIM_CR1_CEN;
}

/* It has an oscillator of its own, and resets the chip about 10 ms after the loop stops. */
static void start_independent_watchdog(void)
{
    IWDG_KR = WATCHDOG_START;
    IWDG_KR = WATCHDOG_UNLOCK;
    IWDG_PR = 0; /* 32 kHz / 4 */
    IWDG_RLR = 80;
    while (IWDG_SR) {
    }
    IWDG_KR = WATCHDOG_FEED;
}

void board_run(void)
{
    start_peripheral_clocks();
    start_output();
    start_system_clock();
    start_timers();
    inputs_start();
    settle_init(&device, &description);
    start_independent_watchdog();
    serial_start();
    for (;;) {
        inputs_serve(&device);
        serial_serve(&device);
        settle_poll(&device);
        IWDG_KR = WATCHDOG_FEED;
    }
}
