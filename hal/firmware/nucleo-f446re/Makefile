# Needs gcc-arm-none-eabi, and no C library. docs/firmware.md explains the settings.
LINK ?= stlink
BAUD ?= $(if $(filter ft232h,$(LINK)),8000000,115200)
COIL_FAULT ?= low
ENCODER_FAULT ?= low
COIL_FAULT_DELAY_MS ?= 0
NEGATIVE_LIMIT ?= none
POSITIVE_LIMIT ?= none
HOME_SWITCH ?= none
INDEX ?= none
BUILD ?= build
CROSS ?= arm-none-eabi-

# The place of a setting's value among its two choices: 0 or 1.
choice = $(if $(filter $(2),$($(1))),0,$(if $(filter $(3),$($(1))),1,$(error \
	$(1)=$($(1)) is not known: use $(2) or $(3))))
# The same for an input that is optional: 0, 1 or 2.
level = $(if $(filter none,$($(1))),0,$(if $(filter low,$($(1))),1,$(if $(filter high,$($(1))),2,$(error \
	$(1)=$($(1)) is not known: use none, low or high))))

SOURCES := startup.c board.c inputs.c serial.c ../core/settle_device.c
SETTINGS := -DFT232H=$(call choice,LINK,stlink,ft232h) -DBAUD=$(BAUD) \
	-DCOIL_FAULT_LEVEL=$(call choice,COIL_FAULT,low,high) \
	-DENCODER_FAULT_LEVEL=$(call choice,ENCODER_FAULT,low,high) \
	-DCOIL_FAULT_DELAY_MS=$(COIL_FAULT_DELAY_MS) \
	$(foreach input,NEGATIVE_LIMIT POSITIVE_LIMIT HOME_SWITCH INDEX,-D$(input)=$(call level,$(input)))
FLAGS := -mcpu=cortex-m4 -mthumb -mfloat-abi=soft -std=c99 -O2 -g -ffreestanding -nostdlib \
	-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wundef -Wmissing-prototypes -Werror \
	-I../core -Tlink.ld -Wl,--fatal-warnings

# It takes a second, and make cannot see a change of a setting, so it is always built anew.
.PHONY: all
all:
	mkdir -p "$(BUILD)"
	$(CROSS)gcc $(FLAGS) $(SETTINGS) $(SOURCES) -o "$(BUILD)/settle.elf"
	$(CROSS)objcopy -O binary "$(BUILD)/settle.elf" "$(BUILD)/settle.bin"
	$(CROSS)size "$(BUILD)/settle.elf"
	@echo 'The config needs "baud: $(BAUD)".'
