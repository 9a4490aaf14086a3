#include "card.h"

#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define NEAR_ZERO_V 2e-3
#define SPIN_NS 200000

struct reading {
    double count;
    int64_t stamp_ns, marks;
    double index_count;
};
typedef int64_t plant_reader(int64_t plant, struct reading *reading, int64_t now_ns);
typedef int64_t plant_writer(int64_t plant, int64_t code, int64_t now_ns);

struct card *card;
static pid_t own_pid;
static double written_v[256]; /* indexed by the low byte of `writes` */

__attribute__((constructor)) static void map_card(void)
{
    const char *path = getenv("STAND_IN_CARD");
    int file = path ? open(path, O_RDWR) : -1;
    card = mmap(NULL, sizeof *card, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (card == MAP_FAILED) {
        perror("STAND_IN_CARD");
        abort();
    }
    close(file);
    own_pid = getpid();
}

int card_is(const char *model) { return strcmp(card->model, model) == 0; }

int64_t card_now_ns(void)
{
    struct timespec now;
    if (card->lockstep)
        return card->now_ns;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

void card_wait_until(int64_t time_ns)
{
    if (card->lockstep && time_ns > card->now_ns)
        card->now_ns = time_ns;
    for (int64_t left_ns; (left_ns = time_ns - card_now_ns()) > 0;)
        if (left_ns > SPIN_NS)
            usleep((left_ns - SPIN_NS) / 1000);
}

int card_fault(const char *function)
{
    if (card->fault_times <= 0 || strcmp(function, card->fault_function) != 0)
        return 0;
    if ((card->fault_when_enabled && !card->enablings) || card->fault_after-- > 0)
        return 0;
    card->fault_times--;
    card_wait_until(card_now_ns() + card->fault_stall_ns);
    return card->fault_status;
}

void card_violation(const char *what)
{
    if (!card->violation[0])
        snprintf(card->violation, sizeof card->violation, "%s", what);
}

static int amplifier_on(void)
{
    return !card->line_wired || (card->line_driven && card->line_level != card->line_active_low);
}

static void drive_plant(int64_t time_ns)
{
    int64_t code = amplifier_on() ? llround(card->volts / card->plant_volts_per_code) : 0;
    if (card->plant_pid == own_pid)
        ((plant_writer *)card->plant_write)(card->plant, code, time_ns);
}

int64_t card_count(int64_t time_ns)
{
    struct reading reading = {0};
    if (card->plant_pid != own_pid)
        return card->count;
    ((plant_reader *)card->plant_read)(card->plant, &reading, time_ns);
    return (int64_t)reading.count;
}

double card_input_volts(int channel, int64_t time_ns)
{
    if (channel == 1)
        return card->loopback_offset_v +
               card->loopback_gain * written_v[(uint8_t)(card->writes - 1 - card->loopback_lag)];
    int64_t count = (int64_t)((uint64_t)card_count(time_ns) << 12) >> 12; /* The plant has 52 bits. */
    return channel == 0 ? card->sensor_offset_v + card->sensor_volts_per_count * count : 0;
}

void card_zero_counter(struct ni_counter *counter, int64_t count)
{
    counter->last = card_count(card_now_ns());
    counter->origin = counter->last - count;
}

int64_t card_read_counter(struct ni_counter *counter, int64_t slider)
{
    int32_t before = counter->last - card->index_at, after = slider - card->index_at;
    if (counter->reloads && card->index_wired && (int64_t)before * after <= 0)
        counter->origin = card->index_at - counter->reload_count;
    counter->last = slider;
    return slider - counter->origin;
}

void card_set_volts(double volts, int64_t time_ns)
{
    written_v[(uint8_t)card->writes] = volts;
    card->volts = volts;
    card->peak_volts = fmax(card->peak_volts, fabs(volts));
    if (card->writes++ == 0)
        card->first_volts = volts;
    drive_plant(time_ns);
    if (card->kill_above_v && fabs(volts) > card->kill_above_v && amplifier_on())
        raise(SIGKILL);
}

void card_set_line(int level, int driven)
{
    int was_on = amplifier_on();
    if (card->line_stuck)
        return;
    card->line_level = level;
    card->line_driven = driven;
    if (amplifier_on() && !was_on) {
        card->enablings++;
        if (fabs(card->volts) > NEAR_ZERO_V)
            card_violation("the amplifier was enabled with the output away from 0 V");
    }
    drive_plant(card_now_ns());
}

void card_run_watchdog(void)
{
    if (card->watchdog_due_ns && card_now_ns() > card->watchdog_due_ns) {
        card->watchdog_due_ns = 0;
        card->watchdog_expired = 1;
        card_set_line(card->watchdog_level, 1);
    }
}

int card_enabled(void)
{
    card_run_watchdog();
    return amplifier_on();
}
