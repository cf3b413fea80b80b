-- A Wireshark dissector for Meshplane's wire, version 1, which docs/protocol.md describes. It shows
-- what is sent in the clear: every packet's header, and the layout of the handshake.
--
--   wireshark -X lua_script:meshplane.lua      or copy it to ~/.local/lib/wireshark/plugins/
--   tshark -X lua_script:meshplane.lua -r FILE -Y meshplane
--
-- It recognises packets on any UDP port. Those on the ports in the preference `meshplane.ports`
-- are taken for Meshplane's whatever they hold, so that damaged ones show too.

local meshplane = Proto("meshplane", "Meshplane")

local VERSION = 1
local PREFIX_SIZE, HEADER_SIZE, PACKET_MAX = 12, 48, 8192
local KEY_SIZE, TAG_SIZE, TOKEN_SIZE = 32, 16, 16
local INITIATE_SIZE = 400
local TRANSPORT, HANDSHAKE = 0x0000, 0x0001
local DATA, PING = 1, 3
local LANE_CONTROL, WORKERS_MAX = 255, 64

local types = {
    [1] = "Data", [2] = "Ack", [3] = "Ping", [4] = "Close",
    [16] = "Initiate", [17] = "Respond", [18] = "Finish", [19] = "Verdict", [20] = "Cookie",
    [21] = "Reset",
}
local subprotocols = {
    [TRANSPORT] = "Transport", [HANDSHAKE] = "Handshake", [0x0100] = "Calls", [0x0200] = "Events",
    [0x0300] = "Heartbeats", [0x0500] = "Migration",
}

local fields = {
    version = ProtoField.uint8("meshplane.version", "Version"),
    type = ProtoField.uint8("meshplane.type", "Type", base.DEC, types),
    subprotocol = ProtoField.uint16("meshplane.subprotocol", "Subprotocol", base.HEX, subprotocols),
    session = ProtoField.uint64("meshplane.session", "Session", base.HEX),
    from = ProtoField.uint8("meshplane.from", "From lane"),
    to = ProtoField.uint8("meshplane.to", "To lane"),
    generation = ProtoField.uint16("meshplane.generation", "Key generation"),
    counter = ProtoField.uint64("meshplane.counter", "Counter"),
    offset = ProtoField.uint32("meshplane.offset", "Stream offset"),
    ack = ProtoField.uint32("meshplane.ack", "Highest counter received"),
    ack_bits = ProtoField.bytes("meshplane.ack_bits", "Acknowledgement bits"),
    length = ProtoField.uint16("meshplane.length", "Payload length"),
    payload = ProtoField.bytes("meshplane.payload", "Sealed payload"),
    tag = ProtoField.bytes("meshplane.tag", "Authentication tag"),
    cookie = ProtoField.bytes("meshplane.cookie", "Cookie"),
    ephemeral = ProtoField.bytes("meshplane.ephemeral", "Ephemeral key"),
    static = ProtoField.bytes("meshplane.static", "Sealed static key"),
    hello = ProtoField.bytes("meshplane.hello", "Sealed hello"),
    verdict = ProtoField.bytes("meshplane.verdict", "Sealed verdict"),
    padding = ProtoField.bytes("meshplane.padding", "Padding"),
    token = ProtoField.bytes("meshplane.token", "Reset token"),
}
meshplane.fields = fields

local malformed = ProtoExpert.new("meshplane.malformed", "Malformed packet",
                                  expert.group.MALFORMED, expert.severity.ERROR)
meshplane.experts = {malformed}
meshplane.prefs.ports = Pref.range("UDP ports", "", "Ports to take for Meshplane's: a node's " ..
                                   "own, and one more for each further worker", 65535)

-- The body of each handshake packet. The part without a size takes what the others leave.
local TAG = {fields.tag, TAG_SIZE}
local STATIC = {fields.static, KEY_SIZE + TAG_SIZE}
local handshakes = {
    [16] = {{fields.cookie, TOKEN_SIZE}, {fields.ephemeral, KEY_SIZE}, {fields.padding}},
    [17] = {{fields.ephemeral, KEY_SIZE}, STATIC, {fields.hello}, TAG},
    [18] = {STATIC, {fields.hello}, TAG},
    [19] = {{fields.verdict}, TAG},
    [20] = {{fields.cookie, TOKEN_SIZE}},
    [21] = {{fields.token, TOKEN_SIZE}},
}

local function fixed_size(parts)
    local size = 0
    for _, part in ipairs(parts) do
        size = size + (part[2] or 0)
    end
    return size
end

local function is_lane(lane)
    return lane < WORKERS_MAX or lane == LANE_CONTROL
end

-- Why this cannot be a packet, or nil. A capture may hold less of it than was sent.
local function fault_of(tvb)
    local size = tvb:reported_len()
    if tvb:len() < PREFIX_SIZE then
        return "it is shorter than a header"
    end
    local kind, subprotocol = tvb(1, 1):uint(), tvb(2, 2):le_uint()
    local parts = handshakes[kind]
    if tvb(0, 1):uint() ~= VERSION then
        return "its version is unknown"
    elseif not types[kind] or not subprotocols[subprotocol] then
        return "its type or subprotocol is unknown"
    elseif (parts ~= nil) ~= (subprotocol == HANDSHAKE)
        or (not parts and (kind == DATA) == (subprotocol == TRANSPORT)) then
        return "its type does not belong to its subprotocol"
    elseif size > PACKET_MAX then
        return "it is too long"
    elseif size < (parts and PREFIX_SIZE + fixed_size(parts) or HEADER_SIZE + TAG_SIZE)
        or (kind == 16 and size < INITIATE_SIZE) then
        return "it is too short for its type"
    elseif not parts and tvb:len() >= PREFIX_SIZE + 2
        and not (is_lane(tvb(12, 1):uint()) and is_lane(tvb(13, 1):uint())) then
        return "it names a lane that no node has"
    end
end

-- Adds as much of a field's bytes as was captured.
local function add_bytes(tree, field, tvb, at, size)
    size = math.min(size, tvb:len() - at)
    if size > 0 then
        tree:add(field, tvb(at, size))
    end
end

local function dissect_handshake(tvb, tree, parts)
    local rest = tvb:reported_len() - PREFIX_SIZE - fixed_size(parts)
    local at = PREFIX_SIZE
    for _, part in ipairs(parts) do
        add_bytes(tree, part[1], tvb, at, part[2] or rest)
        at = at + (part[2] or rest)
    end
end

local function add_lane(tree, field, range)
    local item = tree:add(field, range)
    if range:uint() ~= LANE_CONTROL then
        return "worker " .. range:uint()
    end
    item:append_text(" (control)")
    return "control"
end

-- Gives the end of the packet's summary.
local function dissect_sealed(tvb, tree)
    local length = tvb:reported_len() - HEADER_SIZE - TAG_SIZE
    local from = add_lane(tree, fields.from, tvb(12, 1))
    local to = add_lane(tree, fields.to, tvb(13, 1))

    tree:add_le(fields.generation, tvb(14, 2))
    tree:add_le(fields.counter, tvb(16, 8))
    tree:add_le(fields.offset, tvb(24, 4))
    tree:add_le(fields.ack, tvb(28, 4))
    tree:add(fields.ack_bits, tvb(32, 16))
    tree:add(fields.length, length):set_generated()
    add_bytes(tree, fields.payload, tvb, HEADER_SIZE, length)
    add_bytes(tree, fields.tag, tvb, HEADER_SIZE + length, TAG_SIZE)
    return string.format(" %s > %s Counter=%s Ack=%.0f Len=%d%s", from, to,
                         tostring(tvb(16, 8):le_uint64()), tvb(28, 4):le_uint(), length,
                         tvb(1, 1):uint() == PING and length > 0 and " (path probe)" or "")
end

function meshplane.dissector(tvb, pinfo, root)
    local tree = root:add(meshplane, tvb())
    local fault = fault_of(tvb)

    pinfo.cols.protocol = "Meshplane"
    if fault then
        tree:add_proto_expert_info(malformed, "Malformed packet: " .. fault)
        pinfo.cols.info = "Malformed: " .. fault
        return tvb:len()
    end
    local kind = tvb(1, 1):uint()
    local summary = kind == DATA and subprotocols[tvb(2, 2):le_uint()] or types[kind]

    tree:add(fields.version, tvb(0, 1))
    tree:add(fields.type, tvb(1, 1))
    tree:add_le(fields.subprotocol, tvb(2, 2))
    tree:add_le(fields.session, tvb(4, 8))
    if handshakes[kind] then
        dissect_handshake(tvb, tree, handshakes[kind])
    elseif tvb:len() >= HEADER_SIZE then
        summary = summary .. dissect_sealed(tvb, tree)
    end
    pinfo.cols.info = summary .. " Session=0x" .. tvb(4, 8):le_uint64():tohex()
    return tvb:len()
end

meshplane:register_heuristic("udp", function(tvb, pinfo, root)
    if fault_of(tvb) then
        return false
    end
    meshplane.dissector(tvb, pinfo, root)
    return true
end)

local registered = ""

function meshplane.prefs_changed()
    local udp = DissectorTable.get("udp.port")
    if registered ~= "" then
        udp:remove(registered, meshplane)
    end
    registered = meshplane.prefs.ports
    if registered ~= "" then
        udp:add(registered, meshplane)
    end
end
