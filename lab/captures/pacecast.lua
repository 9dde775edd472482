-- A Wireshark dissector for Pacecast, for Wireshark 4.0 and later.
--
--   wireshark -X lua_script:"$(pacecast inspect --dissector)" run.pcapng
--
-- Run it as an ordinary user: for root, Wireshark 4.4 and later ignore that option.
--
-- It keeps to what Lua 5.2 to 5.4 share: bit operations come from Wireshark's own `bit`.

local pacecast = Proto("pacecast", "Pacecast")

local MAGIC, VERSION, SEALED = 0x0ca5, 1, 0x80
local HEADER, CHECKSUM, ORIGIN, COUNTER, TAG, TERM = 10, 4, 16, 8, 16, 7
local MAX_TERMS, MAX_SPAN, MAX_BLOCK, JOIN_HOST = 64, 8192, 8192, 13
local DATA, REPAIR = 2, 10

local TYPES = {
    "Announce", "Data", "Erased", "Join", "Welcome", "Report", "Survey", "Inventory", "Close",
    "Repair", "Call",
}
local CLOCKS = { [0] = "wall", "slot", "blocks", "one-way" }
local CONTENTS = { [0] = "file", "stream", "pattern", "tree" }
local FIELDS = { [1] = "GF(2)", [2] = "GF(4)", [4] = "GF(16)", [8] = "GF(256)" }
local OPTIONS = { "manifest", "attributes", "signature", [16] = "blocks", [17] = "one-way" }
local OPTION_FIELDS = {
    { length = 8, { "manifest_size", 8 } },
    { length = 10, { "permissions", 2 }, { "mtime_ns", 8 } },
    { length = 96, { "signer", 32 }, { "signature", 64 } },
    [16] = { length = 6, { "block_size", 2 }, { "interval_ms", 2 }, { "spread_ms", 2 } },
    [17] = { length = 10, { "redundancy", 2 }, { "passed", 8 } },
}
local STATUSES = {
    [0] = "running", "preparing", "verified", "wrong digest", "cannot write", "file exists",
    "interrupted", "cut off",
}
local REASONS = {
    [0] = "confirmed", "ended", "aborted", "source failed", "silent", "deaf", "lagging", "stalled",
    "replaced", "full", "too late", "already served", "wrong number", [16] = "small window",
}

local f = {}
local function declare(kind, name, label, ...)
    f[name] = ProtoField[kind]("pacecast." .. name, label, ...)
end
declare("uint16", "magic", "Magic", base.HEX)
declare("uint8", "version", "Version")
declare("bool", "sealed", "Sealed", 8, nil, SEALED)
declare("uint8", "type", "Type", base.DEC, TYPES, 0x7f)
declare("uint16", "length", "Length")
declare("uint32", "transfer", "Transfer", base.HEX)
declare("uint32", "checksum", "Checksum", base.HEX)
declare("bytes", "origin", "Origin")
declare("uint64", "counter", "Counter")
declare("bytes", "ciphertext", "Ciphertext")
declare("bytes", "tag", "Authentication tag")
declare("uint64", "slot", "Slot")
declare("uint16", "lookback", "Lookback")
declare("uint16", "mode", "Mode")
declare("uint8", "terms", "Terms")
declare("string", "combination", "Combination")
declare("uint64", "packet", "Packet")
declare("uint8", "coefficient", "Coefficient")
declare("bytes", "payload", "Payload")
declare("uint8", "clock", "Clock", base.DEC, CLOCKS)
declare("uint8", "content", "Content", base.DEC, CONTENTS)
declare("uint8", "field_bits", "Field", base.DEC, FIELDS)
declare("bool", "final", "Final", 8, nil, 1)
declare("uint16", "packet_size", "Packet size")
declare("uint16", "report_ms", "Report interval (ms)")
declare("uint64", "size", "Size")
declare("uint64", "packets", "Packets")
declare("uint64", "spool", "Spool")
declare("bytes", "digest", "Digest")
declare("uint8", "name_length", "Name length")
declare("string", "name", "Name")
declare("uint8", "option", "Option", base.DEC, OPTIONS)
declare("uint8", "option_length", "Length")
declare("bytes", "option_value", "Value")
declare("uint64", "manifest_size", "Manifest size")
declare("uint16", "permissions", "Permissions", base.OCT)
declare("int64", "mtime_ns", "Modified (ns since 1970)")
declare("bytes", "signer", "Public key")
declare("bytes", "signature", "Signature")
declare("uint16", "block_size", "Block size")
declare("uint16", "interval_ms", "Interval (ms)")
declare("uint16", "spread_ms", "Spread (ms)")
declare("uint16", "redundancy", "Redundancy (thousandths, or 65535 for endless)")
declare("uint64", "passed", "Passed")
declare("uint64", "receiver", "Receiver", base.HEX)
declare("uint64", "identity", "Identity", base.HEX)
declare("uint32", "socket_buffer", "Socket buffer")
declare("uint64", "host", "Host", base.HEX)
declare("uint32", "age_ms", "Age (ms)")
declare("bool", "again", "Again", 8, nil, 1)
declare("bool", "blocks", "Can take block repair", 8, nil, 2)
declare("uint64", "token", "Token", base.HEX)
declare("uint16", "number", "Receiver number")
declare("uint8", "status", "Status", base.DEC, STATUSES)
declare("bool", "group_silent", "Group silent", 8, nil, 1)
declare("bool", "backlogged", "Backlogged", 8, nil, 2)
declare("uint16", "span", "Span")
declare("uint64", "written", "Written")
declare("uint64", "delivered", "Delivered")
declare("uint64", "decoded", "Decoded")
declare("uint64", "seen", "Seen")
declare("bytes", "bitmap", "Bitmap")
declare("bool", "ack", "Newest slot heard", 8, nil, 1)
declare("uint32", "window", "Window")
declare("uint16", "largest", "Longest announcement heard")
declare("uint8", "probes", "Announcements of that length")
declare("uint16", "hold", "Hold time (0.1 ms)")
declare("uint32", "heard", "Slots heard")
declare("uint32", "symbols", "Repair symbols kept")
declare("bool", "called", "Called", 8, nil, 2)
declare("uint8", "runs", "Runs")
declare("uint32", "run_blocks", "Blocks")
declare("uint16", "run_held", "Held of each")
declare("uint64", "first", "First packet")
declare("bool", "more", "More", 8, nil, 1)
declare("uint16", "count", "Count")
declare("uint16", "point", "Point")
declare("bytes", "symbol", "Symbol")
declare("uint8", "pacers", "Pacers")
declare("uint8", "others", "Others")
declare("uint8", "reason", "Reason", base.DEC, REASONS)
declare("uint16", "padding", "Padding")
declare("bytes", "extension", "Extension")
pacecast.fields = f

local malformed = ProtoExpert.new(
    "pacecast.malformed", "Malformed datagram", expert.group.MALFORMED, expert.severity.ERROR)
local snapped = ProtoExpert.new(
    "pacecast.snapped", "Captured only in part", expert.group.UNDECODED, expert.severity.NOTE)
pacecast.experts = { malformed, snapped }
pacecast.prefs.check_checksum = Pref.bool(
    "Check the CRC-32", true, "Turn this off to read large captures faster")

local band, bxor, rshift = bit.band, bit.bxor, bit.rshift
local CRC_TABLE = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do
        crc = bxor(rshift(crc, 1), band(crc, 1) == 1 and bit.tobit(0xedb88320) or 0)
    end
    CRC_TABLE[byte] = crc
end

local function crc32(text)
    local crc, byte = bit.tobit(-1), string.byte
    for index = 1, #text do
        crc = bxor(rshift(crc, 8), CRC_TABLE[band(bxor(crc, byte(text, index)), 0xff)])
    end
    return bit.bnot(crc)
end

-- Takes fields off a datagram, one after another. It raises a table for what is wrong with them,
-- so that a bug, which raises a string, is not mistaken for a bad packet.
local Cursor = {}
Cursor.__index = Cursor

local function check(condition, why)
    if not condition then error({ why = why }) end
    return condition
end

function Cursor:peek(size)
    check(size >= 0 and self.at + size <= self.stop, "cut short")
    if self.at + size > self.tvb:len() then error({ snapped = true }) end
    return self.tvb(self.at, size)
end

function Cursor:take(name, size, tree)
    local range = self:peek(size)
    local item = (tree or self.tree):add(f[name], range)
    self.at = self.at + size
    return range, item
end

function Cursor:uint(name, size, tree)
    return self:take(name, size, tree):uint()
end

function Cursor:big(name, size, tree)
    return self:take(name, size, tree):uint64()
end

function Cursor:code(name, names)
    return check(names[self:uint(name, 1)], "unknown " .. name)
end

function Cursor:bytes(name, size)
    if size ~= 0 then return self:take(name, size) end
end

function Cursor:name()
    local size = self:uint("name_length", 1)
    if size == 0 then return "" end
    local range = self:peek(size)
    local text = range:string(ENC_UTF_8):gsub("[\1-\31\127]", "?"):gsub("\194[\128-\159]", "?")
    self.tree:add(f.name, range, text)
    self.at = self.at + size
    return text
end

-- Returns the set of the names of the known ones.
function Cursor:options()
    local found, previous = {}, 0
    while self.at + 2 <= self.stop do
        local head = self:peek(2)
        local kind, length = head(0, 1):uint(), head(1, 1):uint()
        if kind <= previous or self.at + 2 + length > self.stop then break end
        local _, item = self:take("option", 1)
        self:take("option_length", 1, item)
        local layout = OPTION_FIELDS[kind]
        if layout and layout.length == length then
            found[OPTIONS[kind]] = true
            for _, part in ipairs(layout) do self:take(part[1], part[2], item) end
        elseif length > 0 then
            self:take("option_value", length, item)
        end
        previous = kind
    end
    return found
end

-- Returns the text for the info column.
function Cursor:holdings()
    local heard, symbols = self:uint("heard", 4), self:uint("symbols", 4)
    self.tree:add(f.called, (self:take("more", 1)))
    local runs, item = self:take("runs", 1)
    for _ = 1, runs:uint() do
        self:take("run_blocks", 4, item)
        self:take("run_held", 2, item)
    end
    return (", heard %.0f, keeps %.0f symbols"):format(heard, symbols)
end

-- Each reads one type's body, and returns the text of the info column.
local bodies = {}

function bodies.Announce(c)
    local clock, content = c:code("clock", CLOCKS), c:code("content", CONTENTS)
    c:code("field_bits", FIELDS)
    local final = c:uint("final", 1) % 2 == 1
    c:take("packet_size", 2)
    c:take("report_ms", 2)
    local slot = c:big("slot", 6)
    c:take("lookback", 2)
    c:take("size", 8)
    local packets = c:big("packets", 8)
    c:take("spool", 8)
    c:take("digest", 32)
    local name = c:name()
    local options = c:options()
    c.tree:add(f.padding, c.stop - c.at):set_generated()
    return ('announce %s%s "%s", %s, %s clock at slot %s%s'):format(
        options.signature and "signed " or "", content, name,
        final and tostring(packets) .. " packets" or "open-ended", clock, tostring(slot),
        options.blocks and clock == "wall" and ", block repair" or "")
end

function bodies.Data(c)
    local slot = c:big("slot", 6)
    c:take("lookback", 2)
    local mode = c:uint("mode", 2)
    local count, counted = c:take("terms", 1)
    check(slot > UInt64(0) and count:uint() <= MAX_TERMS, "bad slot or number of terms")
    local terms, previous = {}, nil
    for index = 1, count:uint() do
        local packet = c:big("packet", 6, counted)
        local coefficient = c:uint("coefficient", 1, counted)
        check(coefficient > 0 and packet > UInt64(0) and (not previous or packet < previous),
            "terms must be non-zero and newest first")
        terms[index] = (coefficient == 1 and "p" or ("%d*p"):format(coefficient)) .. tostring(packet)
        previous = packet
    end
    local combination = #terms > 0 and table.concat(terms, " + ") or "nothing"
    c.tree:add(f.combination, c.tvb(count:offset(), 1 + #terms * TERM), combination):set_generated()
    c.info = ("slot %s mode %d: %s"):format(tostring(slot), mode, combination)
    c:bytes("payload", c.stop - c.at)
    return c.info
end

function bodies.Erased(c)
    local slot = c:big("slot", 6)
    c:peek(2)
    c.at = c.at + 2
    return ("slot %s erased"):format(tostring(slot))
end

function bodies.Join(c)
    c:take("receiver", 8)
    c:take("identity", 8)
    c:take("socket_buffer", 4)
    local name = c:name()
    if c.stop - c.at >= JOIN_HOST then
        c:take("host", 8)
        c:take("age_ms", 4)
        c.tree:add(f.blocks, (c:take("again", 1)))
    end
    return "join from " .. name
end

function bodies.Welcome(c)
    c:take("receiver", 8)
    c:take("token", 8)
    return "welcome"
end

function bodies.Report(c)
    c:take("token", 8)
    local number, status = c:uint("number", 2), c:code("status", STATUSES)
    local flags = c:take("group_silent", 1)
    c.tree:add(f.backlogged, flags)
    local slot, span = c:big("slot", 6), c:uint("span", 2)
    local written, delivered = c:big("written", 8), c:big("delivered", 8)
    local decoded, seen = c:big("decoded", 8), c:big("seen", 8)
    check(span <= MAX_SPAN and UInt64(span) <= slot and written <= delivered
        and delivered <= decoded and decoded <= seen, "the counts contradict each other")
    local answer = ""
    if span > 0 then
        local bitmap, item = c:take("bitmap", math.ceil(span / 8))
        item:add(f.ack, bitmap(0, 1))
        answer = bitmap(0, 1):uint() % 2 == 1 and " ACK" or " NACK"
    end
    if band(flags:uint(), 4) ~= 0 then
        c:take("window", 4)
        c:take("largest", 2)
        c:take("probes", 1)
    end
    if band(flags:uint(), 8) ~= 0 then
        c:take("hold", 2)
    end
    local holdings = band(flags:uint(), 16) ~= 0 and c:holdings() or ""
    return ("report%s: slot %s%s, delivered %s%s%s"):format(
        number > 0 and (" rx%d"):format(number) or "", tostring(slot), answer, tostring(delivered),
        holdings, status == "running" and "" or ", " .. status)
end

function bodies.Survey(c)
    c:take("receiver", 8)
    return "survey from p" .. tostring(c:big("first", 8))
end

function bodies.Inventory(c)
    c:take("token", 8)
    local first = c:big("first", 8)
    c:take("more", 1)
    local count = c:uint("count", 2)
    c:bytes("bitmap", math.ceil(count / 8))
    return ("inventory of %d packets from p%s"):format(count, tostring(first))
end

function bodies.Close(c)
    local everyone = c:big("receiver", 8) == UInt64(0)
    return (everyone and "close all: " or "close: ") .. c:code("reason", REASONS)
end

function bodies.Repair(c)
    local slot, count = c:big("slot", 6), c:uint("count", 2)
    local first, point = c:big("first", 6), c:uint("point", 2)
    check(slot > UInt64(0) and first > UInt64(0) and count > 0 and count <= MAX_BLOCK
        and point >= MAX_BLOCK, "bad slot, block or point")
    c.info = ("slot %s repair: p%s-p%s at point %d"):format(
        tostring(slot), tostring(first), tostring(first + UInt64(count - 1)), point)
    c:bytes("symbol", c.stop - c.at)
    return c.info
end

function bodies.Call(c)
    local slot = c:big("slot", 6)
    local pacers, pacers_item = c:take("pacers", 1)
    local others, others_item = c:take("others", 1)
    for _ = 1, pacers:uint() do c:take("receiver", 8, pacers_item) end
    for _ = 1, others:uint() do c:take("receiver", 8, others_item) end
    return ("call at slot %s: pacers %d, others %d"):format(
        tostring(slot), pacers:uint(), others:uint())
end

local function read_sealed(c, kind)
    if kind ~= DATA and kind ~= REPAIR then c:take("origin", ORIGIN) end
    c:take("counter", COUNTER)
    c:bytes("ciphertext", c.stop - c.at - TAG)
    c:take("tag", TAG)
    return "sealed " .. TYPES[kind]:lower()
end

local function read_datagram(c)
    local start = c.at
    check(c:uint("magic", 2) == MAGIC, "not Pacecast")
    check(c:uint("version", 1) == VERSION, "unknown version")
    c.tree:add(f.sealed, c:peek(1))
    local type_byte = c:uint("type", 1)
    local length = c:uint("length", 2)
    c:take("transfer", 4)
    check(length >= HEADER and start + length <= c.stop, "wrong length")
    c.stop, c.next = start + length, start + length
    c.tree:set_len(math.min(length, c.tvb:len() - start))
    local kind = type_byte % SEALED
    check(TYPES[kind], "unknown type")
    if type_byte >= SEALED then return read_sealed(c, kind) end
    c.stop = c.stop - CHECKSUM
    c.info = bodies[TYPES[kind]](c)
    c:bytes("extension", c.stop - c.at)
    c.stop = c.next
    local checksum = c:peek(CHECKSUM)
    c.tree:add_le(f.checksum, checksum)
    if pacecast.prefs.check_checksum then
        local covered = c.tvb:raw(start, length - CHECKSUM)
        check(crc32(covered) == bit.tobit(checksum:le_int()), "wrong checksum")
    end
    return c.info
end

function pacecast.dissector(tvb, pinfo, root)
    local infos, at = {}, 0
    -- With segmentation offload, one captured UDP packet holds several datagrams.
    while at and at < tvb:len() do
        local tree = root:add(pacecast, tvb(at))
        local c = setmetatable({ tvb = tvb, tree = tree, at = at, stop = tvb:reported_len() }, Cursor)
        local ok, result = pcall(read_datagram, c)
        if not ok then
            if type(result) ~= "table" then error(result, 0) end
            tree:add_proto_expert_info(result.snapped and snapped or malformed, result.why or "")
            local flag = result.snapped and "[captured in part]" or "[malformed: " .. result.why .. "]"
            result = c.info and c.info .. " " .. flag or flag
        end
        tree:append_text(", " .. result)
        infos[#infos + 1] = result
        at = c.next
    end
    pinfo.cols.protocol = "Pacecast"
    pinfo.cols.info = table.concat(infos, "; ")
    return tvb:len()
end

local function heuristic(tvb, pinfo, root)
    if tvb:len() < HEADER or tvb(0, 2):uint() ~= MAGIC then return false end
    -- Either is enough, so that a datagram in which the other is wrong gets flagged.
    if tvb(2, 1):uint() ~= VERSION and tvb(4, 2):uint() ~= tvb:reported_len() then return false end
    pacecast.dissector(tvb, pinfo, root)
    pinfo.conversation = pacecast -- or another heuristic may take later datagrams for its own
    return true
end

pacecast:register_heuristic("udp", heuristic)
DissectorTable.get("udp.port"):add_for_decode_as(pacecast)
