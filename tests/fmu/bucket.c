/* A leaking bucket as a co-simulation FMU, for FMI 2 and 3: level' = inflow - hole * sqrt(level).
   At the time `fault_at`, `fault` makes it crash (1), hang (2), fail (3), exit (4), print (5),
   say when it is terminated (6), or let its level be set at any time (7). `steps` is the
   solver's, in one call. `first` sets the level if it is not 0, and `pull` draws the level
   towards that. Until the time `asleep`, nothing moves. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { LEVEL, RATE, INFLOW, GAUGE, HOLE, FAULT, FAULT_AT, ECHO, STEPS, FIRST, PULL, ASLEEP, TIME, BEGUN, COUNT };
enum { OK = 0, ERROR = 3 };

static double rate(const double *v, double level) {
    return v[INFLOW] - v[HOLE] * sqrt(fmax(level, 0)) + v[PULL] * (v[FIRST] - level);
}

static void *make(void) {
    double *v = calloc(COUNT, sizeof *v);
    v[LEVEL] = 1, v[INFLOW] = 2, v[HOLE] = 1, v[STEPS] = 500;
    return v;
}

static int get(double *v, const unsigned *at, size_t count, double *values) {
    v[RATE] = rate(v, v[LEVEL]), v[GAUGE] = 2 * v[LEVEL], v[ECHO] = v[INFLOW];
    for (size_t i = 0; i < count; i++) values[i] = v[at[i]];
    return OK;
}

static int set(double *v, const unsigned *at, size_t count, const double *values) {
    if (v[BEGUN] && at[0] == LEVEL && v[FAULT] != 7) return ERROR;
    for (size_t i = 0; i < count; i++) v[at[i]] = values[i];
    return OK;
}

static int step(double *v, double time, double span) {
    switch (time >= v[FAULT_AT] ? (int)v[FAULT] : 0) {
    case 1: raise(SIGSEGV); break;
    case 2: for (;;) pause();
    case 3: return ERROR;
    case 4: _exit(7);
    case 5: puts("chatter"), fflush(stdout);
    }
    double h = time < v[ASLEEP] ? 0 : span / v[STEPS];
    for (int i = 0; i < v[STEPS]; i++) /* the midpoint rule */
        v[LEVEL] += h * rate(v, v[LEVEL] + h / 2 * rate(v, v[LEVEL]));
    v[TIME] = time;
    return OK;
}

static int begin(double *v) {
    if (v[FIRST]) v[LEVEL] = v[FIRST];
    v[BEGUN] = 1;
    return OK;
}

static int end(double *v) {
    if (v[FAULT] == 6 && v[TIME] >= v[FAULT_AT]) puts("terminated"), fflush(stdout);
    return OK;
}

void *fmi2Instantiate() { return make(); }
void fmi2FreeInstance(void *v) { free(v); }
int fmi2SetupExperiment() { return OK; }
int fmi2EnterInitializationMode() { return OK; }
int fmi2ExitInitializationMode(void *v) { return begin(v); }
int fmi2Terminate(void *v) { return end(v); }
int fmi2GetReal(void *v, const unsigned *at, size_t n, double *x) { return get(v, at, n, x); }
int fmi2SetReal(void *v, const unsigned *at, size_t n, const double *x) { return set(v, at, n, x); }
int fmi2DoStep(void *v, double time, double span) { return step(v, time, span); }

void *fmi3InstantiateCoSimulation() { return make(); }
void fmi3FreeInstance(void *v) { free(v); }
int fmi3EnterInitializationMode() { return OK; }
int fmi3ExitInitializationMode(void *v) { return begin(v); }
int fmi3Terminate(void *v) { return end(v); }
int fmi3GetFloat64(void *v, const unsigned *at, size_t n, double *x) { return get(v, at, n, x); }
int fmi3SetFloat64(void *v, const unsigned *at, size_t n, const double *x) { return set(v, at, n, x); }
int fmi3DoStep(void *v, double time, double span) { return step(v, time, span); }

int fmi3GetFloat32(void *v, const unsigned *at, size_t n, float *x) {
    double value;
    for (size_t i = 0; i < n; i++) get(v, at + i, 1, &value), x[i] = value;
    return OK;
}

int fmi3SetFloat32(double *v, const unsigned *at, size_t n, const float *x) {
    for (size_t i = 0; i < n; i++) v[at[i]] = x[i];
    return OK;
}
