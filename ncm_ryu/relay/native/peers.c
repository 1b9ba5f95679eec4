#include "peers.h"

#include <string.h>

#define UNHEARD_LOSS 0.05 /* assumed for a silent peer that has never reported */

void peers_configure(struct peers *peers, const uint8_t *ids, unsigned count)
{
    for (unsigned id = 0; id < MAX_PEERS; id++) {
        bool listed = memchr(ids, (int)id, count);
        if (listed != peers->by_id[id].listed)
            peers->by_id[id] = (struct peer){listed, .heard_at_prompts = peers->prompts, .silent_ns = NEVER};
    }
    memcpy(peers->ids, ids, count);
    peers->count = count;
}

bool peers_hear(struct peers *peers, const struct segment_frame *feedback)
{
    struct peer *peer = &peers->by_id[feedback->peer];
    if (peer->listed)
        *peer = (struct peer){
            .listed = true,
            .heard = true,
            .satisfied = !feedback->body_bytes,
            .next = feedback->sequence,
            .needed = feedback->sequence - feedback->back,
            .loss = feedback->loss,
            .heard_at_prompts = peers->prompts,
            .silent_ns = NEVER,
        };
    return peer->listed;
}

struct peers_summary peers_review(struct peers *peers, int64_t round_trip_ns, int64_t now_ns)
{
    struct peers_summary summary = {0};
    for (unsigned i = 0; i < peers->count; i++) {
        struct peer *peer = &peers->by_id[peers->ids[i]];
        if (peer->silent_ns == NEVER && peers->prompts - peer->heard_at_prompts >= 2 * REPORT_FRAMES)
            peer->silent_ns = now_ns + round_trip_ns + 2 * REPORT_NS;
        bool silent = peer->silent_ns <= now_ns;
        double loss = silent && !peer->heard ? UNHEARD_LOSS : peer->loss;
        summary.loss = loss > summary.loss ? loss : summary.loss;
        summary.some_silent |= silent;
    }
    return summary;
}

bool peers_satisfied(const struct peers *peers, uint32_t next)
{
    for (unsigned i = 0; i < peers->count; i++) {
        const struct peer *peer = &peers->by_id[peers->ids[i]];
        if (!peer->satisfied || peer->next != next)
            return false;
    }
    return true;
}

bool peers_heard_since(const struct peers *peers, uint64_t prompts)
{
    for (unsigned i = 0; i < peers->count; i++)
        if (peers->by_id[peers->ids[i]].heard_at_prompts < prompts)
            return false;
    return true;
}

uint32_t peers_confirmed(const struct peers *peers, uint32_t first, uint32_t count)
{
    uint32_t confirmed = count;
    for (unsigned i = 0; i < peers->count; i++) {
        const struct peer *peer = &peers->by_id[peers->ids[i]];
        if (!peer->heard || peer->needed - first > count)
            return 0;
        confirmed = peer->needed - first < confirmed ? peer->needed - first : confirmed;
    }
    return confirmed;
}
