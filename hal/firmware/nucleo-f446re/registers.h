/* The few registers of the STM32F446 that this port uses, under the names of ST's manual. */
#ifndef REGISTERS_H
#define REGISTERS_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

#define RCC_CR REGISTER(0x40023800u)
#define RCC_PLLCFGR REGISTER(0x40023804u)
#define RCC_CFGR REGISTER(0x40023808u)
#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_APB1ENR REGISTER(0x40023840u)
#define RCC_APB2ENR REGISTER(0x40023844u)
#define RCC_CR_HSEON (1u << 16)
#define RCC_CR_HSERDY (1u << 17)
#define RCC_CR_HSEBYP (1u << 18)
#define RCC_CR_CSSON (1u << 19)
#define RCC_CR_PLLON (1u << 24)
#define RCC_CR_PLLRDY (1u << 25)
#define RCC_PLLCFGR_PLLM_Pos 0
#define RCC_PLLCFGR_PLLN_Pos 6
#define RCC_PLLCFGR_PLLQ_Pos 24
#define RCC_PLLCFGR_PLLR_Pos 28
#define RCC_PLLCFGR_PLLSRC_HSE (1u << 22)
#define RCC_CFGR_SW_PLL (2u << 0)
#define RCC_CFGR_SWS (3u << 2)
#define RCC_CFGR_SWS_PLL (2u << 2)
#define RCC_CFGR_PPRE1_DIV4 (5u << 10)
#define RCC_CFGR_PPRE2_DIV2 (4u << 13)
#define RCC_AHB1ENR_GPIOAEN (1u << 0)
#define RCC_AHB1ENR_GPIOBEN (1u << 1)
#define RCC_AHB1ENR_DMA1EN (1u << 21)
#define RCC_AHB1ENR_DMA2EN (1u << 22)
#define RCC_APB1ENR_TIM2EN (1u << 0)
#define RCC_APB1ENR_TIM5EN (1u << 3)
#define RCC_APB1ENR_USART2EN (1u << 17)
#define RCC_APB1ENR_DACEN (1u << 29)
#define RCC_APB2ENR_USART1EN (1u << 4)

#define FLASH_ACR REGISTER(0x40023C00u)
#define FLASH_ACR_LATENCY_5WS 5u
#define FLASH_ACR_PRFTEN (1u << 8)
#define FLASH_ACR_ICEN (1u << 9)
#define FLASH_ACR_DCEN (1u << 10)

typedef volatile struct {
    uint32_t MODER, OTYPER, OSPEEDR, PUPDR, IDR, ODR, BSRR, LCKR, AFR[2];
} gpio;
#define GPIOA ((gpio *)0x40020000u)
#define GPIOB ((gpio *)0x40020400u)

#define TIM2_CR1 REGISTER(0x40000000u)
#define TIM2_SMCR REGISTER(0x40000008u)
#define TIM2_SR REGISTER(0x40000010u)
#define TIM2_CCMR1 REGISTER(0x40000018u)
#define TIM2_CCMR2 REGISTER(0x4000001Cu)
#define TIM2_CCER REGISTER(0x40000020u)
#define TIM2_CNT REGISTER(0x40000024u)
#define TIM2_ARR REGISTER(0x4000002Cu)
#define TIM2_CCR3 REGISTER(0x4000003Cu)
#define TIM2_CCR4 REGISTER(0x40000040u)
#define TIM5_CR1 REGISTER(0x40000C00u)
#define TIM5_EGR REGISTER(0x40000C14u)
#define TIM5_CNT REGISTER(0x40000C24u)
#define TIM5_PSC REGISTER(0x40000C28u)
#define TIM5_ARR REGISTER(0x40000C2Cu)
#define TIM_CR1_CEN (1u << 0)
#define TIM_EGR_UG (1u << 0)
#define TIM_SMCR_SMS_0 (1u << 0)
#define TIM_SMCR_SMS_1 (1u << 1)
#define TIM_CCMR1_CC1S_0 (1u << 0)
#define TIM_CCMR1_IC1F_0 (1u << 4)
#define TIM_CCMR1_CC2S_0 (1u << 8)
#define TIM_CCMR1_IC2F_0 (1u << 12)
#define TIM_CCMR2_CC3S_0 (1u << 0)
#define TIM_CCMR2_IC3F_0 (1u << 4)
#define TIM_CCMR2_CC4S_1 (1u << 9)
#define TIM_CCER_CC3E (1u << 8)
#define TIM_CCER_CC4E (1u << 12)
#define TIM_CCER_CC4P (1u << 13)
#define TIM_SR_CC3IF (1u << 3)
#define TIM_SR_CC4IF (1u << 4)

#define DAC_CR REGISTER(0x40007400u)
#define DAC_DHR12RD REGISTER(0x40007420u)
#define DAC_CR_EN1 (1u << 0)
#define DAC_CR_EN2 (1u << 16)
#define DAC_DHR12RD_DACC2DHR_Pos 16

typedef volatile struct {
    uint32_t SR, DR, BRR, CR1, CR2, CR3;
} usart;
#define USART1 ((usart *)0x40011000u)
#define USART2 ((usart *)0x40004400u)
#define USART_CR1_RE (1u << 2)
#define USART_CR1_TE (1u << 3)
#define USART_CR1_UE (1u << 13)
#define USART_CR1_OVER8 (1u << 15)
#define USART_CR3_DMAR (1u << 6)
#define USART_CR3_DMAT (1u << 7)

typedef volatile struct {
    uint32_t LISR, HISR, LIFCR, HIFCR;
    struct {
        uint32_t CR, NDTR, PAR, M0AR, M1AR, FCR;
    } stream[8];
} dma;
#define DMA1 ((dma *)0x40026000u)
#define DMA2 ((dma *)0x40026400u)
#define DMA_HIFCR_STREAM6 (0x3Du << 16) /* all five of its flags */
#define DMA_HIFCR_STREAM7 (0x3Du << 22)
#define DMA_SxCR_EN (1u << 0)
#define DMA_SxCR_DIR_0 (1u << 6)
#define DMA_SxCR_CIRC (1u << 8)
#define DMA_SxCR_MINC (1u << 10)
#define DMA_SxCR_CHSEL_Pos 25

#define IWDG_KR REGISTER(0x40003000u)
#define IWDG_PR REGISTER(0x40003004u)
#define IWDG_RLR REGISTER(0x40003008u)
#define IWDG_SR REGISTER(0x4000300Cu)

#endif
