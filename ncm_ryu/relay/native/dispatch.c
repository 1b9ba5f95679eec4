#include "dispatch.h"

#include <stdlib.h>
#include <string.h>

#include "bytes.h"

#define AS_NAME(constant, name) name,
const char *const COUNTER_NAMES[COUNTER_COUNT] = {COUNTERS(AS_NAME)};

/* The running encoder, mixer or decoder of one recipe. Exactly one pointer is set. */
struct job {
    struct encoder *encoder;
    struct mixer *mixer;
    struct decoder *decoder;
    bool shared; /* true while both the old and the new table refer to it, during coder_apply */
};

static struct session *find_session(const struct table *table, uint16_t id)
{
    size_t low = 0, high = table->session_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (table->sessions[middle].id == id)
            return &table->sessions[middle];
        if (table->sessions[middle].id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

/* Returns whether a running job can go on under the recipe, and so keep its state. */
static bool job_serves(const struct job *job, const struct recipe *recipe)
{
    switch (recipe->kind) {
    case RECIPE_ENCODE:
        return job->encoder && encoder_serves(job->encoder, &recipe->encode.channel);
    case RECIPE_MIX:
        return job->mixer && mixer_serves(job->mixer, &recipe->mix);
    case RECIPE_DECODE:
        return job->decoder && decoder_serves(job->decoder, &recipe->decode.channel);
    }
    return false;
}

/* Shares the first of `count` running jobs that serves the recipe. Returns false if none does. */
static bool job_reuse(struct job *job, const struct recipe *recipe, struct job *running, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (job_serves(&running[i], recipe)) {
            running[i].shared = true;
            *job = running[i];
            return true;
        }
    }
    return false;
}

/* Reuses a job of `before`, the recipe's multicast session in the table `old`, or else creates one. An encoder may
   also come from another session, as a source and group have only one. Returns false when out of memory. */
static bool job_start(struct job *job, const struct recipe *recipe, const struct table *old,
                      const struct session *before)
{
    if (before && job_reuse(job, recipe, before->jobs, (size_t)(before->jobs_end - before->jobs)))
        return true;
    switch (recipe->kind) {
    case RECIPE_ENCODE:
        return job_reuse(job, recipe, old->jobs, old->job_count) || (job->encoder = encoder_new(&recipe->encode));
    case RECIPE_MIX:
        return (job->mixer = mixer_new(&recipe->mix));
    case RECIPE_DECODE:
        return (job->decoder = decoder_new(&recipe->decode));
    }
    return false;
}

static void job_configure(struct job *job, const struct recipe *recipe, uint64_t *counters)
{
    if (job->encoder)
        encoder_configure(job->encoder, &recipe->encode, counters);
    else if (job->mixer)
        mixer_configure(job->mixer, &recipe->mix);
    else
        decoder_configure(job->decoder, &recipe->decode);
}

/* Frees the table and its jobs, except those that it shares with another table. */
static void table_free(struct table *table)
{
    for (size_t i = 0; i < table->job_count; i++) {
        struct job *job = &table->jobs[i];
        if (job->shared)
            continue;
        if (job->encoder)
            encoder_free(job->encoder);
        else if (job->mixer)
            mixer_free(job->mixer);
        else
            decoder_free(job->decoder);
    }
    free(table->jobs);
    free(table->sessions);
    *table = (struct table){0};
}

/* Builds the table for the recipes, taking over jobs and counters from `old`. Returns false when out of memory. */
static bool table_build(struct table *table, const struct table *old, const struct recipe *recipes, size_t count)
{
    table->jobs = calloc(count + 1, sizeof *table->jobs);
    table->sessions = calloc(count + 1, sizeof *table->sessions);
    if (!table->jobs || !table->sessions)
        return false;
    struct session *session = NULL;
    for (size_t i = 0; i < count; i++) {
        const struct session *before = find_session(old, recipes[i].session);
        if (!session || session->id != recipes[i].session) {
            session = &table->sessions[table->session_count++];
            session->id = recipes[i].session;
            session->jobs = &table->jobs[i];
            if (before)
                memcpy(session->counters, before->counters, sizeof session->counters);
        }
        if (!job_start(&table->jobs[i], &recipes[i], old, before))
            return false;
        session->jobs_end = &table->jobs[++table->job_count];
    }
    return true;
}

/* Hands each decoder that `table` has dropped to one for the same source and group, if it has any. */
static void hand_over_decoders(struct table *old, const struct table *table)
{
    for (size_t i = 0; i < old->job_count; i++) {
        struct job *job = &old->jobs[i];
        if (!job->decoder || decoder_deadline(job->decoder) == NEVER)
            continue;
        for (size_t heir = 0; !job->shared && heir < table->job_count; heir++)
            job->shared = table->jobs[heir].decoder && decoder_inherit(table->jobs[heir].decoder, job->decoder);
    }
}

void coder_clear(struct coder *coder)
{
    table_free(&coder->table);
}

bool coder_apply(struct coder *coder, const struct recipe *recipes, size_t count)
{
    struct table table = {0};
    bool built = table_build(&table, &coder->table, recipes, count);
    if (built) {
        for (size_t i = 0; i < count; i++)
            job_configure(&table.jobs[i], &recipes[i], find_session(&table, recipes[i].session)->counters);
        hand_over_decoders(&coder->table, &table);
        table_free(&coder->table);
        coder->table = table;
    } else {
        table_free(&table);
    }
    for (size_t i = 0; i < coder->table.job_count; i++)
        coder->table.jobs[i].shared = false;
    return built;
}

void coder_feed_coded(struct coder *coder, const uint8_t *bytes, size_t size, int64_t now_ns, struct sink sink)
{
    struct frame frame;
    if (!frame_parse(&frame, bytes, size)) {
        coder->counters[MALFORMED]++;
        return;
    }
    bool matched = false;
    struct session *session = find_session(&coder->table, frame.address.session);
    if (session) {
        struct context context = {now_ns, sink, session->counters};
        for (struct job *job = session->jobs; job < session->jobs_end; job++) {
            if (job->mixer) {
                matched |= mixer_feed(job->mixer, &frame, &context);
            } else if (job->decoder) {
                decoder_feed(job->decoder, &frame, &context);
                matched = true;
            }
        }
    }
    coder->counters[UNMATCHED] += !matched;
}

bool coder_feed_plain(struct coder *coder, const uint8_t *bytes, size_t size, int64_t now_ns, struct sink sink)
{
    struct ip_packet packet;
    if (size < ETHERNET_BYTES || !ip_parse(&packet, bytes + ETHERNET_BYTES, size - ETHERNET_BYTES) ||
        get16(bytes + 12) != plain_type(&packet.channel))
        return false;
    for (size_t i = 0; i < coder->table.session_count; i++) {
        struct session *session = &coder->table.sessions[i];
        for (struct job *job = session->jobs; job < session->jobs_end; job++) {
            if (job->encoder && encoder_serves(job->encoder, &packet.channel)) {
                encoder_feed(job->encoder, &packet, &(struct context){now_ns, sink, session->counters});
                return true;
            }
        }
    }
    return false;
}

void coder_feed(struct coder *coder, const uint8_t *bytes, size_t size, int64_t now_ns, struct sink sink)
{
    if (size < ETHERNET_BYTES)
        coder->counters[MALFORMED]++;
    else if (get16(bytes + 12) == TYPE_CODED)
        coder_feed_coded(coder, bytes, size, now_ns, sink);
    else if (!coder_feed_plain(coder, bytes, size, now_ns, sink))
        coder->counters[UNMATCHED] += get16(bytes + 12) == TYPE_IPV4 || get16(bytes + 12) == TYPE_IPV6;
}

void coder_tick(struct coder *coder, int64_t now_ns, struct sink sink)
{
    for (size_t i = 0; i < coder->table.session_count; i++) {
        struct session *session = &coder->table.sessions[i];
        struct context context = {now_ns, sink, session->counters};
        for (struct job *job = session->jobs; job < session->jobs_end; job++) {
            if (job->encoder)
                encoder_tick(job->encoder, &context);
            else if (job->mixer)
                mixer_tick(job->mixer, &context);
            else
                decoder_tick(job->decoder, &context);
        }
    }
}

int64_t coder_deadline(const struct coder *coder)
{
    int64_t earliest = NEVER;
    for (size_t i = 0; i < coder->table.job_count; i++) {
        const struct job *job = &coder->table.jobs[i];
        int64_t deadline = job->encoder ? encoder_deadline(job->encoder)
                           : job->mixer ? mixer_deadline(job->mixer)
                                        : decoder_deadline(job->decoder);
        if (deadline < earliest)
            earliest = deadline;
    }
    return earliest;
}
