/* Runge-Kutta for workloads A and B, vectorised across members: the practical ceiling. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define W 32 /* members in a block */
#define EACH _Pragma("omp simd") for (int i = 0; i < W; i++)
typedef double row[W];

/* seen: the time of the peak before last, of the last, its log, and the last trough's log. */
static inline void watch(row *seen, long n, row h, row u0, row u1, row f0, row f1) {
    EACH {
        double a = h[i] * f0[i], third = a + h[i] * f1[i] - 2 * (u1[i] - u0[i]);
        double second = u1[i] - u0[i] - a - third;
        double s = a / (copysign(sqrt(fabs(second * second - 3 * third * a)), a) - second + 1e-300);
        double level = u0[i] + s * (a + s * (second + s * third));
        int peak = f0[i] > 0 && f1[i] <= 0, trough = f0[i] < 0 && f1[i] >= 0;
        seen[0][i] = peak ? seen[1][i] : seen[0][i];
        seen[1][i] = peak ? (n + s) * h[i] : seen[1][i];
        seen[2][i] = peak ? level : seen[2][i];
        seen[3][i] = trough ? level : seen[3][i];
    }
}

/* One step of S states, from u and its slope k1. RATES(out, in, stage) gives slopes. */
#define STEP(S, RATES)                                                                  \
    row k2[S], k3[S], k4[S], k5[S], v[S];                                               \
    for (int s = 0; s < S; s++) EACH v[s][i] = u[s][i] + h[i] / 2 * k1[s][i];           \
    RATES(k2, v, 0);                                                                    \
    for (int s = 0; s < S; s++) EACH v[s][i] = u[s][i] + h[i] / 2 * k2[s][i];           \
    RATES(k3, v, 0);                                                                    \
    for (int s = 0; s < S; s++) EACH v[s][i] = u[s][i] + h[i] * k3[s][i];               \
    RATES(k4, v, 1);                                                                    \
    for (int s = 0; s < S; s++)                                                         \
        EACH v[s][i] = u[s][i] + h[i] / 6 * (k1[s][i] + 2 * (k2[s][i] + k3[s][i]) + k4[s][i]); \
    RATES(k5, v, 1);                                                                    \
    watch(seen, n, h, u[0], v[0], k1[0], k5[0]);

static inline void lemming_rates(row *k, row *u, row recruits, row *p, row log_k, row gain) {
    EACH {
        double x = exp(u[0][i]), fed = 0.5 + atan(p[8][i] * (x - p[7][i])) / M_PI;
        k[0][i] = gain[i] * (1 - exp(p[11][i] * (u[0][i] - log_k[i])))
                  - p[2][i] * x * u[1][i] / (p[3][i] * p[3][i] + x * x);
        k[1][i] = recruits[i] - (p[5][i] - (p[5][i] - p[6][i]) * fed) * u[1][i];
    }
}

static inline void born(row out, row log_x, row y, row *p, row survival) {
    EACH {
        double square = exp(2 * log_x[i]);
        out[i] = survival[i] * square * y[i] / (p[3][i] * p[3][i] + square);
    }
}

/* The step is each member's delay over `lag`, so that all read the same slot of the ring. */
void lemming_stoat(row *p, long lag, long steps, row *seen) {
    row h, u[2], k1[2], log_k, gain, survival, middle[2];
    row (*ring)[2] = malloc(lag * sizeof *ring);
    EACH {
        h[i] = p[9][i] / lag, u[0][i] = log(p[12][i]), u[1][i] = p[13][i];
        log_k[i] = log(p[1][i]), gain[i] = p[0][i] / (1 - pow(p[1][i], -p[11][i]));
        survival[i] = p[4][i] * p[2][i] * exp(-p[10][i] * p[9][i]);
    }
    for (long j = 0; j < 2 * lag; j++) born(ring[j / 2][j % 2], u[0], u[1], p, survival);
    lemming_rates(k1, u, ring[0][0], p, log_k, gain);
    for (long n = 0; n < steps; n++) {
        row *past = ring[n % lag];
#define LEMMING(k, u, stage) lemming_rates(k, u, past[stage], p, log_k, gain)
        STEP(2, LEMMING)
        for (int s = 0; s < 2; s++)
            EACH middle[s][i] = (u[s][i] + v[s][i]) / 2 + h[i] / 8 * (k1[s][i] - k5[s][i]);
        born(past[0], middle[0], middle[1], p, survival);
        born(past[1], v[0], v[1], p, survival);
        memcpy(u, v, sizeof u), memcpy(k1, k5, sizeof k1);
    }
    free(ring);
}

static inline void kluane_rates(row *k, row *u, row *p) {
    row n;
    EACH {
        n[i] = exp(u[0][i]);
        k[0][i] = p[0][i] * (1 - n[i] / p[1][i]) - p[2][i] * n[i] / (n[i] * n[i] + p[3][i] * p[3][i]);
    }
    for (int s = 1; s < 4; s++) EACH {
        double y = exp(u[s][i]);
        k[0][i] -= p[4 * s][i] * y / (n[i] + p[4 * s + 1][i]);
        k[s][i] = p[4 * s + 2][i] * (1 - p[4 * s + 3][i] * y / n[i]);
    }
}

void kluane(row *p, double step, long steps, row *seen) {
    row h, u[4], k1[4];
    for (int s = 0; s < 4; s++) EACH h[i] = step, u[s][i] = log(p[16 + s][i]);
    kluane_rates(k1, u, p);
    for (long n = 0; n < steps; n++) {
#define KLUANE(k, u, stage) kluane_rates(k, u, p)
        STEP(4, KLUANE)
        memcpy(u, v, sizeof u), memcpy(k1, k5, sizeof k1);
    }
}
