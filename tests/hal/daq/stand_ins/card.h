/* The card behind both stand-in libraries. It lives in the file that STAND_IN_CARD names, so that,
   like a real card, it keeps its outputs when a process dies. cards.py reads its layout from here. */
#pragma once
#include <stdint.h>

struct card {
    /* The simulated plant's functions, valid in one process. Elsewhere the slider is at `count`. */
    int64_t plant_pid;
    int64_t plant;
    int64_t plant_read;
    int64_t plant_write;
    double plant_volts_per_code;
    int64_t count;

    /* The index is one count wide, at which A is high and B low. */
    int64_t index_wired;
    int64_t index_at;
    int64_t levels; /* of the digital lines, from outside; 1 is 5 V */
    double sensor_offset_v; /* analog input 0 has the position sensor */
    double sensor_volts_per_count;
    double loopback_gain; /* analog input 1 has the output, times this */
    double loopback_offset_v;
    int64_t loopback_lag; /* by this many writes */
    double adc_gain_error; /* what a software calibration would correct */

    /* In lockstep, time passes by a wait for the sample clock, or else by a write to the DAC. */
    int64_t lockstep;
    int64_t now_ns;
    int64_t period_ns;

    double volts;
    double first_volts;
    double peak_volts;
    int64_t writes;
    int64_t line_wired; /* 0 for an amplifier that is always on */
    int64_t line_active_low;
    int64_t line_level;
    int64_t line_driven;
    int64_t line_stuck;
    int64_t enablings;
    int64_t watchdog_due_ns; /* 0 unless armed */
    int64_t watchdog_level;
    int64_t watchdog_expired;
    int64_t handles; /* open devices and uncleared tasks */
    int64_t resets;
    int64_t data_lost; /* waits that found three or more ticks missed, past the warm-up */

    char model[32];
    double dac_offset_v; /* what a software calibration would correct */
    int64_t calibration_file;
    int64_t held_by_other;
    int64_t stale_first_read; /* a clocked counter first gives what it latched before a pause */
    int64_t unplugged;
    int64_t call_ns; /* what each read and write takes */
    double kill_above_v; /* the writer of more than this to a live amplifier gets SIGKILL */

    /* After `fault_after` sound calls, `fault_times` calls stall, and then give `fault_status`. */
    char fault_function[64];
    int64_t fault_when_enabled;
    int64_t fault_after;
    int64_t fault_times;
    int64_t fault_stall_ns;
    int64_t fault_status;

    char violation[128]; /* the first misuse that a real card would suffer in silence */
};

extern struct card *card;

int card_is(const char *model);
int64_t card_now_ns(void);
void card_wait_until(int64_t time_ns);
int card_fault(const char *function);
void card_violation(const char *what);
int64_t card_count(int64_t time_ns);
double card_input_volts(int channel, int64_t time_ns);

/* A counter of NI's, which loads `reload_count` at the index if `reloads`. */
struct ni_counter {
    int64_t origin, last, reload_count, reloads;
};
void card_zero_counter(struct ni_counter *counter, int64_t count);
int64_t card_read_counter(struct ni_counter *counter, int64_t slider);
void card_set_volts(double volts, int64_t time_ns);
void card_set_line(int level, int driven);
void card_run_watchdog(void);
int card_enabled(void);
