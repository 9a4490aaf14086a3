/* A stand-in for comedilib and four of the kernel's drivers, compiled against the real headers.
   The encoder is on the first counter's channel 0 (on an M-series card through PFI 8, 10 and 9),
   the amplifier on analog output 0, and its enable input on line 1 of the first digital subdevice. */
#include <comedi_errno.h>
#include <comedilib.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "card.h"

#define SUBDEVICES 14
#define ENABLE_LINE 1
#define S526_X4_COUNTING (2 << 9 | 1 << 7)

struct subdevice {
    int type, channels;
    lsampl_t maxdata;
};
#define AI {COMEDI_SUBD_AI, 16, 0xffff}
#define AO(maxdata) {COMEDI_SUBD_AO, 2, maxdata}
#define DIO {COMEDI_SUBD_DIO, 8, 1}
#define COUNTER(channels, maxdata) {COMEDI_SUBD_COUNTER, channels, maxdata}

static const struct board {
    const char *name, *driver;
    int output, line, counter;
    struct subdevice subdevices[SUBDEVICES];
} boards[] = {
    {"pci-6251", "ni_pcimio", 1, 2, 11,
     {AI, AO(0xffff), DIO, [7] = DIO, [11] = COUNTER(3, ~0u), COUNTER(3, ~0u), COUNTER(1, 0xf)}},
    {"pci-6052e", "ni_pcimio", 1, 2, 11, {AI, AO(0xffff), DIO, [11] = COUNTER(3, 0xffffff)}},
    {"PCI-6602", "ni_660x", -1, 1, 2, {[1] = DIO, COUNTER(3, ~0u), COUNTER(3, ~0u)}},
    {"s526", "s526", 2, 3, 0, {COUNTER(4, 0xffffff), AI, AO(0xffff), DIO}},
    {"s626", "s626", 1, 2, 5,
     {{COMEDI_SUBD_AI, 16, 0x3fff}, AO(0x3fff), DIO, DIO, DIO, COUNTER(6, 0xffffff)}},
    {"comedi_test", "comedi_test", 1, -1, -1, {AI, AO(0xffff)}},
};
static comedi_range ranges[] = {
    {-10, 10, UNIT_volt}, {-5, 5, UNIT_volt}, {-1, 1, UNIT_volt | RF_EXTERNAL}};

struct comedi_t_struct {
    const struct board *board;
    int open;
};

static __thread int last_error;
static comedi_t *locks[SUBDEVICES];
static struct {
    int reset, routed, z_routed, decoding, armed;
    lsampl_t loads[2];
    struct ni_counter ni;
} counter;
static unsigned input_lines;

static int fail(int error)
{
    last_error = error;
    return -1;
}

/* What the library checks by itself. */
static int check(comedi_t *it, unsigned subdevice, unsigned channel)
{
    if (!it || !it->open) {
        card_violation("a closed handle was used");
        return fail(EBAD_CT);
    }
    if (subdevice >= SUBDEVICES)
        return fail(EINVAL_SUBD);
    return channel && channel >= (unsigned)it->board->subdevices[subdevice].channels
               ? fail(EINVAL_CHAN)
               : 0;
}

/* What the kernel checks as well, for an instruction to a subdevice of `type`. */
static int instruct(const char *name, comedi_t *it, unsigned subdevice, unsigned channel, int type)
{
    if (check(it, subdevice, channel))
        return -1;
    int error = card->unplugged ? ENODEV : card_fault(name);
    if (error)
        return fail(error);
    if (it->board->subdevices[subdevice].type != type)
        return fail(EINVAL);
    int held = card->held_by_other && type != COMEDI_SUBD_DIO;
    return held || (locks[subdevice] && locks[subdevice] != it) ? fail(EACCES) : 0;
}

static int is_ni(comedi_t *it) { return strncmp(it->board->driver, "ni_", 3) == 0; }

static int configure_ni(const char *name, comedi_t *it, unsigned subdevice)
{
    if (instruct(name, it, subdevice, 0, COMEDI_SUBD_COUNTER))
        return -1;
    return is_ni(it) ? 0 : fail(EINVAL);
}

comedi_t *comedi_open(const char *path)
{
    int error = card->unplugged ? ENODEV : card_fault(__func__);
    if (error || strcmp(path, "/dev/comedi0") != 0) {
        fail(error ? error : ENOENT);
        return NULL;
    }
    comedi_t *it = calloc(1, sizeof *it); /* never freed, so that a late use can be told */
    for (it->board = boards; !card_is(it->board->name);)
        it->board++;
    it->open = 1;
    card->handles++;
    return it;
}

int comedi_close(comedi_t *it)
{
    if (check(it, 0, 0))
        return -1;
    for (int subdevice = 0; subdevice < SUBDEVICES; subdevice++)
        if (locks[subdevice] == it)
            locks[subdevice] = NULL;
    if (locks[it->board->counter < 0 ? 0 : it->board->counter] == NULL)
        memset(&counter, 0, sizeof counter);
    it->open = 0;
    if (--card->handles == 0)
        input_lines = 0;
    return 0;
}

int comedi_errno(void) { return last_error; }
const char *comedi_strerror(int error) { return error < EUNKNOWN ? strerror(error) : "Invalid"; }
const char *comedi_get_driver_name(comedi_t *it) { return it->board->driver; }
const char *comedi_get_board_name(comedi_t *it) { return it->board->name; }
int comedi_get_n_subdevices(comedi_t *it) { return check(it, 0, 0) ? -1 : SUBDEVICES; }

int comedi_get_subdevice_type(comedi_t *it, unsigned subdevice)
{
    return check(it, subdevice, 0) ? -1 : it->board->subdevices[subdevice].type;
}

int comedi_get_subdevice_flags(comedi_t *it, unsigned subdevice)
{
    int own = card_is("pci-6251") ? SDF_SOFT_CALIBRATED | SDF_COMMON : 0;
    return check(it, subdevice, 0) ? -1 : own | SDF_DIFF | (card_is("s626") ? 0 : SDF_GROUND);
}

int comedi_get_n_channels(comedi_t *it, unsigned subdevice)
{
    return check(it, subdevice, 0) ? -1 : it->board->subdevices[subdevice].channels;
}

lsampl_t comedi_get_maxdata(comedi_t *it, unsigned subdevice, unsigned channel)
{
    return check(it, subdevice, channel) ? 0 : it->board->subdevices[subdevice].maxdata;
}

comedi_range *comedi_get_range(comedi_t *it, unsigned subdevice, unsigned channel, unsigned range)
{
    return check(it, subdevice, channel) || range >= (is_ni(it) ? 3 : 1) ? NULL : &ranges[range];
}

int comedi_find_range(comedi_t *it, unsigned subdevice, unsigned channel, unsigned unit, double min,
                      double max)
{
    int narrowest = -1;
    comedi_range *range;
    for (int index = 0; (range = comedi_get_range(it, subdevice, channel, index)); index++)
        if (range->unit == unit && range->min <= min && range->max >= max)
            narrowest = index;
    return narrowest;
}

int comedi_lock(comedi_t *it, unsigned subdevice)
{
    if (check(it, subdevice, 0))
        return -1;
    if (locks[subdevice] || card->held_by_other)
        return fail(EBUSY);
    locks[subdevice] = it;
    return 0;
}

static int convert(unsigned channel, unsigned range, unsigned aref, lsampl_t *data)
{
    if (aref != (card_is("s626") ? AREF_DIFF : AREF_GROUND)) /* The other pin is not wired. */
        channel = 15;
    double volts = card_input_volts(channel, card_now_ns()) * (1 + card->adc_gain_error);
    double most = card_is("s626") ? 0x3fff : 0xffff;
    *data = fmin(fmax(rint((volts / ranges[range].max + 1) * most / 2), 0), most);
    return 1;
}

int comedi_data_read(comedi_t *it, unsigned subdevice, unsigned channel, unsigned range,
                     unsigned aref, lsampl_t *data)
{
    *data = 0;
    int analog = comedi_get_subdevice_type(it, subdevice) == COMEDI_SUBD_AI;
    if (instruct(__func__, it, subdevice, channel, analog ? COMEDI_SUBD_AI : COMEDI_SUBD_COUNTER))
        return -1;
    card_wait_until(card_now_ns() + card->call_ns);
    if (analog)
        return convert(channel, range, aref, data);
    if (counter.armed && (int)subdevice == it->board->counter && channel == 0)
        *data = card_read_counter(&counter.ni, card_count(card_now_ns())) &
                it->board->subdevices[subdevice].maxdata;
    return 1;
}

int comedi_data_write(comedi_t *it, unsigned subdevice, unsigned channel, unsigned range,
                      unsigned aref, lsampl_t data)
{
    if (comedi_get_subdevice_type(it, subdevice) == COMEDI_SUBD_COUNTER) {
        if (instruct("load", it, subdevice, channel, COMEDI_SUBD_COUNTER))
            return -1;
        if (channel == 0 && counter.armed)
            card_violation("the count was written while the counter was armed");
        if (channel == 0)
            card_zero_counter(&counter.ni, data);
        else
            counter.loads[channel - 1] = data;
        return 1;
    }
    if (instruct(__func__, it, subdevice, channel, COMEDI_SUBD_AO))
        return -1;
    comedi_range *span = comedi_get_range(it, subdevice, channel, range);
    lsampl_t maxdata = it->board->subdevices[subdevice].maxdata;
    if (!span || data > maxdata)
        return fail(EINVAL);
    card_wait_until(card_now_ns() + card->call_ns);
    double zero_code = card_is("s626") ? 0x1fff : maxdata / 2.0;
    double volts = (data - zero_code) * (span->max - span->min) / maxdata + card->dac_offset_v;
    if (channel == 0)
        card_set_volts(volts, card_now_ns());
    if (card->lockstep)
        card->now_ns += card->period_ns;
    return 1;
}

static int is_enable_line(comedi_t *it, unsigned subdevice, unsigned channel)
{
    return (int)subdevice == it->board->line && channel == ENABLE_LINE;
}

int comedi_dio_config(comedi_t *it, unsigned subdevice, unsigned channel, unsigned direction)
{
    if (instruct(__func__, it, subdevice, channel, COMEDI_SUBD_DIO))
        return -1;
    if (card_is("s626"))
        card_violation("a 626 writes the direction mask to its outputs");
    if ((int)subdevice != it->board->line)
        return 0;
    unsigned lines = card_is("s526") ? 0xfu << (channel & 4) : 1u << channel;
    if (lines & 1u << ENABLE_LINE)
        card_set_line(card->line_level, direction == COMEDI_OUTPUT);
    input_lines = direction == COMEDI_INPUT ? input_lines | lines : input_lines & ~lines;
    return 0;
}

int comedi_dio_get_config(comedi_t *it, unsigned subdevice, unsigned channel, unsigned *direction)
{
    if (instruct(__func__, it, subdevice, channel, COMEDI_SUBD_DIO))
        return -1;
    *direction = input_lines >> channel & 1 ? COMEDI_INPUT : COMEDI_OUTPUT;
    return 0;
}

/* A line that has not been made an input is as another program left it: an output, at 0 V. */
int comedi_dio_bitfield2(comedi_t *it, unsigned subdevice, unsigned write_mask, unsigned *bits,
                         unsigned first)
{
    if (instruct(__func__, it, subdevice, first, COMEDI_SUBD_DIO))
        return -1;
    if (write_mask)
        card_violation("a read of the switches wrote to the lines");
    card_wait_until(card_now_ns() + card->call_ns);
    unsigned levels = card_is("s626") ? ~card->levels : card->levels & input_lines;
    *bits = (int)subdevice == it->board->line ? (levels & 0xff) >> first : 0;
    return 0;
}

int comedi_dio_write(comedi_t *it, unsigned subdevice, unsigned channel, unsigned bit)
{
    if (instruct(__func__, it, subdevice, channel, COMEDI_SUBD_DIO))
        return -1;
    /* A 626's lines are open collectors with pull-ups: a 1 is 0 V, written or read. */
    if (is_enable_line(it, subdevice, channel))
        card_set_line((bit != 0) ^ card_is("s626"), card->line_driven || card_is("s626"));
    return 1;
}

int comedi_dio_read(comedi_t *it, unsigned subdevice, unsigned channel, unsigned *bit)
{
    *bit = 0;
    if (instruct(__func__, it, subdevice, channel, COMEDI_SUBD_DIO))
        return -1;
    *bit = is_enable_line(it, subdevice, channel) && card->line_driven &&
           card->line_level != card_is("s626");
    return 1;
}

int comedi_do_insn(comedi_t *it, comedi_insn *insn)
{
    unsigned channel = CR_CHAN(insn->chanspec);
    if (instruct(__func__, it, insn->subdev, channel, COMEDI_SUBD_COUNTER))
        return -1;
    int s626 = card_is("s626") && insn->n == 1;
    int s526 = card_is("s526") && insn->n == 4 &&
               insn->data[0] == INSN_CONFIG_GPCT_QUADRATURE_ENCODER;
    if (insn->insn != INSN_CONFIG || !(s626 || s526))
        return fail(EINVAL);
    counter.armed = channel == 0 && (s626 || insn->data[1] == S526_X4_COUNTING);
    card_zero_counter(&counter.ni, s626 ? insn->data[0] : 0);
    return insn->n;
}

int comedi_reset(comedi_t *it, unsigned subdevice)
{
    if (configure_ni(__func__, it, subdevice))
        return -1;
    counter.reset = 1;
    counter.routed = counter.decoding = counter.armed = 0;
    counter.ni.origin = 12345; /* A reset does not clear the count. */
    return 0;
}

int comedi_set_gate_source(comedi_t *it, unsigned subdevice, unsigned channel, unsigned gate,
                           unsigned source)
{
    if (configure_ni(__func__, it, subdevice))
        return -1;
    if (source != NI_GPCT_DISABLED_GATE_SELECT)
        card_violation("the counter was gated");
    return card_is("PCI-6602") ? fail(EINVAL) : 0;
}

int comedi_set_other_source(comedi_t *it, unsigned subdevice, unsigned channel, unsigned input,
                            unsigned source)
{
    const unsigned wired[] = {[NI_GPCT_SOURCE_ENCODER_A] = NI_GPCT_PFI_OTHER_SELECT(8),
                              [NI_GPCT_SOURCE_ENCODER_B] = NI_GPCT_PFI_OTHER_SELECT(10),
                              [NI_GPCT_SOURCE_ENCODER_Z] = NI_GPCT_DISABLED_OTHER_SELECT};
    if (configure_ni(__func__, it, subdevice))
        return -1;
    if (!card_is("pci-6251") || input > NI_GPCT_SOURCE_ENCODER_Z)
        return fail(EINVAL);
    counter.z_routed = input == NI_GPCT_SOURCE_ENCODER_Z && source == NI_GPCT_PFI_OTHER_SELECT(9);
    counter.routed |= (source == wired[input] || counter.z_routed) << input;
    return 0;
}

int comedi_set_counter_mode(comedi_t *it, unsigned subdevice, unsigned channel, unsigned mode)
{
    if (configure_ni(__func__, it, subdevice))
        return -1;
    const unsigned index_bits = NI_GPCT_INDEX_ENABLE_BIT | NI_GPCT_INDEX_PHASE_MASK;
    counter.ni.reloads = (mode & index_bits) ==
                         (NI_GPCT_INDEX_ENABLE_BIT | NI_GPCT_INDEX_PHASE_HIGH_A_LOW_B_BITS);
    mode &= ~index_bits;
    counter.decoding = mode == (NI_GPCT_COUNTING_MODE_QUADRATURE_X4_BITS |
                                NI_GPCT_COUNTING_DIRECTION_HW_UP_DOWN_BITS);
    return 0;
}

int comedi_arm(comedi_t *it, unsigned subdevice, unsigned source)
{
    if (configure_ni(__func__, it, subdevice))
        return -1;
    if (!counter.reset || !counter.decoding)
        card_violation("the counter was armed without a reset and the X4 mode");
    if (counter.loads[0] != counter.loads[1])
        card_violation("the two load registers differ");
    counter.ni.reload_count = counter.loads[0];
    counter.ni.reloads &= counter.z_routed || card_is("PCI-6602");
    counter.armed = source == NI_GPCT_ARM_IMMEDIATE && (counter.routed == 7 || card_is("PCI-6602"));
    return 0;
}

char *comedi_get_default_calibration_path(comedi_t *it) { return strdup(it->board->name); }

comedi_calibration_t *comedi_parse_calibration_file(const char *path)
{
    if (!card->calibration_file || !card_is(path))
        return NULL;
    card->handles++;
    return calloc(1, sizeof(comedi_calibration_t));
}

void comedi_cleanup_calibration(comedi_calibration_t *calibration)
{
    card->handles--;
    free(calibration);
}

int comedi_get_softcal_converter(unsigned subdevice, unsigned channel, unsigned range,
                                 enum comedi_conversion_direction direction,
                                 const comedi_calibration_t *calibration, comedi_polynomial_t *line)
{
    if (calibration && direction == COMEDI_TO_PHYSICAL && subdevice == 0) {
        double step_v = 2 * ranges[range].max / 0xffff / (1 + card->adc_gain_error);
        *line = (comedi_polynomial_t){
            .coefficients = {-step_v / 2, step_v, 0, 0}, .expansion_origin = 0x7fff, .order = 3};
        return 0;
    }
    if (!calibration || direction != COMEDI_FROM_PHYSICAL || subdevice != 1)
        return -1;
    *line = (comedi_polynomial_t){.coefficients = {0xffff / 2.0, 0xffff / (2 * ranges[range].max)},
                                  .expansion_origin = card->dac_offset_v,
                                  .order = 1};
    return 0;
}
