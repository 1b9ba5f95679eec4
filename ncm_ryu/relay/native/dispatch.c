#include "dispatch.h"

#include <stdlib.h>
#include <string.h>

#include "bytes.h"

#define AS_NAME(constant, name) name,
const char *const COUNTER_NAMES[COUNTER_COUNT] = {COUNTERS(AS_NAME)};

/* The running state of one recipe. Exactly one pointer is set. */
struct job {
    struct encoder *encoder;
    struct mixer *mixer;
    struct decoder *decoder;
    struct repair *repair;
    struct recover *recover;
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
    case RECIPE_REPAIR:
        return job->repair && repair_serves(job->repair, recipe->repair.address);
    case RECIPE_RECOVER:
        return job->recover && recover_serves(job->recover, recipe->recover.address);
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
    case RECIPE_REPAIR:
        return (job->repair = repair_new(&recipe->repair));
    case RECIPE_RECOVER:
        return (job->recover = recover_new(&recipe->recover));
    }
    return false;
}

static void job_configure(struct job *job, const struct recipe *recipe, uint64_t *counters)
{
    if (job->encoder)
        encoder_configure(job->encoder, &recipe->encode, counters);
    else if (job->mixer)
        mixer_configure(job->mixer, &recipe->mix);
    else if (job->repair)
        repair_configure(job->repair, &recipe->repair);
    else if (job->recover)
        recover_configure(job->recover, &recipe->recover);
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
        else if (job->repair)
            repair_free(job->repair);
        else if (job->recover)
            recover_free(job->recover);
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
        session->has_repairs |= recipes[i].kind == RECIPE_REPAIR;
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

/* One call into a multicast session's jobs. */
struct call {
    struct coder *coder;
    struct session *session; /* NULL if it has no recipes */
    struct context direct;   /* its sink is the caller's */
};

static struct call call_of(struct coder *coder, struct session *session, int64_t now_ns, struct sink sink)
{
    return (struct call){coder, session, {now_ns, sink, session ? session->counters : coder->counters}};
}

/* A sink that sends a coded frame through the Repair of its stream, if there is one. */
static void send_coded(void *self, int link, const uint8_t *frame, size_t size, uint64_t *counters)
{
    const struct call *call = self;
    for (struct job *job = call->session->jobs; link != LINK_LOCAL && job < call->session->jobs_end; job++) {
        if (job->repair && repair_serves(job->repair, address_of(frame))) {
            repair_send(job->repair, frame, size, &call->direct);
            return;
        }
    }
    call->direct.sink.emit(call->direct.sink.self, link, frame, size, counters);
}

/* Returns the context for the session's encoder, mixers and decoder. */
static struct context coding_context(struct call *call)
{
    struct context context = call->direct;
    if (call->session->has_repairs)
        context.sink = (struct sink){send_coded, call};
    return context;
}

/* A sink that passes a coded frame to the session's mixers and decoder, and to the Repairs that forward it. */
static void take_coded(void *self, int link, const uint8_t *bytes, size_t size, uint64_t *counters)
{
    (void)link, (void)counters;
    struct call *call = self;
    struct coder *coder = call->coder;
    struct frame frame;
    if (!frame_parse(&frame, bytes, size)) {
        coder->counters[MALFORMED]++;
        return;
    }
    bool matched = false;
    struct session *session = call->session;
    if (session) {
        struct context context = coding_context(call);
        for (struct job *job = session->jobs; job < session->jobs_end; job++) {
            if (job->mixer) {
                matched |= mixer_feed(job->mixer, &frame, &context);
            } else if (job->decoder) {
                decoder_feed(job->decoder, &frame, &context);
                matched = true;
            } else if (job->repair && repair_forwards(job->repair, frame.address)) {
                repair_send(job->repair, bytes, size, &call->direct);
                matched = true;
            }
        }
    }
    coder->counters[UNMATCHED] += !matched;
}

/* Passes a frame of loss recovery to the job for its segment. Returns false if there is none. */
static bool take_segment_frame(struct call *call, const struct segment_frame *frame)
{
    struct sink onward = {take_coded, call};
    for (struct job *job = call->session->jobs; job < call->session->jobs_end; job++) {
        if (frame->kind == SEGMENT_FEEDBACK && job->repair && repair_serves(job->repair, frame->address))
            return repair_hear(job->repair, frame, &call->direct);
        if (frame->kind != SEGMENT_FEEDBACK && job->recover && recover_serves(job->recover, frame->address)) {
            recover_feed(job->recover, frame, onward, &call->direct);
            return true;
        }
    }
    if (frame->kind == SEGMENT_SOURCE)
        recover_unwrap(frame, onward, &call->direct);
    return frame->kind == SEGMENT_SOURCE;
}

void coder_feed_coded(struct coder *coder, const uint8_t *bytes, size_t size, int64_t now_ns, struct sink sink)
{
    struct call call = call_of(coder, find_session(&coder->table, address_of(bytes).session), now_ns, sink);
    struct segment_frame frame;
    if (!is_segment_frame(bytes, size))
        take_coded(&call, 0, bytes, size, NULL);
    else if (!segment_parse(&frame, bytes, size))
        coder->counters[MALFORMED]++;
    else if (!call.session || !take_segment_frame(&call, &frame))
        coder->counters[UNMATCHED]++;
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
                struct call call = call_of(coder, session, now_ns, sink);
                struct context context = coding_context(&call);
                encoder_feed(job->encoder, &packet, &context);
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
        struct call call = call_of(coder, session, now_ns, sink);
        struct context context = coding_context(&call);
        for (struct job *job = session->jobs; job < session->jobs_end; job++) {
            if (job->encoder)
                encoder_tick(job->encoder, &context);
            else if (job->mixer)
                mixer_tick(job->mixer, &context);
            else if (job->recover)
                recover_tick(job->recover, &call.direct);
            else if (job->decoder)
                decoder_tick(job->decoder, &context);
        }
        /* Repair frames come last, and take the tokens that source frames have left. */
        for (struct job *job = session->jobs; session->has_repairs && job < session->jobs_end; job++)
            if (job->repair)
                repair_tick(job->repair, &call.direct);
    }
}

bool coder_segment_counts(struct coder *coder, size_t index, struct segment_counts *counts)
{
    struct recover *recover = coder->table.jobs[index].recover;
    if (recover)
        *counts = recover_counts(recover);
    return recover;
}

int64_t coder_deadline(const struct coder *coder)
{
    int64_t earliest = NEVER;
    for (size_t i = 0; i < coder->table.job_count; i++) {
        const struct job *job = &coder->table.jobs[i];
        int64_t deadline = job->encoder   ? encoder_deadline(job->encoder)
                           : job->mixer   ? mixer_deadline(job->mixer)
                           : job->repair  ? repair_deadline(job->repair)
                           : job->recover ? recover_deadline(job->recover)
                                          : decoder_deadline(job->decoder);
        if (deadline < earliest)
            earliest = deadline;
    }
    return earliest;
}
