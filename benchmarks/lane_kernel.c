/* The time loop of pdesolve/books/lane_kernel.py for one block of American puts, as the yardstick for it. */
#include <math.h>

#define LANES 8
#define EACH for (int k = 0; k < LANES; k++)
typedef double Row[LANES];

static inline double positive(double x) { return x < 0.0 ? 0.0 : x; }

static void step(int cells, const double *restrict weights, const Row *restrict terms, const Row *restrict edges,
                 const Row *restrict lower, const Row *restrict upper, const Row *restrict source,
                 Row *restrict ratios, const Row *restrict now, Row *restrict before)
{
    Row recent, older, diagonal, ratio, carried, contact, lift;
    EACH {
        recent[k] = weights[1] / terms[0][k];
        older[k] = weights[2] / terms[0][k];
        diagonal[k] = recent[k] - older[k] + terms[1][k];
        before[cells][k] = carried[k] = edges[1][k];
        ratio[k] = 0.0;
        contact[k] = cells - 1;
    }
    for (int i = cells - 1; i > 0; i--) {
        double node = i;
        /* Unrolled first, the loop over lanes would not be vectorised. */
#pragma GCC unroll 4
        EACH {
            double inverse = 1.0 / (diagonal[k] + lower[i][k] + upper[i][k] - upper[i][k] * ratio[k]);
            double total = recent[k] * now[i][k] - older[k] * before[i][k] - source[i][k] + upper[i][k] * carried[k];
            contact[k] = total + 0.5 * source[i][k] > 0.0 ? node : contact[k];
            ratios[i][k] = ratio[k] = lower[i][k] * inverse;
            before[i][k] = carried[k] = total * inverse;
        }
    }
    EACH {
        int i = (int)contact[k];
        double c = ratios[i][k], height = 0.5 * source[i][k] / lower[i][k];
        double level = positive(c + before[i][k] / height);
        double rest = 1.0 - level / (c + sqrt(c * c + (1.0 - c) * level));
        lift[k] = height > 0.0 && rest > 0.0 && (i > 1 || edges[0][k] == 0.0) ? c * height * rest * rest : 0.0;
        before[i][k] += lift[k];
        before[0][k] = carried[k] = edges[0][k];
    }
    for (int i = 1; i < cells; i++) {
#pragma GCC unroll 4
        EACH before[i][k] = carried[k] = positive(before[i][k] + ratios[i][k] * carried[k]);
    }
}

/* `terms` holds the maturity and the rate, and `edges` the two edge values of each step. */
void march(int cells, int steps, int repeats, const double *schedule, const Row *terms, const Row *edges,
           const Row *payoff, const Row *lower, const Row *upper, const Row *source, Row *ratios, Row *even, Row *odd)
{
    while (repeats--) {
        for (int i = 0; i <= cells; i++)
            EACH even[i][k] = odd[i][k] = payoff[i][k];
        for (int n = 0; n < steps; n++)
            step(cells, schedule + 3 * n, terms, edges + 2 * n, lower, upper, source, ratios, n % 2 ? odd : even,
                 n % 2 ? even : odd);
    }
}
