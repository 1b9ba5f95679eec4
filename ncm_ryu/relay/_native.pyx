"""Python bindings of the C data path in native/. They do not validate recipes, so use them through `coder.Coder`."""

import os
from ipaddress import ip_address

from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free

from ncm_ryu.relay.recipes import Encode, Mix, Recover, Repair


cdef extern from "gf256.h":
    void gf_init()


cdef extern from "loop.h":
    enum:
        C_MAX_PACKET "MAX_PACKET"
        C_MAX_LANES "MAX_LANES"
        C_MAX_STREAMS "MAX_STREAMS"
        C_MAX_INPUTS "MAX_INPUTS"
        C_MAX_FOLLOWED "MAX_FOLLOWED"
        C_MAX_LINKS "MAX_LINKS"
        COUNTER_COUNT
        LINK_LOCAL
        OUT_OF_MEMORY
        OPENING_MULTIPLE
    enum recipe_kind:
        RECIPE_ENCODE, RECIPE_MIX, RECIPE_DECODE, RECIPE_REPAIR, RECIPE_RECOVER

    struct channel:
        uint8_t *group
        uint8_t *source
        uint8_t ip_version
    struct stream_recipe:
        uint16_t stream
        int link
        uint8_t *vector
    struct lane_recipe:
        double mbps
        unsigned rate, first_stream, stream_count
    struct encode_recipe:
        uint16_t session
        uint8_t version
        channel channel
        uint32_t epoch, first_generation
        size_t max_packet, mtu
        uint8_t format
        bint recovery
        unsigned lane_count
        lane_recipe *lanes
        stream_recipe *streams
    struct address:
        uint16_t session
        uint8_t version
        uint16_t stream
    struct mix_input:
        uint16_t stream
        uint8_t coefficient
    struct mix_recipe:
        address output
        int64_t hold_ns, early_ns
        double unit_mbps
        bint in_order
        unsigned input_count
        mix_input *inputs
    struct decode_recipe:
        channel channel
        int64_t hold_ns
        double unit_mbps
        unsigned input_count
        uint32_t *inputs
    struct repair_recipe:
        address address
        uint32_t first_sequence
        int64_t recovery_ns, round_trip_ns
        double mbps, loss
        int forwards, link
        unsigned peer_count
        uint8_t *peers
    struct recover_recipe:
        address address
        int64_t recovery_ns, round_trip_ns
        int peer, link
        double feedback_mbps
    struct segment_counts:
        address address
        uint64_t sent, lost, repaired
    struct c_recipe "recipe":
        recipe_kind kind
        uint16_t session
        encode_recipe encode
        mix_recipe mix
        decode_recipe decode
        repair_recipe repair
        recover_recipe recover

    struct sink:
        void (*emit)(void *, int, const uint8_t *, size_t, uint64_t *) noexcept
        void *self
    struct session:
        uint16_t id
        uint64_t *counters
    struct table:
        session *sessions
        size_t session_count, job_count
    struct coder:
        table table
        uint64_t *counters
    struct loop:
        pass

    const char **COUNTER_NAMES
    uint32_t stream_key(uint8_t, uint16_t)
    void coder_clear(coder *)
    bint coder_apply(coder *, const c_recipe *, size_t)
    void coder_feed(coder *, const uint8_t *, size_t, int64_t, sink)
    void coder_tick(coder *, int64_t, sink)
    int64_t coder_deadline(const coder *)
    bint coder_segment_counts(coder *, size_t, segment_counts *)
    loop *loop_new(coder *, const int *, unsigned, int, int)
    void loop_free(loop *)
    int loop_run(loop *, int64_t) nogil
    const uint8_t *loop_control_frame(const loop *, unsigned, size_t *)


MAX_PACKET = C_MAX_PACKET
MAX_LANES = C_MAX_LANES
MAX_STREAMS = C_MAX_STREAMS
MAX_INPUTS = C_MAX_INPUTS
MAX_FOLLOWED = C_MAX_FOLLOWED
MAX_LINKS = C_MAX_LINKS

gf_init()


cdef _fill_channel(channel *out, recipe):
    source, group = ip_address(recipe.source), ip_address(recipe.group)
    out.ip_version = group.version
    for index, pair in enumerate(zip(source.packed, group.packed)):
        out.source[index], out.group[index] = pair


cdef _fill_encode(encode_recipe *out, recipe, first_generation):
    cdef unsigned used = 0
    out.session, out.version = recipe.session, recipe.version
    _fill_channel(&out.channel, recipe)
    out.epoch, out.first_generation = int.from_bytes(os.urandom(4), "big"), first_generation
    out.max_packet, out.lane_count = recipe.max_packet, len(recipe.lanes)
    out.format, out.mtu, out.recovery = recipe.format, recipe.mtu, recipe.recovery
    for index, lane in enumerate(recipe.lanes):
        out.lanes[index] = lane_recipe(lane.mbps, len(lane.streams[0].vector), used, len(lane.streams))
        for stream in lane.streams:
            out.streams[used].stream, out.streams[used].link = stream.stream, stream.link
            for column, coefficient in enumerate(stream.vector):
                out.streams[used].vector[column] = coefficient
            used += 1


cdef _fill_mix(mix_recipe *out, recipe):
    out.output = address(recipe.session, recipe.version, recipe.stream)
    out.hold_ns, out.unit_mbps = round(recipe.hold_ms * 1e6), recipe.unit_mbps
    out.early_ns = round(recipe.early_ms * 1e6)
    out.in_order, out.input_count = recipe.in_order, len(recipe.inputs)
    for index, (stream, coefficient) in enumerate(sorted(recipe.inputs)):
        out.inputs[index] = mix_input(stream, coefficient)


cdef _fill_repair(repair_recipe *out, recipe, first_generation):
    out.address = address(recipe.session, recipe.version, recipe.stream)
    out.first_sequence = first_generation or int.from_bytes(os.urandom(2), "big") * <int>OPENING_MULTIPLE
    out.recovery_ns, out.round_trip_ns = round(recipe.recovery_ms * 1e6), round(recipe.round_trip_ms * 1e6)
    out.mbps, out.loss, out.link = recipe.mbps, recipe.loss or 0, recipe.link
    out.forwards = -1 if recipe.forwards is None else recipe.forwards
    out.peer_count = len(recipe.peers)
    for index, peer in enumerate(recipe.peers):
        out.peers[index] = peer


cdef _fill_recover(recover_recipe *out, recipe):
    out.address = address(recipe.session, recipe.version, recipe.stream)
    out.recovery_ns, out.round_trip_ns = round(recipe.recovery_ms * 1e6), round(recipe.round_trip_ms * 1e6)
    out.peer = -1 if recipe.peer is None else recipe.peer
    out.link, out.feedback_mbps = recipe.link, recipe.feedback_mbps


cdef _fill(c_recipe *out, recipe, first_generation):
    """Copy a Python recipe into its C struct."""
    out.session = recipe.session
    if isinstance(recipe, Encode):
        out.kind = RECIPE_ENCODE
        _fill_encode(&out.encode, recipe, first_generation)
    elif isinstance(recipe, Mix):
        out.kind = RECIPE_MIX
        _fill_mix(&out.mix, recipe)
    elif isinstance(recipe, Repair):
        out.kind = RECIPE_REPAIR
        _fill_repair(&out.repair, recipe, first_generation)
    elif isinstance(recipe, Recover):
        out.kind = RECIPE_RECOVER
        _fill_recover(&out.recover, recipe)
    else:
        out.kind = RECIPE_DECODE
        _fill_channel(&out.decode.channel, recipe)
        out.decode.hold_ns, out.decode.unit_mbps = round(recipe.hold_ms * 1e6), recipe.unit_mbps
        out.decode.input_count = len(recipe.inputs)
        for index, (version, stream) in enumerate(sorted(recipe.inputs)):
            out.decode.inputs[index] = stream_key(version, stream)


cdef void _collect(void *frames, int link, const uint8_t *frame, size_t size, uint64_t *counters) noexcept:
    """A sink that appends (link, frame) to the Python list `frames`."""
    try:
        (<list>frames).append((0 if link == LINK_LOCAL else link, <bytes>frame[:size]))
    except MemoryError:
        counters[<int>OUT_OF_MEMORY] += 1


cdef dict _named(const uint64_t *counters):
    return {COUNTER_NAMES[i].decode(): counters[i] for i in range(<int>COUNTER_COUNT)}


cdef class Core:
    """Owns a C `struct coder`. `coder.Coder` documents its methods."""

    cdef coder state

    def __dealloc__(self):
        coder_clear(&self.state)

    def apply(self, recipes, first_generation):
        cdef list ordered = sorted(recipes, key=lambda recipe: recipe.session)
        cdef c_recipe *filled = <c_recipe *>calloc(len(ordered) + 1, sizeof(c_recipe))
        cdef Py_ssize_t index
        if not filled:
            raise MemoryError
        try:
            for index in range(len(ordered)):
                _fill(&filled[index], ordered[index], first_generation)
            if not coder_apply(&self.state, filled, len(ordered)):
                raise MemoryError
        finally:
            free(filled)

    def feed(self, bytes frame not None, int64_t now_ns):
        cdef list frames = []
        coder_feed(&self.state, frame, len(frame), now_ns, sink(_collect, <void *>frames))
        return frames

    def tick(self, int64_t now_ns):
        cdef list frames = []
        coder_tick(&self.state, now_ns, sink(_collect, <void *>frames))
        return frames

    def deadline_ns(self):
        cdef int64_t deadline = coder_deadline(&self.state)
        return None if deadline == INT64_MAX else deadline

    def counters(self):
        cdef session *sessions = self.state.table.sessions
        cdef size_t index
        counters = {0: _named(self.state.counters)}
        for index in range(self.state.table.session_count):
            counters[sessions[index].id] = _named(sessions[index].counters)
        return counters

    def segments(self):
        cdef segment_counts counts
        cdef size_t index
        cdef list found = []
        for index in range(self.state.table.job_count):
            if coder_segment_counts(&self.state, index, &counts):
                stream = counts.address.session, counts.address.version, counts.address.stream
                found.append((*stream, counts.sent, counts.lost, counts.repaired))
        return found


cdef class Loop:
    """The C event loop, which moves frames between file descriptors and a `Core`."""

    cdef loop *state
    cdef Core core

    def __cinit__(self, Core core not None, links, int tap, int wake):
        cdef int descriptors[C_MAX_LINKS]
        if not 1 <= len(links) <= MAX_LINKS:
            raise ValueError(f"a relay has 1 to {MAX_LINKS} links")
        for index, descriptor in enumerate(links):
            descriptors[index] = descriptor
        self.core = core
        self.state = loop_new(&core.state, descriptors, len(links), tap, wake)
        if not self.state:
            raise MemoryError

    def __dealloc__(self):
        loop_free(self.state)

    def run(self, double timeout_s):
        """Run until control frames arrive, `wake` is readable or the time is up, and return those frames."""
        cdef int error
        cdef size_t size = 0
        cdef const uint8_t *frame
        cdef list frames = []
        with nogil:
            error = loop_run(self.state, <int64_t>(timeout_s * 1e9))
        if error:
            raise OSError(error, os.strerror(error))
        while True:
            frame = loop_control_frame(self.state, len(frames), &size)
            if not frame:
                return frames
            frames.append(<bytes>frame[:size])
