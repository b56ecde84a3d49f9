-- A Wireshark dissector for ibfgw's shim, in the files that 'ibfgw capture' writes:
--
--   tshark -X lua_script:ibfgw.lua -r berlin.pcapng
--
-- The shim (IP protocol 254) sits between a packet's own IP header and its payload.
-- docs/protocol.md has its layout, and those of sealed packets and of a detour's envelopes.
--
-- Each fragment of a datagram has a shim of its own, which the fragment offsets do not count.
-- Wireshark's IP layer would join the shims into the payload. So for a fragment, this shows the
-- shim first, and then the packet as it was without it, which Wireshark reassembles as usual.

local PROTOCOL, VERSION = 254, 1
local FIXED_LEN, SHAPE_LEN, WORD_LEN, NUMBER_LEN, MIN_K = 16, 2, 4, 8, 3
local ROUTE_SHAPE, CREDENTIAL_SHAPE = 12, 14
local IPV4_HEADER_LEN, IPV6_HEADER_LEN = 20, 40
-- Hop-by-hop, routing, fragment and destination headers. Only the IPv6 dissector can follow them.
local IPV6_EXTENSIONS = { [0] = true, [43] = true, [44] = true, [60] = true }
local IPV6_FRAGMENT, IPV6_FRAGMENT_LEN = 44, 8
local WITH_PORTS = { [6] = true, [17] = true, [33] = true, [132] = true, [136] = true }
local PORTS_LEN, SEAL_LEN, TAG_LEN, DATAGRAM_HEADER_LEN = 4, 13, 16, 16
local ENVELOPE = 253
local ENVELOPE_KINDS = { ff020000000000000000000000001bf0 = "data", ff020000000000000000000000001bf1 = "probe" }

local ibfgw = Proto("ibfgw", "ibfgw in-packet Bloom filter shim")

local fields = {
	version = ProtoField.uint8("ibfgw.version", "Version", base.DEC, nil, 0xf0),
	flags = ProtoField.uint8("ibfgw.flags", "Flags", base.HEX, nil, 0x0f),
	reserved = ProtoField.uint8("ibfgw.flags.reserved", "Reserved", base.DEC, nil, 0x08),
	numbered = ProtoField.bool("ibfgw.flags.numbered", "Has a number", 8, nil, 0x04),
	deletable = ProtoField.bool("ibfgw.flags.deletable", "Hops delete what they use", 8, nil, 0x02),
	has_trail = ProtoField.bool("ibfgw.flags.trail", "Has a trail", 8, nil, 0x01),
	next_protocol = ProtoField.uint8("ibfgw.next_protocol", "Next protocol", base.DEC,
		{ [1] = "ICMP", [6] = "TCP", [17] = "UDP", [44] = "IPv6 fragment", [58] = "ICMPv6", [ENVELOPE] = "Envelope" }),
	hop_limit = ProtoField.uint8("ibfgw.hop_limit", "Hop limit"),
	flow_tag = ProtoField.uint8("ibfgw.flow_tag", "Flow tag", base.HEX),
	origin = ProtoField.ether("ibfgw.origin", "Origin", "The gateway's id in 'ibfgw status --json'"),
	generation = ProtoField.uint16("ibfgw.generation", "Key generation (low bits)", base.DEC, nil, 0xf000),
	period = ProtoField.uint16("ibfgw.period", "Key period (low bits)", base.DEC, nil, 0x0fff),
	series = ProtoField.uint24("ibfgw.number.series", "Series"),
	layout = ProtoField.uint8("ibfgw.number.layout", "Layout of the trees", base.DEC, nil, 0xfe),
	second = ProtoField.bool("ibfgw.number.second", "On the second tree", 8, nil, 0x01),
	count = ProtoField.uint32("ibfgw.number.count", "Count"),
	length = ProtoField.uint16("ibfgw.length", "Shim length"),
	regions = ProtoField.bytes("ibfgw.route.regions", "Region map"),

	sealed = ProtoField.none("ibfgw.sealed", "Sealed from end to end"),
	source_port = ProtoField.uint16("ibfgw.sealed.srcport", "Source port"),
	destination_port = ProtoField.uint16("ibfgw.sealed.dstport", "Destination port"),
	serial = ProtoField.uint32("ibfgw.sealed.serial", "Key's serial"),
	lane = ProtoField.uint8("ibfgw.sealed.lane", "Lane"),
	sealed_count = ProtoField.uint64("ibfgw.sealed.count", "Count"),
	ttl = ProtoField.uint8("ibfgw.sealed.ttl", "Original TTL"),

	detour = ProtoField.string("ibfgw.detour", "A link's datagram on a detour"),
	session = ProtoField.uint32("ibfgw.detour.session", "Session ID", base.HEX),
	key = ProtoField.uint32("ibfgw.detour.key", "Key number"),
	space = ProtoField.uint8("ibfgw.detour.space", "Space", base.DEC,
		{ [0] = "Probes", [1] = "Data that is not repaired, reports and markers", [2] = "Data that can be resent" }, 0xc0),
	dscp = ProtoField.uint8("ibfgw.detour.dscp", "DSCP", base.DEC, nil, 0x3f),
	trial = ProtoField.bool("ibfgw.detour.trial", "Its loss is not counted", 8, nil, 0x01),
	detour_count = ProtoField.uint64("ibfgw.detour.count", "Count"),

	encrypted = ProtoField.bytes("ibfgw.encrypted", "Encrypted"),
	tag = ProtoField.bytes("ibfgw.tag", "Authentication tag"),
}
for name, title in pairs({ route = "Route filter", credential = "Credential filter", trail = "Trail" }) do
	local prefix = "ibfgw." .. name
	fields[name] = ProtoField.bytes(prefix, title)
	fields[name .. ".bits"] = ProtoField.uint16(prefix .. ".bits", "Size in bits")
	fields[name .. ".k"] = ProtoField.uint8(prefix .. ".k", "Bits for each element (k)")
	fields[name .. ".candidate"] = ProtoField.uint8(prefix .. ".candidate", "Candidate", base.DEC, nil, 0x3f)
	fields[name .. ".fill"] = ProtoField.double(prefix .. ".fill", "Fill")
end
ibfgw.fields = fields

local malformed = ProtoExpert.new("ibfgw.malformed", "Malformed shim", expert.group.MALFORMED, expert.severity.ERROR)
local unknown_version = ProtoExpert.new("ibfgw.unknown_version", "Unknown shim version or flags",
	expert.group.UNDECODED, expert.severity.WARN)
ibfgw.experts = { malformed, unknown_version }

-- The shim

-- locate returns where each filter is, and the shim's length; or nil and what is wrong.
local function locate(tvb)
	if tvb:len() < FIXED_LEN then
		return nil, "it ends within its fixed part"
	end
	local filters = { { name = "route", shape = ROUTE_SHAPE }, { name = "credential", shape = CREDENTIAL_SHAPE } }
	if tvb(0, 1):bitfield(7) == 1 then
		filters[3] = { name = "trail" }
	end
	local offset = FIXED_LEN
	for _, filter in ipairs(filters) do
		if not filter.shape then
			filter.shape, offset = offset, offset + SHAPE_LEN
			if tvb:len() < offset then
				return nil, "it ends before its trail"
			end
		end
		filter.offset, filter.length = offset, WORD_LEN * tvb(filter.shape, 1):uint()
		offset = offset + filter.length
		if filter.length == 0 then
			return nil, "its " .. filter.name .. " filter is empty"
		elseif tvb:len() < offset then
			return nil, "it ends within its " .. filter.name .. " filter"
		end
	end
	if tvb(0, 1):bitfield(5) == 1 then
		offset = offset + NUMBER_LEN
		if tvb:len() < offset then
			return nil, "it ends within its number"
		end
	end
	return filters, offset
end

-- fill_of uses arithmetic alone, as Wireshark's versions of Lua share no bit operators.
local function fill_of(bytes, bits)
	local ones = 0
	for position = 0, bits - 1 do
		local byte = bytes:get_index(math.floor(position / 8))
		ones = ones + math.floor(byte / 2 ^ (7 - position % 8)) % 2
	end
	return ones / bits
end

local function add_filter(tree, tvb, filter, deletable)
	local name, range, bits = filter.name, tvb(filter.offset, filter.length), 8 * filter.length
	local choice = tvb(filter.shape + 1, 1)
	local k = MIN_K + choice:bitfield(0, 2)
	-- The last eighth of a deletable filter maps its regions, and a hop's density check leaves it out.
	local regions = deletable and filter.length or 0
	local fill = fill_of(range:bytes(), bits - regions)

	local item = tree:add(fields[name], range)
	item:append_text(string.format(" (%d bits, k %d, %.0f%% full)", bits, k, 100 * fill))
	item:add(fields[name .. ".bits"], tvb(filter.shape, 1), bits)
	item:add(fields[name .. ".k"], choice, k)
	item:add(fields[name .. ".candidate"], choice)
	item:add(fields[name .. ".fill"], range, fill):set_generated()
	if deletable then
		local length = math.ceil(regions / 8)
		item:add(fields.regions, range:range(filter.length - length)):append_text(" (the last " .. regions .. " bits)")
	end
end

local function refuse(item, pinfo, problem, text)
	item:add_proto_expert_info(problem, text)
	pinfo.cols.info = text
end

-- add_shim returns the shim's length, its next protocol and its item, or nothing if it cannot be read.
local function add_shim(tvb, pinfo, tree)
	pinfo.cols.protocol = "IBFGW"
	local item = tree:add(ibfgw, tvb())
	if tvb:len() > 0 then
		local first = tvb(0, 1)
		item:add(fields.version, first)
		if first:bitfield(0, 4) ~= VERSION then
			return refuse(item, pinfo, unknown_version, "Unknown shim version " .. first:bitfield(0, 4))
		end
		local flags = item:add(fields.flags, first)
		for _, name in ipairs({ "reserved", "numbered", "deletable", "has_trail" }) do
			flags:add(fields[name], first)
		end
		if first:bitfield(4) ~= 0 then
			return refuse(item, pinfo, unknown_version, "Unknown shim flags")
		end
	end
	local filters, length = locate(tvb)
	if not filters then
		return refuse(item, pinfo, malformed, "Malformed shim: " .. length)
	end

	item:set_len(length)
	item:append_text(", origin " .. tvb(4, 6):bytes():tohex(true, ":"))
	item:add(fields.next_protocol, tvb(1, 1))
	item:add(fields.hop_limit, tvb(2, 1))
	item:add(fields.flow_tag, tvb(3, 1))
	item:add(fields.origin, tvb(4, 6))
	item:add(fields.generation, tvb(10, 2))
	item:add(fields.period, tvb(10, 2))
	for _, filter in ipairs(filters) do
		add_filter(item, tvb, filter, filter.name == "route" and tvb(0, 1):bitfield(6) == 1)
	end
	if tvb(0, 1):bitfield(5) == 1 then
		local number = tvb(length - NUMBER_LEN, NUMBER_LEN)
		item:append_text(", protected, on the " .. (number:bitfield(31) == 1 and "second" or "first") .. " tree")
		item:add(fields.series, number:range(0, 3))
		item:add(fields.layout, number:range(3, 1))
		item:add(fields.second, number:range(3, 1))
		item:add(fields.count, number:range(4, 4))
	end
	item:add(fields.length, tvb(0, length), length):set_generated()
	return length, tvb(1, 1):uint(), item
end

-- What follows the shim, where that is ours and encrypted

local function add_encrypted(item, tvb, offset)
	local length = tvb:len() - offset - TAG_LEN
	if length > 0 then
		item:add(fields.encrypted, tvb(offset, length))
	end
	item:add(fields.tag, tvb(offset + length, TAG_LEN))
end

-- find_seal returns where the seal begins, and whether ports precede it; or nothing if there is none.
local function find_seal(ip, tvb, protocol)
	local offset, continues = 0, ip.continues
	while ip.version == 6 and IPV6_EXTENSIONS[protocol] do
		if tvb:len() < offset + IPV6_FRAGMENT_LEN then
			return nil
		end
		local header, is_fragment = tvb(offset, IPV6_FRAGMENT_LEN), protocol == IPV6_FRAGMENT
		protocol = header:bitfield(0, 8)
		if is_fragment then
			offset, continues = offset + IPV6_FRAGMENT_LEN, header:bitfield(16, 13) ~= 0
			break
		end
		offset = offset + 8 * (1 + header:bitfield(8, 8))
	end
	local has_ports = WITH_PORTS[protocol] and not continues
	offset = offset + (has_ports and PORTS_LEN or 0)
	if tvb:len() >= offset + SEAL_LEN + TAG_LEN and tvb(offset, 2):uint() == 0 then
		return offset, has_ports
	end
end

local function add_sealed(tvb, pinfo, tree, offset, has_ports)
	local item, ports = tree:add(fields.sealed, tvb()), ""
	if has_ports then
		local source, destination = tvb(offset - PORTS_LEN, 2), tvb(offset - 2, 2)
		item:add(fields.source_port, source)
		item:add(fields.destination_port, destination)
		ports = string.format(" %d → %d", source:uint(), destination:uint())
	end
	item:add(fields.serial, tvb(offset + 2, 4))
	item:add(fields.lane, tvb(offset + 6, 1))
	item:add(fields.sealed_count, tvb(offset + 7, 5))
	item:add(fields.ttl, tvb(offset + 12, 1))
	add_encrypted(item, tvb, offset + SEAL_LEN)
	pinfo.cols.info = "Sealed" .. ports .. ", count " .. tostring(tvb(offset + 7, 5):uint64())
end

-- The datagram's type is inside its encryption, and only its counter's space hints at it.
local function add_detoured(tvb, pinfo, tree, kind)
	local item, space = tree:add(fields.detour, tvb(), kind), tvb(8, 1)
	item:add(fields.session, tvb(0, 4))
	item:add(fields.key, tvb(4, 4))
	item:add(fields.space, space)
	item:add(space:bitfield(0, 2) == 0 and fields.trial or fields.dscp, space)
	item:add(fields.detour_count, tvb(9, 7))
	add_encrypted(item, tvb, DATAGRAM_HEADER_LEN)
	pinfo.cols.info = "Detour: " .. kind .. ", count " .. tostring(tvb(9, 7):uint64())
end

-- add_ours reports whether the bytes after a shim are a sealed packet or an envelope's content.
local function add_ours(ip, tvb, protocol, pinfo, tree)
	if protocol == ENVELOPE and ip.envelope and tvb:len() >= DATAGRAM_HEADER_LEN + TAG_LEN then
		add_detoured(tvb, pinfo, tree, ip.envelope)
		return true
	end
	local offset, has_ports = find_seal(ip, tvb, protocol)
	if ip.ttl == 0 and offset then
		add_sealed(tvb, pinfo, tree, offset, has_ports)
		return true
	end
	return false
end

-- Whole packets, which the IP layer hands on

-- read_ip returns what we need of an IP header that a shim follows.
local function read_ip(tvb)
	if tvb:len() <= IPV4_HEADER_LEN then
		return nil
	end
	local version, length = tvb(0, 1):bitfield(0, 4), 4 * tvb(0, 1):bitfield(4, 4)
	if version == 4 and tvb(9, 1):uint() == PROTOCOL and length >= IPV4_HEADER_LEN and length < tvb:len() then
		return {
			version = 4, length = length, ttl = tvb(8, 1):uint(), source = tvb(12, 4):ipv4(), destination = tvb(16, 4):ipv4(),
			must_restore = tvb(6, 2):bitfield(2, 14) ~= 0, continues = tvb(6, 2):bitfield(3, 13) ~= 0,
		}
	elseif version == 6 and tvb:len() > IPV6_HEADER_LEN + 1 and tvb(6, 1):uint() == PROTOCOL then
		return {
			version = 6, length = IPV6_HEADER_LEN, ttl = tvb(7, 1):uint(), source = tvb(8, 16):ipv6(), destination = tvb(24, 16):ipv6(),
			must_restore = IPV6_EXTENSIONS[tvb(IPV6_HEADER_LEN + 1, 1):uint()], envelope = ENVELOPE_KINDS[tvb(24, 16):bytes():tohex(true)],
		}
	end
end

-- The IP header of the packet at hand. The link's dissector sees it, and the shim's does not.
local current_ip

-- Wireshark marks a malformed payload by itself, and then raises a Lua error too, which would blame
-- this script. So other dissectors are called through pcall.
local ip_protocols = DissectorTable.get("ip.proto")

function ibfgw.dissector(tvb, pinfo, tree)
	local ip = current_ip
	current_ip = nil -- it is not that of a packet inside this one
	local length, next_protocol, item = add_shim(tvb, pinfo, tree)
	if length and length < tvb:len() then
		local payload = tvb(length):tvb()
		if not (ip and add_ours(ip, payload, next_protocol, pinfo, item)) then
			pcall(ip_protocols.try, ip_protocols, next_protocol, payload, pinfo, tree)
		end
	end
	return tvb:len()
end

ip_protocols:add(PROTOCOL, ibfgw)

-- Fragments, which have to be caught before the IP layer sees them

local function put_uint16(bytes, offset, value)
	bytes:set_index(offset, math.floor(value / 256) % 256)
	bytes:set_index(offset + 1, value % 256)
end

-- strip does what ibfproto.Strip does.
local function strip(tvb, header_len, shim_len, next_protocol)
	local packet = tvb:bytes(0, header_len)
	if header_len + shim_len < tvb:len() then
		packet:append(tvb:bytes(header_len + shim_len))
	end
	if tvb(0, 1):bitfield(0, 4) == 6 then
		packet:set_index(6, next_protocol)
		put_uint16(packet, 4, tvb(4, 2):uint() - shim_len)
		return packet
	end
	packet:set_index(9, next_protocol)
	put_uint16(packet, 2, tvb(2, 2):uint() - shim_len)
	put_uint16(packet, 10, 0)
	local sum = 0
	for offset = 0, header_len - 2, 2 do
		sum = sum + 256 * packet:get_index(offset) + packet:get_index(offset + 1)
	end
	put_uint16(packet, 10, -sum % 0xffff) -- the complement of the ones' complement sum
	return packet
end

local link_types = DissectorTable.get("wtap_encap")
local raw_ip = link_types:get_dissector(wtap_encaps.RAW_IP)
local link = Proto("ibfgw_link", "ibfgw link (finds the shims in IP fragments)")

local function add_fragment(ip, tvb, pinfo, tree)
	local shim_len, next_protocol, item = add_shim(tvb(ip.length):tvb(), pinfo, tree)
	if not shim_len then
		return
	end
	local offset = ip.length + shim_len
	-- Each fragment is sealed by itself, so there is nothing for IP to join.
	if offset < tvb:len() and add_ours(ip, tvb(offset):tvb(), next_protocol, pinfo, item) then
		pinfo.src, pinfo.dst = ip.source, ip.destination
	else
		pcall(raw_ip.call, raw_ip, strip(tvb, ip.length, shim_len, next_protocol):tvb("Without the shim"), pinfo, tree)
	end
end

function link.dissector(tvb, pinfo, tree)
	local ip = read_ip(tvb)
	if ip and ip.must_restore then
		add_fragment(ip, tvb, pinfo, tree)
	else
		current_ip = ip
		pcall(raw_ip.call, raw_ip, tvb, pinfo, tree)
		current_ip = nil
	end
	return tvb:len()
end

link_types:add(wtap_encaps.RAW_IP, link)
