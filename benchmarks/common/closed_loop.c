/* settle's cycle, written by hand for one case: the IPD law on a bare simulated mass.
 *
 * It makes the checks of the POSITION state, runs the reference model, rounds as the encoder and the
 * DAC do, moves the plant and records the same row. Unlike settle it calls its devices directly,
 * unless THROUGH_POINTERS is set. Whatever would make settle trip, doubt a sample or leave that
 * state simply ends it, so it keeps nothing that only another state or a verdict of "settled" needs.
 * The records are generated from settle's own layouts.
 */
#include <math.h>

#include "pacing.h"
#include "records.h"

#define RARELY(condition) __builtin_expect(condition, 0)
#define FOLLOWING_SHARE 0.6
#define MISS_WINDOW_S 0.5
#define LOOK_AHEAD_S 1e-3
#define RIPPLE_SHARE 0.01
#define COASTED_BANDS 50
#define LONGEST_FLICKER_S 0.2
#define LOOK_EVERY_S 1e-3
#define QUIET_SHARE 0.15
#define FIRST_MARK 3
#define GROWTH_IN_TWICE_THE_TIME 2.5
#define RUNAWAY 1.8
#define MOST_CLIPPING 8
#define LEAST_SPARE_SHARE 0.01

typedef struct {
    double integral_v, clipped_v;
    int saturated;
} Law;

typedef struct {
    Job job;
    Clock clock;
    int tripped, polarity_known;
    double time_s, target_m, output_v, low_v, high_v, carry;
    Law law;
    struct {
        double position_m, velocity_m_s, force_n, lowest_m, highest_m;
        int64_t lowest_code, highest_code;
    } plant;
    struct {
        double raw, total, position_m, velocity_m_s;
    } feedback;
    struct {
        Law law;
        double position_m, velocity_m_s, moved_m, gained_m_s;
        double estimate_m_s, output_v, recent_m, forget_rate;
    } model;
    struct {
        double heat, saturated_s, miss_share, quiet_s;
        int has_left;
    } monitor;
    Observer observer;
    FeedbackLoss feedback_loss;
    Swings swings;
} Loop;

/* fmin and fmax would be library calls. */
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double flushed(double value) { return (value + 1e-30) - 1e-30; }

static inline double filtered(const Gains *gains, double old_m_s, double moved_m, double dt_s) {
    double weight = 1.0 / (gains->velocity_filter_s + dt_s);
    return (gains->velocity_filter_s * flushed(old_m_s) + moved_m) * weight;
}

static inline double steer(Loop *loop, Law *law, double position_m, double velocity_m_s,
                           double dt_s, double low_v, double high_v, double ripple_v) {
    const Gains *gains = &loop->job.gains;
    double error_m = loop->target_m - position_m;
    if (!law->saturated || (error_m * law->saturated < 0 &&
                            (law->integral_v - gains->kp * position_m) * law->saturated > 0))
        law->integral_v += gains->ki * dt_s * error_m;
    double wanted_v = law->integral_v - gains->kp * position_m - gains->kd * velocity_m_s;
    if (!isfinite(wanted_v)) loop->tripped = 1;
    wanted_v += law->clipped_v;
    law->saturated = 0, law->clipped_v = 0.0;
    if (wanted_v <= high_v && wanted_v >= low_v) return wanted_v;
    double output_v = wanted_v > high_v ? high_v : low_v;
    double excess_v = wanted_v - output_v;
    law->saturated = (excess_v > ripple_v) - (excess_v < -ripple_v);
    law->clipped_v = least(most(excess_v, -ripple_v), ripple_v);
    return output_v;
}

static inline double read_counter(Loop *loop, double dt_s) {
    double gained_m_s = loop->plant.force_n * (loop->job.per_mass * dt_s);
    loop->plant.position_m += (loop->plant.velocity_m_s + 0.5 * gained_m_s) * dt_s;
    loop->plant.velocity_m_s += gained_m_s;
    double position_m = loop->plant.position_m;
    if (position_m < loop->job.low_stop_m || position_m > loop->job.high_stop_m) loop->tripped = 1;
    loop->plant.lowest_m = least(loop->plant.lowest_m, position_m);
    loop->plant.highest_m = most(loop->plant.highest_m, position_m);
    return (double)((int64_t)rint(position_m * loop->job.counts_per_metre) & loop->job.mask);
}

/* It sees only how the slider departs from the reference model. */
static inline void observe(Loop *loop, double moved_m, double dt_s) {
    Observer *observer = &loop->observer;
    double net_v = loop->output_v - loop->model.output_v - observer->load_v;
    double gained_m_s = loop->job.limits.plant_gain * net_v * dt_s;
    double weight = 1.0 / (1.0 + dt_s * (observer->speed_gain + observer->load_gain * dt_s));
    double expected_m = (observer->velocity_m_s + 0.5 * gained_m_s) * dt_s;
    double surprise_m = (moved_m - loop->model.moved_m - expected_m) * weight;
    observer->velocity_m_s =
        flushed(observer->velocity_m_s + gained_m_s + observer->speed_gain * surprise_m);
    observer->load_v = flushed(observer->load_v - observer->volts_gain * surprise_m);
}

static inline void judge_count(Loop *loop, double count, double dt_s) {
    const Limits *limits = &loop->job.limits;
    const Counter *counter = &loop->job.counter;
    __auto_type feedback = &loop->feedback;
    double moved = count - feedback->raw;
    if (fabs(moved) >= 0.5 * counter->span) {
        moved -= counter->span * floor(moved / counter->span + 0.5);
        if (fabs(moved) >= 0.5 * counter->span) loop->tripped = 1;
    }
    double moved_m = moved * counter->metres_per_count, coasted_m = feedback->velocity_m_s * dt_s;
    if (!isfinite(count) || fabs(moved_m - coasted_m) > limits->jump_m) loop->tripped = 1;
    feedback->velocity_m_s = filtered(&loop->job.gains, feedback->velocity_m_s, moved_m, dt_s);
    observe(loop, moved_m, dt_s);
    feedback->raw = count;
    feedback->total += moved;
    feedback->position_m = feedback->total * counter->metres_per_count + counter->offset_m;
}

static inline void move_model(Loop *loop, double dt_s) {
    __auto_type model = &loop->model;
    model->gained_m_s = loop->job.limits.plant_gain * model->output_v * dt_s;
    model->moved_m = (model->velocity_m_s + 0.5 * model->gained_m_s) * dt_s;
    model->position_m += model->moved_m;
    model->velocity_m_s = flushed(model->velocity_m_s + model->gained_m_s);
    model->estimate_m_s = filtered(&loop->job.gains, model->estimate_m_s, model->moved_m, dt_s);
    double kept = most(1.0 - model->forget_rate * dt_s, 0.0);
    model->recent_m = flushed(model->recent_m * kept + fabs(model->moved_m));
}

static inline double surest_m_s(const Loop *loop) {
    double observed_m_s = loop->observer.velocity_m_s + loop->model.velocity_m_s;
    double filtered_m_s = loop->feedback.velocity_m_s;
    return fabs(observed_m_s) < fabs(filtered_m_s) ? observed_m_s : filtered_m_s;
}

static inline double stopping_m(const Loop *loop, double speed_m_s) {
    const Limits *limits = &loop->job.limits;
    double brake_v = speed_m_s > 0 ? limits->low_v : limits->high_v;
    double spare_v =
        most(fabs(brake_v - loop->observer.standing_v), LEAST_SPARE_SHARE * fabs(brake_v));
    double braking_m_s2 = limits->plant_gain * spare_v;
    double fading_m_s = least(fabs(speed_m_s), braking_m_s2 * limits->reaction_s);
    double way_m = 0.5 * (speed_m_s * speed_m_s - fading_m_s * fading_m_s) / braking_m_s2 +
                   fading_m_s * limits->reaction_s;
    return speed_m_s * limits->lag_s + copysign(way_m, speed_m_s);
}

static inline void check_clock_and_motion(Loop *loop, double dt_s) {
    const Limits *limits = &loop->job.limits;
    double share = loop->monitor.miss_share;
    if (loop->clock.skipped || share != 0.0) {
        double lost_s = (double)(loop->clock.skipped * loop->clock.period_ns) * 1e-9;
        share += (lost_s - share * dt_s) * (1 / MISS_WINDOW_S);
        loop->monitor.miss_share = share = flushed(least(most(share, 0.0), 1.0));
    }

    double position_m = loop->feedback.position_m, velocity_m_s = loop->feedback.velocity_m_s;
    double allowed_m = limits->following_m + FOLLOWING_SHARE * loop->model.recent_m;
    if (loop->clock.late_ns > limits->stall_ns || share > limits->miss_share ||
        !(fabs(position_m - loop->model.position_m) <= allowed_m))
        loop->tripped = 1;
    if (fabs(velocity_m_s) <= limits->spike_m_s && position_m >= limits->low_m &&
        position_m <= limits->high_m)
        return;
    velocity_m_s -= least(most(velocity_m_s, -limits->spike_m_s), limits->spike_m_s);
    double stops_at_m = position_m + stopping_m(loop, velocity_m_s);
    double margin_m = limits->envelopes[POSITION].margin_m;
    if (fabs(velocity_m_s) > limits->speed_m_s || stops_at_m > limits->high_m + margin_m ||
        stops_at_m < limits->low_m - margin_m)
        loop->tripped = 1;
}

static inline void allow_full_force(Loop *loop) {
    loop->polarity_known = 1;
    loop->low_v = loop->job.limits.low_v, loop->high_v = loop->job.limits.high_v;
}

/* A gentle first move from rest shows the polarity. Any other motion calls for a test. */
static inline void check_polarity(Loop *loop, double dt_s) {
    const Limits *limits = &loop->job.limits;
    double gone_m = loop->feedback.position_m;
    if (loop->law.saturated) loop->tripped = 1;
    if (!loop->monitor.has_left) {
        loop->monitor.has_left = fabs(gone_m) > limits->still_m;
        loop->monitor.quiet_s += dt_s;
        return;
    }
    if (most(fabs(gone_m), fabs(surest_m_s(loop)) * LOOK_AHEAD_S) < limits->departure_m) return;
    if (loop->monitor.quiet_s <= QUIET_SHARE * limits->response_s || gone_m * loop->target_m < 0)
        loop->tripped = 1;
    else if (loop->target_m != 0.0 && fabs(gone_m) >= limits->departure_m)
        allow_full_force(loop);
}

static inline void write_dac(Loop *loop, double output_v) {
    const Quantiser *dac = &loop->job.quantiser;
    double wanted = output_v * dac->codes_per_volt + dac->zero_code + loop->carry;
    if (!isfinite(wanted)) wanted = (double)dac->safe_code;
    double rounded = least(most(rint(wanted), dac->lowest_code), dac->highest_code);
    int64_t code = (int64_t)rounded;
    loop->carry = least(most(wanted - rounded, -0.5), 0.5);
    loop->output_v = (rounded - dac->zero_code) * dac->volts_per_code;
    loop->plant.force_n = (double)code * loop->job.newtons_per_code;
    if (code < loop->plant.lowest_code) loop->plant.lowest_code = code;
    if (code > loop->plant.highest_code) loop->plant.highest_code = code;
}

static inline void check_effort(Loop *loop, double held_v, double dt_s) {
    const Limits *limits = &loop->job.limits;
    __auto_type monitor = &loop->monitor;
    if (RARELY(loop->law.saturated || monitor->saturated_s > 0)) {
        monitor->saturated_s = most(monitor->saturated_s + (loop->law.saturated ? dt_s : -dt_s), 0.0);
        if (monitor->saturated_s > limits->saturation_s) loop->tripped = 1;
    }
    double heating = limits->heat_per_volt_squared * held_v * held_v;
    double cooling = least(dt_s * limits->thermal_rate, 1.0);
    monitor->heat = flushed(monitor->heat + cooling * (heating - monitor->heat));
    if (monitor->heat > 1.0) loop->tripped = 1;
}

static inline void track_standing_load(Loop *loop, double dt_s) {
    const Limits *limits = &loop->job.limits;
    Observer *observer = &loop->observer;
    double to_go_m = fabs(loop->target_m - loop->model.position_m);
    if (to_go_m > limits->still_m + 1e-3 * fabs(loop->target_m)) return;
    double weight = least(0.5 * SLOW_POLE * limits->velocity_loop_rad_s * dt_s, 1.0);
    observer->standing_v =
        flushed(observer->standing_v + weight * (observer->load_v - observer->standing_v));
}

static inline void steer_model(Loop *loop, double dt_s) {
    const Limits *limits = &loop->job.limits;
    __auto_type model = &loop->model;
    double load_v = loop->observer.standing_v;
    double low_v = least(limits->low_v - load_v, LEAST_SPARE_SHARE * limits->low_v);
    double high_v = most(limits->high_v - load_v, LEAST_SPARE_SHARE * limits->high_v);
    model->output_v =
        steer(loop, &model->law, model->position_m, model->estimate_m_s, dt_s, low_v, high_v, 0.0);
}

static inline void note_turn(Swings *swings, double least_m) {
    double size_m = fabs(swings->peak_m - swings->turn_m);
    double half_period_s = swings->peak_s - swings->turn_s;
    int is_regular =
        0.5 * swings->half_period_s < half_period_s && half_period_s < 2 * swings->half_period_s;
    if (size_m > swings->before_m && size_m > 0.8 * swings->last_m)
        swings->growing = is_regular ? swings->growing + 1 : 1;
    else
        swings->growing = 0;
    if (swings->growing <= 1)
        swings->next_mark = FIRST_MARK, swings->marked_m = 0.0, swings->diverges = 0;
    else if (swings->marked_m > 0 && GROWTH_IN_TWICE_THE_TIME * swings->marked_m < size_m)
        swings->diverges = 1;
    if (swings->growing >= FIRST_MARK && size_m > RUNAWAY * most(swings->last_m, least_m) &&
        swings->last_m > RUNAWAY * most(swings->before_m, least_m))
        swings->diverges = 1;
    if (swings->growing >= swings->next_mark)
        swings->next_mark = 2 * swings->growing, swings->marked_m = size_m;
    int clips = swings->clipped_turns && size_m > most(0.9 * swings->before_m, 2 * least_m);
    swings->clipping = clips ? swings->clipping + 1 : 0, swings->clipped_turns = 0;
    swings->before_m = swings->last_m, swings->last_m = size_m;
    swings->turn_m = swings->peak_m, swings->turn_s = swings->peak_s;
    swings->half_period_s = half_period_s;
}

static inline void check_swings(Loop *loop) {
    const Limits *limits = &loop->job.limits;
    Swings *swings = &loop->swings;
    double error_m = loop->feedback.position_m - loop->model.position_m;
    if (loop->law.saturated && loop->law.saturated != swings->clipped_way)
        swings->clipped_way = loop->law.saturated, swings->clipped_turns = 1;
    double back_m = swings->falling ? error_m - swings->peak_m : swings->peak_m - error_m;
    if (back_m < 0) swings->peak_m = error_m, swings->peak_s = loop->time_s;
    double sawtooth_m = fabs(loop->model.velocity_m_s) * (limits->update_s + limits->stamp_doubt_s);
    double least_m = 2 * limits->flicker_m + sawtooth_m;
    if (RARELY(back_m > least_m)) {
        note_turn(swings, least_m);
        swings->peak_m = error_m, swings->peak_s = loop->time_s;
        swings->falling = !swings->falling;
        double least_swing_m = limits->least_swing_m + RIPPLE_SHARE * loop->model.recent_m;
        if ((swings->diverges && swings->last_m > least_swing_m) ||
            swings->clipping >= MOST_CLIPPING)
            loop->tripped = 1;
    }
}

static inline void look_at_stillness(Loop *loop) {
    const Limits *limits = &loop->job.limits;
    FeedbackLoss *still = &loop->feedback_loss;
    still->look_s = still->age_s + least(0.25 * still->age_s, LOOK_EVERY_S);
    double speed_m_s = fabs(still->velocity_m_s);
    int coasts = speed_m_s > limits->hidden_m_s &&
                 speed_m_s * still->age_s > COASTED_BANDS * limits->still_m;
    double growing_m_s = 3 * (still->pushed_m_s - 2 * still->pushed_m / still->age_s);
    double doubt_m_s = loop->observer.load_gain * limits->still_m * still->age_s;
    double off_m_s = least(most(growing_m_s - still->pushed_m_s, -doubt_m_s), doubt_m_s);
    if (fabs(still->velocity_m_s + still->pushed_m_s + off_m_s) < limits->hidden_m_s)
        still->doubted_s = 0.0;
    else if (coasts || (still->doubted_s > 0 && still->doubted_s < still->age_s - limits->answer_s))
        loop->tripped = 1;
    else if (still->doubted_s == 0)
        still->doubted_s = still->age_s;
}

static inline void track_stillness(Loop *loop, double held_v, double dt_s) {
    const Limits *limits = &loop->job.limits;
    FeedbackLoss *still = &loop->feedback_loss;
    double position_m = loop->feedback.position_m;
    int flickers = still->age_s > LONGEST_FLICKER_S && position_m != still->last_m;
    still->last_m = position_m;
    if (fabs(position_m - still->at_m) > limits->still_m || flickers) {
        still->at_m = position_m, still->load_v = loop->observer.load_v;
        still->velocity_m_s = surest_m_s(loop);
        still->age_s = still->pushed_m_s = still->pushed_m = still->doubted_s = 0.0;
        still->look_s = 3.5 * limits->update_s;
        return;
    }
    still->age_s += dt_s;
    double net_v = held_v - loop->model.output_v - still->load_v;
    still->pushed_m_s += limits->plant_gain * net_v * dt_s + loop->model.gained_m_s;
    still->pushed_m += still->pushed_m_s * dt_s;
    if (RARELY(still->age_s > still->look_s)) look_at_stillness(loop);
}

#if THROUGH_POINTERS
/* As a loop must that does not know its drivers. Its state can then not stay in registers. */
static double (*volatile const call_read)(Loop *, double) = read_counter;
static void (*volatile const call_write)(Loop *, double) = write_dac;
#else
#define call_read read_counter
#define call_write write_dac
#endif

static inline int32_t clipped(int64_t ns) { return ns < INT32_MAX ? (int32_t)ns : INT32_MAX; }

/* `rows` has room for `job->slots`. Returns the number of rows, negated after a trip. */
int64_t run(Job *job, Row *restrict rows) {
    Loop state = {.job = *job, .observer = job->observer}, *loop = &state;
    const Limits *limits = &loop->job.limits;
    loop->low_v = -limits->small_v, loop->high_v = limits->small_v;
    if (job->polarity_known) allow_full_force(loop);
    const int real_time = (int)job->real_time;
    Clock *clock = &loop->clock;
    clock->period_ns = job->period_ns;
    clock->now_ns = clock->slot_ns = real_time ? monotonic_ns() : 0;
    const int64_t origin_ns = clock->slot_ns + clock->period_ns;
    int64_t cycles = 0;
    for (int64_t slot = 0; slot < loop->job.slots && !loop->tripped; slot += 1 + clock->skipped) {
        if (__atomic_load_n(&job->stop, __ATOMIC_ACQUIRE)) break;
        int64_t before_ns = clock->now_ns;
        wait_for_slot(clock, real_time);
        double dt_s = (double)(clock->now_ns - before_ns) * 1e-9, held_v = loop->output_v;
        loop->time_s = (double)(clock->slot_ns - origin_ns) * 1e-9;
        move_model(loop, dt_s);
        judge_count(loop, call_read(loop, dt_s), dt_s);
        check_clock_and_motion(loop, dt_s);
        if (!loop->polarity_known) check_polarity(loop, dt_s);
        if (slot >= loop->job.step_slot && loop->target_m == 0.0) {
            loop->target_m = loop->job.size_m;
            loop->model.forget_rate = 0.5 / limits->response_s;
        }
        double output_v =
            steer(loop, &loop->law, loop->feedback.position_m, loop->feedback.velocity_m_s, dt_s,
                  loop->low_v, loop->high_v, limits->ripple_v);
        call_write(loop, loop->tripped ? 0.0 : output_v);
        int64_t io_ns = real_time ? monotonic_ns() - clock->now_ns : 0;
        track_stillness(loop, held_v, dt_s);
        steer_model(loop, dt_s);
        check_effort(loop, held_v, dt_s);
        check_swings(loop);
        track_standing_load(loop, dt_s);
        rows[cycles++] = (Row){
            .time_s = loop->time_s,
            .reference_m = loop->target_m,
            .position_m = loop->feedback.position_m,
            .expected_m = loop->model.position_m,
            .output_v = loop->output_v,
            .late_ns = clipped(clock->late_ns),
            .io_ns = clipped(io_ns),
            .phase = CONTROLLING,
            .state = POSITION,
        };
        __atomic_store_n(&job->rows_given, cycles, __ATOMIC_RELEASE);
    }
    /* Handed back, or the compiler would drop the work of keeping them. */
    job->travel_m = loop->plant.highest_m - loop->plant.lowest_m;
    job->code_span = loop->plant.highest_code - loop->plant.lowest_code;
    return loop->tripped ? -cycles : cycles;
}
