-- Wireshark dissector for ncm-ryu's coded and control frames (docs/relay.md).
--   tshark -X lua_script:ncm.lua -r capture.pcap

local FORMAT, PACKED, STREAM_PREFIX, FEEDBACK_PREFIX = 1, 2, 0x03, 0x0B
local KIND_GENERATION, REST_BYTES, MIN_HEAD_BYTES = 0, 2, 8
local KIND_SOURCE, KIND_REPAIR, KIND_FEEDBACK = 1, 2, 3
local MAX_REPAIR, REPAIR_HEADER, MAX_REQUESTS = 2086, 20, 128
local MAX_RATE, MIN_PACKET, MAX_PACKET = 16, 20, 2000
local FIXED_BYTES = { [FORMAT] = 12, [PACKED] = 14 }
local CONTROL_BYTES, TAG_BYTES, MAX_CHUNK, MAX_CHUNKS = 16, 32, 1338, 256

local ethernet_destination = Field.new("eth.dst")
local ipv4, ipv6 = Dissector.get("ip"), Dissector.get("ipv6")

-- Registers a protocol. `dissect(frame)` returns how many bytes it used, or nothing for a malformed frame.
local function register(name, title, ethertype, fields, dissect)
    local protocol = Proto(name, title)
    local padding = ProtoField.bytes(name .. ".padding", "Padding")
    local malformed = ProtoExpert.new(name .. ".malformed", "Malformed frame", expert.group.MALFORMED,
        expert.severity.ERROR)
    local cut = ProtoExpert.new(name .. ".cut", "The capture holds only part of this frame", expert.group.UNDECODED,
        expert.severity.NOTE)
    fields.padding = padding
    protocol.fields = fields
    protocol.experts = { malformed, cut }

    function protocol.dissector(bytes, packet, root)
        local tree = root:add(protocol, bytes(0, bytes:len()))
        local frame = { bytes = bytes, packet = packet, root = root, tree = tree }

        -- Both checks flag a fault in the frame, and return whether dissection can go on.
        function frame.require(condition, reason)
            if not condition then
                tree:add_proto_expert_info(malformed, "Malformed frame: " .. reason)
                packet.cols.info:append("[malformed: " .. reason .. "]")
            end
            return condition
        end
        function frame.has_bytes(size, part)
            if not frame.require(size <= frame.bytes:reported_len(), "too short for its " .. part) then
                return false
            end
            if size > frame.bytes:len() then
                tree:add_proto_expert_info(cut)
                packet.cols.info:append("[cut by the capture]")
            end
            return size <= frame.bytes:len()
        end

        packet.cols.protocol:set(name:upper())
        packet.cols.info:clear()
        local used = dissect(frame)
        if used and used < bytes:len() then
            tree:add(padding, bytes(used))
        end
        return bytes:len()
    end

    DissectorTable.get("ethertype"):add(ethertype, protocol)
end

local coded = {
    session = ProtoField.uint16("ncm.session", "Multicast session"),
    version = ProtoField.uint8("ncm.version", "Plan version"),
    stream = ProtoField.uint16("ncm.stream", "Stream"),
    format = ProtoField.uint8("ncm.format", "Format"),
    kind = ProtoField.uint8("ncm.kind", "Kind"),
    rate = ProtoField.uint8("ncm.rate", "Rate"),
    reserved = ProtoField.uint16("ncm.reserved", "Reserved", base.HEX),
    lane = ProtoField.uint8("ncm.lane", "Lane", base.HEX),
    epoch = ProtoField.uint32("ncm.epoch", "Epoch", base.HEX),
    generation = ProtoField.uint32("ncm.generation", "Generation"),
    first_packet = ProtoField.uint16("ncm.first_packet", "First packet"),
    coefficient = ProtoField.uint8("ncm.coefficient", "Coefficient"),
    length = ProtoField.uint16("ncm.length", "Length"),
    formula = ProtoField.string("ncm.formula", "Formula"),
    mix = ProtoField.bytes("ncm.mix", "Mix"),
    piece = ProtoField.bytes("ncm.piece", "Piece of a cut packet"),
    sequence = ProtoField.uint32("ncm.sequence", "Sequence number"),
    inner_length = ProtoField.uint16("ncm.inner_length", "Length of the coded frame"),
    repair_number = ProtoField.uint32("ncm.repair_number", "Repair number"),
    back = ProtoField.uint16("ncm.back", "Back"),
    mask = ProtoField.uint64("ncm.mask", "Mask", base.HEX),
    combination = ProtoField.bytes("ncm.combination", "Combination"),
    loss = ProtoField.uint16("ncm.loss", "Loss, in 65,535ths"),
    peer = ProtoField.uint8("ncm.peer", "Peer"),
    request_count = ProtoField.uint8("ncm.request_count", "Requests"),
    requested = ProtoField.uint32("ncm.requested", "Requested sequence number"),
}

-- Shows the session, version and stream that the destination address encodes. A capture on Linux's `any`
-- interface has no such address. A tunnelled frame has several, and the innermost is the right one.
local function dissect_address(frame, prefix)
    local all = { ethernet_destination() }
    if #all == 0 then
        return true
    end
    local address = all[#all].range
    if not frame.require(address(0, 1):uint() == prefix, "the destination is no stream's address") then
        return false
    end
    frame.tree:add(coded.session, address(1, 2))
    frame.tree:add(coded.version, address(3, 1))
    frame.tree:add(coded.stream, address(4, 2))
    frame.tree:append_text(string.format(", session %d, version %d, stream %d",
        address(1, 2):uint(), address(3, 1):uint(), address(4, 2):uint()))
    return true
end

-- Shows each symbol's coefficient and length, and returns the mix's terms and size. Empty slots give no term.
local function dissect_slots(frame, rate, at, shortest)
    local terms, size = {}, 0
    for slot = 0, rate - 1 do
        local letter = string.char(string.byte("a") + slot)
        local coefficient, length = frame.bytes(at + slot, 1), frame.bytes(at + rate + 2 * slot, 2)
        frame.tree:add(coded.coefficient, coefficient):append_text(" (" .. letter .. ")")
        frame.tree:add(coded.length, length):append_text(" (" .. letter .. ")")
        coefficient, length = coefficient:uint(), length:uint()
        if not frame.require(length == 0 or length >= shortest and length <= MAX_PACKET, "length " .. length) then
            return
        end
        if coefficient > 0 and length > 0 then
            terms[#terms + 1] = (coefficient == 1 and "" or coefficient) .. letter
            size = math.max(size, length)
        end
    end
    return terms, size
end

local function dissect_packet(frame, range)
    local ip = range(0, 1):bitfield(0, 4) == 6 and ipv6 or ipv4
    frame.packet.cols.info:fence()
    -- Wireshark marks a malformed packet itself, and then raises an error here too.
    pcall(ip.call, ip, range:tvb(), frame.packet, frame.root)
end

-- Shows the whole packets in a symbol of format 2, and the pieces of cut ones before and after them.
local function dissect_symbol(frame, symbol)
    local info, at = frame.packet.cols.info, 0
    local function piece(range)
        frame.tree:add(coded.piece, range)
        info:append("[piece] ")
    end
    if symbol(0, 1):bitfield(0, 4) == 0 then
        at = math.min(REST_BYTES + symbol(0, REST_BYTES):uint(), symbol:len())
        piece(symbol(0, at))
    end
    while symbol:len() - at >= MIN_HEAD_BYTES do
        local size = symbol(at, 1):bitfield(0, 4) == 6 and 40 + symbol(at + 4, 2):uint() or symbol(at + 2, 2):uint()
        if size < MIN_PACKET or at + size > symbol:len() then
            break
        end
        dissect_packet(frame, symbol(at, size))
        at = at + size
        if at < symbol:len() then
            info:append(", ")
        end
    end
    if at < symbol:len() then
        piece(symbol(at, symbol:len() - at))
    end
end

-- Dissects a frame of a generation in either format, and returns its size.
local function dissect_generation(frame, format)
    local bytes, tree, info = frame.bytes, frame.tree, frame.packet.cols.info
    local packed, fixed = format == PACKED, FIXED_BYTES[format]
    if not frame.has_bytes(fixed, "header") then
        return
    end
    local rate = bytes(packed and 2 or 1, 1)
    tree:add(coded.rate, rate)
    tree:add(packed and coded.lane or coded.reserved, packed and bytes(3, 1) or bytes(2, 2))
    tree:add(coded.epoch, bytes(4, 4))
    tree:add(coded.generation, bytes(8, 4))
    if packed then
        tree:add(coded.first_packet, bytes(12, 2))
    end
    info:append(string.format("gen %.0f  ", bytes(8, 4):uint()))

    rate = rate:uint()
    local start = fixed + 3 * rate
    if not (frame.require(rate >= 1 and rate <= MAX_RATE, "rate " .. rate) and frame.has_bytes(start, "header")) then
        return
    end
    local terms, size = dissect_slots(frame, rate, fixed, packed and REST_BYTES + 1 or MIN_PACKET)
    if not terms then
        return
    end
    local formula = #terms > 0 and table.concat(terms, " ⊕ ") or "empty"
    tree:add(coded.formula, bytes(fixed, rate), formula):set_generated()
    local uncoded = formula:match("^%l$")
    info:append(formula .. ((uncoded or start + size > bytes:len()) and "  " or ""))
    if not frame.has_bytes(start + size, "mix") then
        return
    end
    if size > 0 then
        tree:add(coded.mix, bytes(start, size))
    end
    if uncoded then
        (packed and dissect_symbol or dissect_packet)(frame, bytes(start, size))
    end
    return start + size
end

local dissect_coded

-- Each of the next three dissects one kind of loss recovery's frames, and returns its size.
local function dissect_source(frame)
    local bytes = frame.bytes
    if not frame.has_bytes(8, "header") then
        return
    end
    frame.tree:add(coded.sequence, bytes(2, 4))
    frame.tree:add(coded.inner_length, bytes(6, 2))
    frame.packet.cols.info:append(string.format("seq %.0f  ", bytes(2, 4):uint()))
    local length = bytes(6, 2):uint()
    if frame.require(length > 0 and length <= MAX_REPAIR - REPAIR_HEADER - 2, "length " .. length)
        and frame.has_bytes(8 + length, "coded frame") then
        frame.bytes = bytes(8, length):tvb()
        return dissect_coded(frame, true) and 8 + length
    end
end

-- Shows the fields that repair frames and feedback share, and returns the sequence number and `back`.
local function dissect_position(frame)
    frame.tree:add(coded.sequence, frame.bytes(2, 4))
    frame.tree:add(coded.repair_number, frame.bytes(6, 4))
    frame.tree:add(coded.back, frame.bytes(10, 2))
    return frame.bytes(2, 4):uint(), frame.bytes(10, 2):uint()
end

local function dissect_repair(frame)
    local bytes, info = frame.bytes, frame.packet.cols.info
    if not frame.has_bytes(REPAIR_HEADER, "header") then
        return
    end
    local sequence, back = dissect_position(frame)
    frame.tree:add(coded.mask, bytes(12, 8))
    local indexes = {}
    for index = 0, 63 do
        if bytes(12, 8):bitfield(63 - index, 1) == 1 then
            indexes[#indexes + 1] = index
        end
    end
    if not frame.require(bytes:reported_len() <= MAX_REPAIR, "too long") then
        return
    elseif #indexes == 0 then
        info:append(string.format("probe before seq %.0f", sequence))
        return REPAIR_HEADER
    end
    info:append(string.format("repair of %d from seq %.0f", #indexes, (sequence - back + indexes[1]) % 2 ^ 32))
    if frame.require(indexes[#indexes] < back, "mask") and frame.has_bytes(REPAIR_HEADER + 3, "combination") then
        frame.tree:add(coded.combination, bytes(REPAIR_HEADER))
        return bytes:len()
    end
end

local function dissect_feedback(frame)
    local bytes, tree = frame.bytes, frame.tree
    if not frame.has_bytes(16, "header") then
        return
    end
    local sequence = dissect_position(frame)
    tree:add(coded.loss, bytes(12, 2))
    tree:add(coded.peer, bytes(14, 1))
    tree:add(coded.request_count, bytes(15, 1))
    local count, wanted = bytes(15, 1):uint(), 0
    if not (frame.require(count <= MAX_REQUESTS, count .. " requests") and frame.has_bytes(16 + 4 * count, "list")) then
        return
    end
    for at = 16, 12 + 4 * count, 4 do
        for older = 0, 16 do
            if older == 0 or bytes(at + 2, 2):bitfield(16 - older, 1) == 1 then
                tree:add(coded.requested, bytes(at, 4), (sequence - bytes(at, 2):uint() - older) % 2 ^ 32)
                wanted = wanted + 1
            end
        end
    end
    frame.packet.cols.info:append(string.format("feedback of peer %d, which wants %d", bytes(14, 1):uint(), wanted))
    return 16 + 4 * count
end

local RECOVERY = { [KIND_SOURCE] = dissect_source, [KIND_REPAIR] = dissect_repair, [KIND_FEEDBACK] = dissect_feedback }

-- Dissects a frame of any format and kind, or the `inner` frame of a source frame, and returns its size.
function dissect_coded(frame, inner)
    if not frame.has_bytes(2, "header") then
        return
    end
    local format, kind = frame.bytes(0, 1):uint(), frame.bytes(1, 1):uint()
    local feedback = format == PACKED and kind == KIND_FEEDBACK
    if not (inner or dissect_address(frame, feedback and FEEDBACK_PREFIX or STREAM_PREFIX)) then
        return
    end
    frame.tree:add(coded.format, frame.bytes(0, 1))
    if not frame.require(FIXED_BYTES[format], "format " .. format) then
        return
    end
    if format == PACKED then
        frame.tree:add(coded.kind, frame.bytes(1, 1))
        if RECOVERY[kind] and not inner then
            return RECOVERY[kind](frame)
        elseif not frame.require(kind == KIND_GENERATION, "kind " .. kind) then
            return
        end
    end
    return dissect_generation(frame, format)
end

register("ncm", "NCM coded frame", 0x88B5, coded, dissect_coded)

local control = {
    format = ProtoField.uint8("ncm_control.format", "Format"),
    reserved = ProtoField.uint8("ncm_control.reserved", "Reserved", base.HEX),
    length = ProtoField.uint16("ncm_control.length", "Length"),
    message = ProtoField.bytes("ncm_control.message", "Message id"),
    index = ProtoField.uint16("ncm_control.index", "Index"),
    count = ProtoField.uint16("ncm_control.count", "Count"),
    chunk = ProtoField.bytes("ncm_control.chunk", "Chunk"),
    tag = ProtoField.bytes("ncm_control.tag", "Tag (not verified)"),
}

register("ncm_control", "NCM control frame", 0x88B6, control, function(frame)
    local bytes, tree = frame.bytes, frame.tree
    if not frame.has_bytes(CONTROL_BYTES, "header") then
        return
    end
    local format = bytes(0, 1):uint()
    tree:add(control.format, bytes(0, 1))
    if not frame.require(format == FORMAT, "format " .. format) then
        return
    end
    tree:add(control.reserved, bytes(1, 1))
    tree:add(control.length, bytes(2, 2))
    tree:add(control.message, bytes(4, 8))
    tree:add(control.index, bytes(12, 2))
    tree:add(control.count, bytes(14, 2))
    local length, index, count = bytes(2, 2):uint(), bytes(12, 2):uint(), bytes(14, 2):uint()
    local message = bytes(4, 8):bytes():tohex(true)
    frame.packet.cols.info:set(string.format("message %s  chunk %d of %d ", message, index + 1, count))

    local tag_start = CONTROL_BYTES + length
    if frame.require(length <= MAX_CHUNK, "length " .. length)
        and frame.require(index < count and count <= MAX_CHUNKS, "index or count")
        and frame.has_bytes(tag_start + TAG_BYTES, "chunk and tag") then
        if length > 0 then
            tree:add(control.chunk, bytes(CONTROL_BYTES, length))
        end
        tree:add(control.tag, bytes(tag_start, TAG_BYTES))
        return tag_start + TAG_BYTES
    end
end)
