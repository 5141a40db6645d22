/* Two zones of an oven as an FMU, with the functions of both FMI 2 and FMI 3 that a plain co-simulation calls.
 * Zone i is a lag of 10 s on gain * (u_i + u_other / 4) + inlet. Its state is global, as in many real FMUs. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum { U1, U2, Y1, Y2, GAIN, FAIL_AT, INLET, STEPS, COUNT };
enum { OK, FAILED = 3 };

static double values[COUNT], now;
static void (*log2_message)(void *, const char *, int, const char *, const char *, ...);
static void (*log3_message)(void *, int, const char *, const char *);

static void *create(void) {
    const double start[COUNT] = {[Y1] = 20, [Y2] = 20, [GAIN] = 2, [FAIL_AT] = 1e9, [INLET] = 20};
    memcpy(values, start, sizeof values);
    now = 0;
    puts("the zones say hello");
    return values;
}

static int step(double time, double h) {
    const char *reason = fabs(time - now) > 1e-6 ? "the time jumps" : time >= values[FAIL_AT] ? "the solver diverged" : NULL;
    if (reason) {
        if (log2_message) log2_message(NULL, "zones", FAILED, "error", "%s", reason);
        if (log3_message) log3_message(NULL, FAILED, "error", reason);
        return FAILED;
    }
    for (int i = 0; i < 2; i++) {
        double rest = values[GAIN] * (values[U1 + i] + values[U2 - i] / 4) + values[INLET];
        values[Y1 + i] = rest + (values[Y1 + i] - rest) * exp(-h / 10);
    }
    values[STEPS]++;
    now += h;
    return OK;
}

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *uri, void **callbacks, int shown, int logs) {
    memcpy(&log2_message, callbacks, sizeof log2_message);
    return strcmp(guid, "zones") || strncmp(uri, "file:///", 8) ? NULL : create();
}
int fmi2SetupExperiment(void *c) { return OK; }
int fmi2EnterInitializationMode(void *c) { return OK; }
int fmi2ExitInitializationMode(void *c) { return values[GAIN] > 0 ? OK : FAILED; }
int fmi2DoStep(void *c, double time, double h, int no_return) { return step(time, h); }
int fmi2GetReal(void *c, const unsigned *which, size_t n, double *value) { return *value = values[*which], OK; }
int fmi2SetReal(void *c, const unsigned *which, size_t n, const double *value) { return values[*which] = *value, OK; }

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *path, bool shown, bool logs, bool events,
                                  bool early, const unsigned *wanted, size_t n, void *environment,
                                  void (*logger)(void *, int, const char *, const char *), void *update) {
    log3_message = logger;
    return strcmp(token, "zones") || path[strlen(path) - 1] != '/' ? NULL : create();
}
int fmi3EnterInitializationMode(void *c) { return OK; }
int fmi3ExitInitializationMode(void *c) { return fmi2ExitInitializationMode(c); }
int fmi3DoStep(void *c, double time, double h) { return step(time, h); }
int fmi3GetFloat64(void *c, const unsigned *which, size_t n, double *value, size_t m) { return *value = values[*which], OK; }
int fmi3SetFloat64(void *c, const unsigned *which, size_t n, const double *value, size_t m) { return values[*which] = *value, OK; }
