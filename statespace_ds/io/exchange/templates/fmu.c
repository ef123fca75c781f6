/* An FMU written by statespace_ds. The importer supplies the standard's header. */
#ifndef FMI${major}_FUNCTION_PREFIX
#define FMI${major}_FUNCTION_PREFIX ${name}_
#endif
#include "fmi${major}Functions.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

typedef double real;
typedef fmi${major}ValueReference reference;

$kernel
/* For model exchange:  dx/dt = RATE_A x + RATE_B u. */
$rate_tables

/* A step of length h adds h f1(h RATE_A) dx/dt, where f1(X) = (e^X - 1) / X. These are f1 for
 * h = DT / 2, DT / 4 and so on. Below the last, TERMS terms of its series reach rounding. */
${fraction_tables}static const tile *const FRACTIONS[] = {$fractions};
enum { TERMS = $terms };

static const double DT = $dt;
static const char TOKEN[] = "$token";

/* Value references: the time is 0. A discrete model shows no states, and has no model exchange. */
enum {
    CONTINUOUS = $continuous,
    SHOWN = $n_shown,
    FIRST_INPUT = 1,
    FIRST_OUTPUT = FIRST_INPUT + INPUTS,
    FIRST_STATE = FIRST_OUTPUT + OUTPUTS,
    FIRST_RATE = FIRST_STATE + SHOWN,
    REFERENCES = FIRST_RATE + SHOWN
};

typedef struct {
    real time, u[INPUTS], x[STATES], carry[STATES];
} snapshot;

/* Everything that changes is here, so instances do not disturb each other. */
typedef struct {
    snapshot now;
    real rates[STATES], change[STATES];
    int co_simulation;
    void *environment;
    $logger logger;
    char name[];
} instance;

/* Each function below returns NULL, or why it failed. */
typedef const char *failure;

static failure create(instance **made, const char *name, const char *token, int co_simulation)
{
    if (!token || strcmp(token, TOKEN)) return "The model description is of another FMU.";
    if (!co_simulation && !CONTINUOUS) return "A discrete model has co-simulation only.";
    *made = calloc(1, sizeof(instance) + strlen(name ? name : "") + 1);
    if (!*made) return "Out of memory.";
    memcpy((*made)->name, name ? name : "", strlen(name ? name : ""));
    (*made)->co_simulation = co_simulation;
    return NULL;
}

static failure reset(instance *self)
{
    memset(&self->now, 0, sizeof self->now);
    return NULL;
}

static const real *rates(instance *self)
{
    memset(self->rates, 0, sizeof self->rates);
    add_inputs(RATE_B, self->now.u, self->rates);
    add_states(RATE_A, self->now.x, self->rates);
    return self->rates;
}

/* Outputs are computed when they are read, from the inputs that were set last. */
static failure get(instance *self, const reference *references, size_t count, real *values)
{
    const snapshot *now = &self->now;
    const real *known = NULL;
    for (size_t k = 0; k < count; k++) {
        const reference at = references[k];
        if (at >= REFERENCES) return "There is no variable with that value reference.";
        if (at >= FIRST_RATE) {
            known = known ? known : rates(self);
            values[k] = known[at - FIRST_RATE];
        } else if (at >= FIRST_STATE) {
            values[k] = now->x[at - FIRST_STATE];
        } else if (at >= FIRST_OUTPUT) {
            values[k] = output((int)(at - FIRST_OUTPUT), now->x, now->u);
        } else {
            values[k] = at >= FIRST_INPUT ? now->u[at - FIRST_INPUT] : now->time;
        }
    }
    return NULL;
}

static failure set(instance *self, const reference *references, size_t count, const real *values)
{
    for (size_t k = 0; k < count; k++) {
        const reference at = references[k];
        if (!(values[k] >= -DBL_MAX && values[k] <= DBL_MAX)) return "A value is NaN or infinite.";
        if (at >= FIRST_INPUT && at < FIRST_OUTPUT) {
            self->now.u[at - FIRST_INPUT] = values[k];
        } else if (at >= FIRST_STATE && at < FIRST_RATE) {
            self->now.x[at - FIRST_STATE] = values[k];
            self->now.carry[at - FIRST_STATE] = 0;
        } else {
            return "Only inputs and states can be set.";
        }
    }
    return NULL;
}

static failure set_time(instance *self, real time)
{
    self->now.time = time;
    return NULL;
}

static failure copy_states(real *to, const real *from, size_t count)
{
    if (count != SHOWN) return "The number of states is not that of the model description.";
    for (size_t i = 0; i < count; i++) to[i] = from[i];
    return NULL;
}

/* The states are scaled to be near one under forces near one. */
static failure nominals(real *values, size_t count)
{
    for (size_t i = 0; i < count; i++) values[i] = 1;
    return NULL;
}

/* A step shorter than DT: its binary digits, and then the series. */
static void advance_by(instance *self, real rest)
{
    real *x = self->now.x, *term = self->rates, *change = self->change, length = DT;
    for (const tile *const *f1 = FRACTIONS; *f1; f1++) {
        length /= 2;
        if (rest < length) continue;
        rest -= length;
        memset(change, 0, sizeof self->change);
        add_states(*f1, rates(self), change);
        for (int i = 0; i < STATES; i++) x[i] += length * change[i];
    }
    memcpy(change, rates(self), sizeof self->change);
    for (int power = 1; power <= TERMS; power++) {
        for (int i = 0; i < STATES; i++) x[i] += term[i] = change[i] * (rest / power);
        memset(change, 0, sizeof self->change);
        add_states(RATE_A, term, change);
    }
}

static failure do_step(instance *self, real time, real step)
{
    if (!self->co_simulation) return "This instance is for model exchange.";
    /* The upper limit keeps the count exact. */
    if (!(step >= 0 && step / DT < 1e15)) {
        return "The communication step is negative, NaN or endless. Give it in seconds.";
    }
    /* An importer's step is a difference of two times, and has their rounding. A discrete model's
     * interval may also have been typed with few digits. */
    const real span = (time < 0 ? -time : time) + step;
    const real slack = 4 * DBL_EPSILON * span + (CONTINUOUS ? 0 : 1e-6 * DT);
    const long long nearest = (long long)(step / DT + 0.5);
    const real off = step - (real)nearest * DT;
    const int whole = nearest ? off <= slack && off >= -slack : step == 0;
    if (!whole && !CONTINUOUS) {
        return "The model is discrete, so the communication step must be a whole multiple of "
               "$dt s. Change the step, or write the FMU from the continuous model.";
    }
    const long long count = whole || off > 0 ? nearest : nearest - 1;
    for (long long k = 0; k < count; k++) advance(self->now.x, self->now.carry, self->now.u);
    if (!whole) advance_by(self, step - (real)count * DT);
    return set_time(self, time + step);
}

static failure save(const instance *self, void **saved)
{
    if (!*saved) *saved = malloc(sizeof(snapshot));
    if (!*saved) return "Out of memory.";
    memcpy(*saved, &self->now, sizeof(snapshot));
    return NULL;
}

static failure restore(instance *self, const void *saved)
{
    if (!saved) return "There is no saved state.";
    memcpy(&self->now, saved, sizeof(snapshot));
    return NULL;
}

static failure discard(void **saved)
{
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return NULL;
}

/* The standard fixes every function's arguments, and a linear model needs few of them. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif

/* A function of the standard: its name, what it does, and its arguments after the instance. */
#define FUNCTION(name, action, ...) \
    FMI${major}_Export fmi${major}Status name(void *c, __VA_ARGS__) { BODY(action) }
#define PLAIN(name, action) FMI${major}_Export fmi${major}Status name(void *c) { BODY(action) }
#define BODY(action) \
    instance *self = c; \
    return self ? report(self->logger, self->environment, self->name, action) : fmi${major}Error;
#define NOTHING NULL
#define UNSUPPORTED "The FMU does not offer that function; see its model description."
#define NO_SUCH(count) (count ? "The FMU has no variable of that kind." : NULL)

$interface
