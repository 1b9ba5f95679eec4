#include "redundancy.h"

#include <math.h>

#define RESIDUAL 1e-4 /* the share of its frames that a segment aims to leave lost */
#define MAX_LOSS 0.5
#define MARGIN_SCALE 0.4 /* fitted on a simulated line: the bound below is loose for a systematic sliding window */

struct redundancy redundancy_for(double loss, unsigned tries)
{
    loss = loss < MAX_LOSS ? loss : MAX_LOSS;
    /* A try fails if the request or its answer is lost. */
    double left = loss * pow(loss * (2 - loss), tries);
    if (left <= RESIDUAL)
        return (struct redundancy){0};
    return (struct redundancy){loss, MARGIN_SCALE * log(left / RESIDUAL)};
}

/* If losses and arriving repair frames are Poisson with means L and R, Chernoff's bound on the chance that the losses
   are more is exp(-(sqrt(R) - sqrt(L))^2). This solves that for R, with `margin` as the exponent. */
double redundancy_repairs(struct redundancy redundancy, unsigned symbols)
{
    double root = sqrt(redundancy.loss * symbols) + sqrt(redundancy.margin);
    return root * root / (1 - redundancy.loss);
}
