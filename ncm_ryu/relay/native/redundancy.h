/* How many repair frames a segment sends without being asked. */
#pragma once

/* A zero-initialized value sends none. */
struct redundancy {
    double loss, margin;
};

/* Returns the redundancy for a segment that loses this share of its frames, and whose peers have time to ask for a
   frame `tries` times. */
struct redundancy redundancy_for(double loss, unsigned tries);

/* Returns how many repair frames should combine each symbol, if the window has `symbols` of them. */
double redundancy_repairs(struct redundancy, unsigned symbols);
