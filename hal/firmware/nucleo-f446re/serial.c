/* The link to the host. DMA moves the bytes both ways, so that none waits for the main loop. */
#include "serial.h"

#include "board.h"
#include "registers.h"

#if FT232H
#define USART USART1
#define USART_HZ APB2_HZ
#define PINS GPIOB
#define DMA DMA2
enum { PIN_TRANSMIT = 6, PIN_RECEIVE = 7, STREAM_TRANSMIT = 7, STREAM_RECEIVE = 5 };
#define TRANSMIT_FLAGS DMA_HIFCR_STREAM7
#define LEAST_DIVIDER 8
#else
#define USART USART2
#define USART_HZ APB1_HZ
#define PINS GPIOA
#define DMA DMA1
enum { PIN_TRANSMIT = 2, PIN_RECEIVE = 3, STREAM_TRANSMIT = 6, STREAM_RECEIVE = 5 };
#define TRANSMIT_FLAGS DMA_HIFCR_STREAM6
#define LEAST_DIVIDER 16
#endif

#define DIVIDER ((USART_HZ + BAUD / 2u) / BAUD)
#if DIVIDER < LEAST_DIVIDER || DIVIDER > 0xFFFF
#error "BAUD is out of range: use from 2400 to 2000000, or with LINK=ft232h to 8000000"
#elif DIVIDER * BAUD < USART_HZ / 100 * 99 || DIVIDER * BAUD > USART_HZ / 100 * 101
#error "BAUD cannot be met within 1 %: use 115200, 460800, 1000000 or 2000000"
#elif FT232H && BAUD > 6000000 && BAUD != 8000000 /* It divides 12 MHz by 1, 1.5, or 2 and more. */
#error "the FT232H cannot make this BAUD: use 8000000, or 4000000 or less"
#endif

#define RECEIVER (&DMA->stream[STREAM_RECEIVE])
#define TRANSMITTER (&DMA->stream[STREAM_TRANSMIT])
#define STREAM_FOR_USART (4u << DMA_SxCR_CHSEL_Pos | DMA_SxCR_MINC)
#define RING_BYTES 256u /* so that a uint8_t index wraps with it */
#define MOST_QUEUED_BYTES 64u /* a longer queue would only hold older counts */
enum { FUNCTION_USART = 7 };

static volatile uint8_t received[RING_BYTES];
static uint8_t received_tail;
/* One is filled while the other is sent. */
static volatile uint8_t queues[2][MOST_QUEUED_BYTES];
static size_t filling, queued_size;

static void send_queue(void)
{
    if (queued_size == 0 || TRANSMITTER->CR & DMA_SxCR_EN)
        return;
    DMA->HIFCR = TRANSMIT_FLAGS; /* A stream will not start until they are cleared. */
    TRANSMITTER->M0AR = (uint32_t)(uintptr_t)queues[filling];
    TRANSMITTER->NDTR = queued_size;
    TRANSMITTER->CR = STREAM_FOR_USART | DMA_SxCR_DIR_0 | DMA_SxCR_EN;
    filling ^= 1u;
    queued_size = 0;
}

void board_send(const uint8_t *bytes, size_t size)
{
    if (queued_size + size <= MOST_QUEUED_BYTES) {
        volatile uint8_t *place = queues[filling] + queued_size;
        queued_size += size;
        while (size--)
            *place++ = *bytes++;
    }
    send_queue();
}

void serial_serve(settle_device *device)
{
    const uint8_t head = (uint8_t)(RING_BYTES - RECEIVER->NDTR);
    while (received_tail != head)
        settle_receive(device, received[received_tail++]);
    send_queue();
}

void serial_start(void)
{
#if FT232H
    RCC_AHB1ENR |= RCC_AHB1ENR_DMA2EN;
    RCC_APB2ENR |= RCC_APB2ENR_USART1EN;
#else
    RCC_AHB1ENR |= RCC_AHB1ENR_DMA1EN;
    RCC_APB1ENR |= RCC_APB1ENR_USART2EN;
#endif
    (void)RCC_APB1ENR; /* A peripheral misses a write that follows its clock at once. */
    board_connect(PINS, PIN_TRANSMIT, FUNCTION_USART);
    board_connect(PINS, PIN_RECEIVE, FUNCTION_USART);

    TRANSMITTER->PAR = (uint32_t)(uintptr_t)&USART->DR;
    TRANSMITTER->CR = STREAM_FOR_USART | DMA_SxCR_DIR_0;
    RECEIVER->PAR = (uint32_t)(uintptr_t)&USART->DR;
    RECEIVER->M0AR = (uint32_t)(uintptr_t)received;
    RECEIVER->NDTR = RING_BYTES;
    RECEIVER->CR = STREAM_FOR_USART | DMA_SxCR_CIRC;
    RECEIVER->CR |= DMA_SxCR_EN;

#if DIVIDER < 16 /* A bit is then sampled 8 times, and the divider's fraction has three bits. */
    USART->CR1 = USART_CR1_OVER8;
    USART->BRR = DIVIDER / 8u << 4 | DIVIDER % 8u;
#else
    USART->BRR = DIVIDER;
#endif
    USART->CR3 = USART_CR3_DMAR | USART_CR3_DMAT;
    USART->CR1 |= USART_CR1_UE | USART_CR1_TE | USART_CR1_RE;
}
