/* Parses and builds the frames of loss recovery (docs/relay.md). A segment is one stream's way from a relay to the
   next relays. Its symbols are opaque: each is a coded frame without its Ethernet header, after a 2-byte length. */
#pragma once

#include "bytes.h"
#include "frame.h"

enum segment_kind { SEGMENT_SOURCE = 1, SEGMENT_REPAIR, SEGMENT_FEEDBACK };

enum {
    LENGTH_BYTES = 2,
    SOURCE_OVERHEAD = ETHERNET_BYTES + 6, /* each overhead is what comes before the frame's body */
    REPAIR_OVERHEAD = ETHERNET_BYTES + 20,
    FEEDBACK_OVERHEAD = ETHERNET_BYTES + 16,
    MAX_SYMBOL = MAX_FRAME - REPAIR_OVERHEAD,
    REPAIR_SPAN = 64, /* a repair frame combines symbols from this many consecutive sequence numbers */
    REQUEST_BYTES = 4,
    REQUEST_SPAN = 17, /* a request names one symbol, and any of the 16 before it */
    MAX_REQUESTS = 128,
    MAX_PEERS = 256,
    /* A sender's first sequence number is a multiple of this, so that the loss of its first frames shows. */
    OPENING_MULTIPLE = 65536,
    /* A peer that has nothing to ask for sends feedback once it has had this many frames, and REPORT_NS has passed. */
    REPORT_FRAMES = 16,
};

#define REPORT_NS INT64_C(100000000)

/* A parsed frame of any kind. The body is a symbol, a combination of symbols, or a list of requests. */
struct segment_frame {
    enum segment_kind kind;
    struct address address;
    uint32_t sequence; /* of a source frame; in the others, the first number that has not been sent or heard of */
    uint32_t number;   /* of a repair frame; in feedback, the first such number that has not been heard of */
    uint16_t back;     /* `sequence - back` is the first symbol of a repair frame, or the oldest that a peer needs */
    uint64_t mask;     /* repair: a bit for each symbol from the first; 0 in a probe, which asks for feedback */
    uint8_t peer;      /* feedback */
    double loss;       /* feedback */
    const uint8_t *body;
    size_t body_bytes;
};

/* Returns how far sequence number `a` is after `b`, allowing for wrap-around. */
static inline int32_t sequence_after(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b);
}

static inline size_t symbol_bytes(const uint8_t *symbol)
{
    return LENGTH_BYTES + get16(symbol);
}

static inline bool same_address(struct address a, struct address b)
{
    return a.session == b.session && a.version == b.version && a.stream == b.stream;
}

/* Returns the stream that a frame's destination address names. */
static inline struct address address_of(const uint8_t *frame)
{
    return (struct address){get16(frame + 1), frame[3], get16(frame + 4)};
}

/* Returns whether a frame with the coded EtherType claims to be of one of the three kinds. */
bool is_segment_frame(const uint8_t *bytes, size_t size);

/* Fills in `frame` from bytes that passed is_segment_frame. Returns false if they are malformed. */
bool segment_parse(struct segment_frame *frame, const uint8_t *bytes, size_t size);

/* Writes all that comes before the frame's body. */
void segment_begin(uint8_t *out, const struct segment_frame *);

/* Turns a symbol back into a coded frame of the stream, in place, and returns the frame's start. The Ethernet header
   overwrites the symbol's length and the 12 bytes before it. */
uint8_t *symbol_unwrap(uint8_t *symbol, struct address);

/* Returns the coefficient, never 0, of the symbol that bit `index` of a repair frame's mask stands for. */
uint8_t repair_coefficient(const struct segment_frame *, unsigned index);
