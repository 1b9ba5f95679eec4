/* The non-dominated plans that the search has come across. */
#ifndef FRONT_H
#define FRONT_H

#include "draft.h"

typedef struct {
    Triple point;
    int *routes, size;
    int visits; /* walks that began here */
} Member;

typedef struct {
    Member *members;
    int count, limit;
    int64_t changed_at; /* the draft's work when the last point was added */
} Front;

bool front_open(Front *front, int limit);
void front_close(Front *front);

/* Add the draft unless a member dominates or equals it. Past the limit, the most crowded member is dropped. */
void front_offer(Front *front, Draft *draft, Triple point);

#endif
