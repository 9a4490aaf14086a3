/* A stand-in for NI-DAQmx with one card, Dev1, after NI's documentation. The encoder is on ctr0
   through PFI8, PFI10 and PFI9, the amplifier on ao0, and its enable input on port0/line1.
   Models: PCIe-6321; PCI-6251, with no watchdog; USB-6341, with no single-point mode; simulated;
   cDAQ-9185, whose watchdog starts only while nothing else runs; PCI-6024E, with 12-bit inputs. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "card.h"

enum {
    BAD_VALUE = -200077, BAD_TASK = -200088, NO_SUCH_CHANNEL = -200170, NO_SUCH_DEVICE = -200220,
    NO_SAMPLE_YET = -200284, NO_CLOCK_SOURCE = -200303, TIMED_OUT = -200474, RUNNING = -200479,
    NO_CHANNELS = -200478, BAD_VOLTS = -200561, NOT_A_WATCHDOG = -200635, FED_TOO_LATE = -200644,
    NO_WATCHDOG = -200662, WRITE_LOCKED = -200678, WRITE_NOT_STARTED = -200802,
    WAIT_UNSUPPORTED = -200863, WAIT_MODES_DIFFER = -200988, GONE = -201003,
    NO_SINGLE_POINT = -201116, WRITE_LATE = -209801, WAIT_LATE = -209802, RESERVED = -50103,
    NO_SUCH_TERMINAL = -89120, READ_LATE = -209800, WAIT_VERY_LATE = -209803,
    CHASSIS_BUSY = -201477,
};
enum { X4 = 10092, TICKS = 10304, VOLTS = 10348, RISING = 10280, SINGLE_POINT = 12522 };
enum { INTERRUPT = 12523, HIGH = 10192, LOW = 10214, VERIFY = 2, FEED = 0, UNLOCK = 1 };
enum { A_HIGH_B_LOW = 10041, RSE = 10083, NRSE = 10078, DIFFERENTIAL = 10106 };
enum { M_SERIES = 14643, X_SERIES = 15858 };
enum kind { EMPTY, COUNTER, OUTPUT, LINE, WATCHDOG, INPUT, SWITCHES, KINDS };
#define TIMEBASE_NS 50
#define VOLTS_PER_CODE (10.0 / 32768)

typedef int32_t status;
typedef uint32_t flag;
typedef const char *text;
typedef struct {
    enum kind kind;
    int cleared, wired, clocked, late_warns, read_mode, wait_mode, off_level;
    int64_t period_ns, timeout_ns, warm_up;
    double most_v;
    struct ni_counter counter;
    int channels, channel[8];
} task;

static task *running[KINDS];
static __thread status last_status;
/* The output's sample clock. Ticks are numbered from 0. */
static struct {
    int64_t start_ns, tick, waited_tick, read_tick, count, waits, count_before;
    int pending;
    double pending_v, input_v;
} clock_;

static int64_t tick_ns(int64_t tick) { return clock_.start_ns + tick * running[OUTPUT]->period_ns; }
static int ticking(void) { return running[OUTPUT] && running[OUTPUT]->clocked; }

/* Do what the card has done by itself since the last call. */
static void catch_up(void)
{
    int64_t tick = ticking() ? (card_now_ns() - clock_.start_ns) / running[OUTPUT]->period_ns : 0;
    if (tick > clock_.tick) {
        int pending = clock_.pending;
        clock_.pending = 0;
        if (pending && tick > clock_.tick + 1)
            card_set_volts(clock_.pending_v, tick_ns(clock_.tick + 1));
        if (running[INPUT]) /* It is sampled before the output has moved at the same tick. */
            clock_.input_v = card_input_volts(running[INPUT]->channel[0], tick_ns(tick));
        if (pending && tick == clock_.tick + 1)
            card_set_volts(clock_.pending_v, tick_ns(tick));
        clock_.tick = tick;
        clock_.count = card_count(tick_ns(tick));
    }
    card_run_watchdog();
}

static status fail(status code) { return last_status = code; }

static status enter(text function, task *it)
{
    status injected = card->unplugged ? GONE : card_fault(function);
    if (strcmp(function, "DAQmxControlWatchdogTask") == 0)
        card_run_watchdog(); /* and nothing else, since another thread may feed it */
    else
        catch_up();
    if (!it || it->cleared) {
        card_violation("a cleared task was used");
        return BAD_TASK;
    }
    return injected;
}

static int is_fatal(status code) { return code < 0 && (code > READ_LATE || code < WAIT_VERY_LATE); }

/* An injected warning or lateness lets the call go on, and is its result. */
#define ENTER(it)                           \
    status warning = enter(__func__, (it)); \
    if (is_fatal(warning))                  \
    return fail(warning)
#define REQUIRE(condition, code) \
    if (!(condition))            \
    return fail(code)
#define ENTER_STOPPED(it)                      \
    ENTER(it);                                 \
    REQUIRE((it)->kind != EMPTY, NO_CHANNELS); \
    REQUIRE(running[(it)->kind] != (it), RUNNING)
#define ENTER_DEVICE(name) \
    task device = {0};     \
    ENTER(&device);        \
    REQUIRE(strcasecmp(name, "Dev1") == 0, NO_SUCH_DEVICE)

static status lateness(task *it, status code)
{
    if (clock_.tick <= clock_.waited_tick || clock_.waits < it->warm_up)
        return 0;
    if (code == WAIT_LATE && clock_.tick - clock_.waited_tick >= 3) { /* never a mere warning */
        card->data_lost++;
        return fail(WAIT_VERY_LATE);
    }
    return it->late_warns ? -code : fail(code);
}

static status add_channel(task *it, enum kind kind, text name, text stem, int wired_number)
{
    size_t length = strlen(stem);
    REQUIRE(it->kind == EMPTY, BAD_VALUE);
    REQUIRE(strncasecmp(name, "Dev1/", 5) == 0, NO_SUCH_DEVICE);
    REQUIRE(strncasecmp(name + 5, stem, length) == 0, NO_SUCH_CHANNEL);
    REQUIRE(atoi(name + 5 + length) < 2, NO_SUCH_CHANNEL);
    it->kind = kind;
    it->wired = atoi(name + 5 + length) == wired_number;
    return 0;
}

static status verify(task *it)
{
    REQUIRE(it->kind != EMPTY, NO_CHANNELS);
    REQUIRE(it->most_v <= 10, BAD_VALUE);
    REQUIRE(!it->clocked || !card_is("USB-6341"), NO_SINGLE_POINT);
    REQUIRE(it->kind == OUTPUT || it->read_mode == it->wait_mode, WAIT_MODES_DIFFER);
    return 0;
}

static status reserve(task *it)
{
    int held = card->held_by_other && it->kind == OUTPUT;
    REQUIRE(!held && (!running[it->kind] || running[it->kind] == it), RESERVED);
    return verify(it);
}

static void stop(task *it)
{
    if (running[it->kind] != it)
        return;
    running[it->kind] = NULL; /* A value that waits for a tick is lost. */
    if (it->kind == WATCHDOG)
        card->watchdog_due_ns = 0;
}

static task *new_task(void)
{
    task *it = calloc(1, sizeof *it); /* never freed, so that a late use can be told */
    it->read_mode = it->wait_mode = INTERRUPT;
    it->warm_up = 100;
    card->handles++;
    return it;
}

status DAQmxCreateTask(text name, task **it)
{
    *it = new_task();
    return 0;
}

status DAQmxClearTask(task *it)
{
    status result = enter(__func__, it);
    REQUIRE(result != BAD_TASK, BAD_TASK);
    stop(it);
    it->cleared = 1;
    card->handles--;
    return fail(result);
}

status DAQmxStartTask(task *it)
{
    ENTER_STOPPED(it);
    if (reserve(it))
        return last_status;
    for (int kind = 0; kind < KINDS; kind++)
        REQUIRE(it->kind != WATCHDOG || !running[kind] || !card_is("cDAQ-9185"), CHASSIS_BUSY);
    running[it->kind] = it;
    if (it->kind == COUNTER)
        card_zero_counter(&it->counter, 0);
    if (it->kind == OUTPUT)
        clock_ = (typeof(clock_)){.start_ns = card_now_ns(), .count_before = clock_.count};
    if (it->kind == WATCHDOG && it->wired) {
        card->watchdog_level = it->off_level;
        card->watchdog_due_ns = card_now_ns() + it->timeout_ns;
    }
    return warning;
}

status DAQmxStopTask(task *it)
{
    ENTER(it);
    stop(it);
    return warning;
}

status DAQmxTaskControl(task *it, int32_t action)
{
    ENTER(it);
    REQUIRE(action == VERIFY, BAD_VALUE);
    return verify(it);
}

status DAQmxCreateCILinEncoderChan(task *it, text counter, text name, int32_t decoding, flag use_z,
                                   double z_value, int32_t z_phase, int32_t units,
                                   double per_pulse, double initial, text scale)
{
    ENTER(it);
    REQUIRE(decoding == X4 && units == TICKS && per_pulse > 0 && !initial, BAD_VALUE);
    REQUIRE(fabs(z_value) <= INT32_MAX, BAD_VALUE);
    it->counter.reloads = use_z && z_phase == A_HIGH_B_LOW;
    it->counter.reload_count = z_value;
    return add_channel(it, COUNTER, counter, "ctr", 0);
}

static status route(task *it, text terminal, text wired)
{
    REQUIRE(strncasecmp(terminal, "/Dev1/PFI", 9) == 0 && atoi(terminal + 9) < 16, NO_SUCH_TERMINAL);
    it->wired &= strcmp(terminal + 9, wired) == 0;
    return 0;
}

status DAQmxSetCIEncoderAInputTerm(task *it, text channel, text terminal)
{
    ENTER_STOPPED(it);
    return route(it, terminal, "8");
}

status DAQmxSetCIEncoderBInputTerm(task *it, text channel, text terminal)
{
    ENTER_STOPPED(it);
    return route(it, terminal, "10");
}

status DAQmxSetCIEncoderZInputTerm(task *it, text channel, text terminal)
{
    ENTER_STOPPED(it);
    task z = {.wired = 1};
    warning = route(&z, terminal, "9");
    it->counter.reloads &= z.wired;
    return warning;
}

status DAQmxCreateAIVoltageChan(task *it, text input, text name, int32_t reference, double least_v,
                                double most_v, int32_t units, text scale)
{
    ENTER(it);
    REQUIRE(units == VOLTS && least_v == -most_v && most_v > 0, BAD_VALUE);
    REQUIRE(reference == RSE || reference == NRSE || reference == DIFFERENTIAL, BAD_VALUE);
    it->most_v = most_v;
    it->channel[0] = reference == RSE ? atoi(input + strlen("Dev1/ai")) : -1; /* No other is wired. */
    return add_channel(it, INPUT, input, "ai", 0);
}

status DAQmxCreateDIChan(task *it, text line, text name, int32_t grouping)
{
    const char stem[] = "Dev1/port0/line";
    ENTER(it);
    REQUIRE(it->kind == EMPTY || it->kind == SWITCHES, BAD_VALUE);
    REQUIRE(strncasecmp(line, stem, strlen(stem)) == 0, NO_SUCH_CHANNEL);
    int number = atoi(line + strlen(stem));
    REQUIRE(number < 8, NO_SUCH_CHANNEL);
    for (int index = 0; index < it->channels; index++)
        REQUIRE(it->channel[index] != number, BAD_VALUE);
    it->kind = SWITCHES;
    it->channel[it->channels++] = number;
    return warning;
}

status DAQmxCreateAOVoltageChan(task *it, text output, text name, double least_v, double most_v,
                                int32_t units, text scale)
{
    ENTER(it);
    REQUIRE(units == VOLTS && least_v == -most_v && most_v > 0, BAD_VALUE);
    it->most_v = most_v;
    return add_channel(it, OUTPUT, output, "ao", 0);
}

status DAQmxCreateDOChan(task *it, text line, text name, int32_t grouping)
{
    ENTER(it);
    return add_channel(it, LINE, line, "port0/line", 1);
}

status DAQmxCfgSampClkTiming(task *it, text source, double rate_hz, int32_t edge, int32_t mode,
                             uint64_t samples)
{
    ENTER_STOPPED(it);
    REQUIRE(edge == RISING && rate_hz > 0, BAD_VALUE);
    REQUIRE(it->kind == OUTPUT || strcasecmp(source, "/Dev1/ao/SampleClock") == 0, NO_CLOCK_SOURCE);
    if (mode != SINGLE_POINT)
        card_violation("a buffered task falls behind in a control loop");
    it->clocked = 1;
    it->period_ns = TIMEBASE_NS * llround(1e9 / rate_hz / TIMEBASE_NS);
    return warning;
}

#define SETTER(name, type, field)     \
    status name(task *it, type value) \
    {                                 \
        ENTER_STOPPED(it);            \
        it->field = value;            \
        return warning;               \
    }
SETTER(DAQmxSetRealTimeConvLateErrorsToWarnings, flag, late_warns)
SETTER(DAQmxSetRealTimeNumOfWarmupIters, uint32_t, warm_up)
SETTER(DAQmxSetRealTimeWaitForNextSampClkWaitMode, int32_t, wait_mode)
SETTER(DAQmxSetReadWaitMode, int32_t, read_mode)

status DAQmxGetSampClkRate(task *it, double *rate_hz)
{
    ENTER(it);
    *rate_hz = 1e9 / it->period_ns;
    return verify(it);
}

static int input_bits(void) { return card_is("PCI-6024E") ? 12 : 16; }

#define INPUT_GETTER(name, value)                      \
    status name(task *it, text channel, double *result) \
    {                                                  \
        ENTER(it);                                     \
        REQUIRE(it->kind == INPUT, BAD_VALUE);         \
        *result = value;                               \
        return verify(it);                             \
    }
INPUT_GETTER(DAQmxGetAIResolution, input_bits())
INPUT_GETTER(DAQmxGetAIRngHigh, it->most_v)
INPUT_GETTER(DAQmxGetAIRngLow, -it->most_v)

status DAQmxGetAOResolution(task *it, text channel, double *bits)
{
    ENTER(it);
    *bits = 16;
    return verify(it);
}

status DAQmxGetAODACRngHigh(task *it, text channel, double *volts)
{
    ENTER(it);
    *volts = 10;
    return verify(it);
}

status DAQmxWaitForNextSampleClock(task *it, double timeout_s, flag *is_late)
{
    ENTER(it);
    REQUIRE(it->clocked, WAIT_UNSUPPORTED);
    REQUIRE(running[it->kind] == it && ticking(), TIMED_OUT);
    REQUIRE(timeout_s * 1e9 > it->period_ns, TIMED_OUT);
    status result = warning ? warning : lateness(it, WAIT_LATE);
    *is_late = result != 0;
    clock_.waits++;
    clock_.waited_tick = clock_.tick + 1;
    card_wait_until(tick_ns(clock_.waited_tick));
    catch_up();
    return result;
}

status DAQmxReadCounterScalarU32(task *it, double timeout_s, uint32_t *count, flag *reserved)
{
    *count = 0;
    ENTER(it);
    REQUIRE(it->kind == COUNTER && !reserved && timeout_s > 0, BAD_VALUE);
    if (running[COUNTER] != it) /* It would start for this one read, and so count nothing. */
        return warning;
    if (it->clocked) {
        REQUIRE(ticking(), NO_SAMPLE_YET);
        card_wait_until(tick_ns(clock_.read_tick + 1));
        catch_up();
        if (card->stale_first_read && clock_.read_tick == 0)
            clock_.count = clock_.count_before;
        clock_.read_tick = clock_.tick;
    }
    if (it->wired)
        *count = card_read_counter(&it->counter,
                                   it->clocked ? clock_.count : card_count(card_now_ns()));
    card_wait_until(card_now_ns() + card->call_ns);
    return warning;
}

status DAQmxReadAnalogScalarF64(task *it, double timeout_s, double *volts, flag *reserved)
{
    *volts = 0;
    ENTER(it);
    REQUIRE(running[INPUT] == it && !reserved && timeout_s > 0, BAD_VALUE);
    if (it->clocked) {
        REQUIRE(ticking(), NO_SAMPLE_YET);
        card_wait_until(tick_ns(clock_.read_tick + 1));
        catch_up();
        clock_.read_tick = clock_.tick;
    }
    double half = 1 << (input_bits() - 1), step_v = it->most_v / half;
    double pin_v = it->clocked ? clock_.input_v : card_input_volts(it->channel[0], card_now_ns());
    *volts = step_v * fmin(fmax(rint(pin_v / step_v), -half), half - 1);
    card_wait_until(card_now_ns() + card->call_ns);
    return warning;
}

status DAQmxReadDigitalLines(task *it, int32_t samples, double timeout_s, flag layout,
                             uint8_t *levels, uint32_t size, int32_t *read, int32_t *bytes_each,
                             flag *reserved)
{
    ENTER(it);
    REQUIRE(running[SWITCHES] == it && samples == 1 && timeout_s > 0 && !reserved, BAD_VALUE);
    REQUIRE(size >= (uint32_t)it->channels, BAD_VALUE);
    for (int index = 0; index < it->channels; index++)
        levels[index] = card->levels >> it->channel[index] & 1;
    *read = *bytes_each = 1;
    card_wait_until(card_now_ns() + card->call_ns);
    return warning;
}

status DAQmxWriteAnalogScalarF64(task *it, flag auto_start, double timeout_s, double volts,
                                 flag *reserved)
{
    ENTER(it);
    REQUIRE(it->kind == OUTPUT && !reserved, BAD_VALUE);
    REQUIRE(running[OUTPUT] == it || (auto_start && !it->clocked), WRITE_NOT_STARTED);
    if (reserve(it))
        return last_status;
    REQUIRE(fabs(volts) <= it->most_v, BAD_VOLTS);
    card_wait_until(card_now_ns() + card->call_ns);
    catch_up();
    volts = VOLTS_PER_CODE * fmin(rint(volts / VOLTS_PER_CODE), 32767);
    if (it->clocked) {
        clock_.pending = it->wired;
        clock_.pending_v = volts;
        return warning ? warning : lateness(it, WRITE_LATE);
    }
    if (it->wired)
        card_set_volts(volts, card_now_ns());
    if (card->lockstep)
        card->now_ns += card->period_ns;
    return warning;
}

status DAQmxWriteDigitalLines(task *it, int32_t samples, flag auto_start, double timeout_s,
                              flag layout, const uint8_t *levels, int32_t *written, flag *reserved)
{
    ENTER(it);
    REQUIRE(it->kind == LINE && samples == 1 && !reserved, BAD_VALUE);
    REQUIRE(running[LINE] == it || auto_start, WRITE_NOT_STARTED);
    REQUIRE(!card->watchdog_expired, WRITE_LOCKED);
    if (it->wired)
        card_set_line(levels[0], 1);
    *written = 1;
    return warning;
}

status DAQmxCreateWatchdogTimerTaskEx(text name, text task_name, task **it, double timeout_s)
{
    ENTER_DEVICE(name);
    REQUIRE(!card_is("PCI-6251"), NO_WATCHDOG);
    *it = new_task();
    (*it)->kind = WATCHDOG;
    (*it)->timeout_ns = llround(timeout_s * 1e9);
    return warning;
}

status DAQmxCfgWatchdogDOExpirStates(task *it, text line, const int32_t *states, uint32_t count)
{
    ENTER_STOPPED(it);
    REQUIRE(it->kind == WATCHDOG, NOT_A_WATCHDOG);
    REQUIRE(count == 1 && (states[0] == HIGH || states[0] == LOW), BAD_VALUE);
    it->wired = strcasecmp(line, "Dev1/port0/line1") == 0;
    it->off_level = states[0] == HIGH;
    return warning;
}

status DAQmxControlWatchdogTask(task *it, int32_t action)
{
    ENTER(it);
    REQUIRE(it->kind == WATCHDOG, NOT_A_WATCHDOG);
    if (action == UNLOCK) {
        REQUIRE(running[WATCHDOG] != it, RUNNING);
        card->watchdog_expired = 0;
        return warning;
    }
    REQUIRE(action == FEED && running[WATCHDOG] == it, BAD_VALUE);
    REQUIRE(!card->watchdog_expired, FED_TOO_LATE);
    if (it->wired)
        card->watchdog_due_ns = card_now_ns() + it->timeout_ns;
    return warning;
}

status DAQmxGetWatchdogHasExpired(task *it, flag *expired)
{
    card_wait_until(card_now_ns() + 5000000); /* so that time passes for a poll in lockstep */
    ENTER(it);
    REQUIRE(it->kind == WATCHDOG, NOT_A_WATCHDOG);
    REQUIRE(running[WATCHDOG] == it, BAD_VALUE);
    *expired = card->watchdog_expired;
    return warning;
}

status DAQmxGetDevCIMaxSize(text name, uint32_t *bits)
{
    ENTER_DEVICE(name);
    *bits = 32;
    return warning;
}

status DAQmxGetDevProductCategory(text name, int32_t *category)
{
    ENTER_DEVICE(name);
    *category = card_is("PCI-6251") ? M_SERIES : X_SERIES;
    return warning;
}

status DAQmxGetDevIsSimulated(text name, flag *simulated)
{
    ENTER_DEVICE(name);
    *simulated = card_is("simulated");
    return warning;
}

status DAQmxResetDevice(text name)
{
    ENTER_DEVICE(name);
    memset(running, 0, sizeof running);
    card->held_by_other = card->watchdog_due_ns = card->watchdog_expired = 0;
    card->resets++;
    card_set_volts(0, card_now_ns());
    card_set_line(0, 0);
    return warning;
}

status DAQmxGetErrorString(status code, char *buffer, uint32_t size)
{
    snprintf(buffer, size, "The stand-in's words for %d.", code);
    return 0;
}

status DAQmxGetExtendedErrorInfo(char *buffer, uint32_t size)
{
    snprintf(buffer, size, "The stand-in's words for %d.\n\nTask Name: _unnamed", last_status);
    return 0;
}
