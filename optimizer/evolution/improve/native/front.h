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
    int64_t changed_at; /* the draft's work when a new point last came in */
} Front;

bool front_open(Front *front, int limit);
void front_close(Front *front);

/* Keep the draft if no member covers its point. Past the limit, the most crowded member goes. */
void front_offer(Front *front, Draft *draft, Triple point);

#endif
