/* The event loop: moves frames between the sockets, the TAP and the coder. */
#pragma once

#include "dispatch.h"

enum { MAX_LINKS = 64 };

struct loop;

/* Creates a loop, or returns NULL when out of memory. The descriptors must be non-blocking, and the caller still
   owns them. `tap` is -1 for a relay beside a switch. With a TAP, all frames have the header of offload.h. */
struct loop *loop_new(struct coder *, const int *links, unsigned link_count, int tap, int wake);

/* Frees the loop, which may be NULL. It closes no descriptor. */
void loop_free(struct loop *);

/* Runs until a control frame arrives, `wake` is readable or the time is up. Returns 0 or an errno value. */
int loop_run(struct loop *, int64_t timeout_ns);

/* Returns one of the control frames that the last loop_run received, or NULL if `index` is past the last. */
const uint8_t *loop_control_frame(const struct loop *, unsigned index, size_t *size);
