-- A Wireshark dissector for ibfgw's shim, in the files that 'ibfgw capture' writes:
--
--   tshark -X lua_script:ibfgw.lua -r berlin.pcapng
--
-- The shim (IP protocol 254) sits between a packet's own IP header and its payload.
-- ibfproto/shim.go has the layout.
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

local ibfgw = Proto("ibfgw", "ibfgw in-packet Bloom filter shim")

local fields = {
	version = ProtoField.uint8("ibfgw.version", "Version", base.DEC, nil, 0xf0),
	flags = ProtoField.uint8("ibfgw.flags", "Flags", base.HEX, nil, 0x0f),
	reserved = ProtoField.uint8("ibfgw.flags.reserved", "Reserved", base.DEC, nil, 0x08),
	numbered = ProtoField.bool("ibfgw.flags.numbered", "Has a number", 8, nil, 0x04),
	deletable = ProtoField.bool("ibfgw.flags.deletable", "Hops delete what they use", 8, nil, 0x02),
	has_trail = ProtoField.bool("ibfgw.flags.trail", "Has a trail", 8, nil, 0x01),
	next_protocol = ProtoField.uint8("ibfgw.next_protocol", "Next protocol", base.DEC,
		{ [1] = "ICMP", [6] = "TCP", [17] = "UDP", [44] = "IPv6 fragment", [58] = "ICMPv6" }),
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

-- add_shim returns the shim's length and its next protocol, or nothing if it cannot be read.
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
		item:add(fields.series, number:range(0, 3))
		item:add(fields.layout, number:range(3, 1))
		item:add(fields.second, number:range(3, 1))
		item:add(fields.count, number:range(4, 4))
	end
	item:add(fields.length, tvb(0, length), length):set_generated()
	return length, tvb(1, 1):uint()
end

-- Wireshark marks a malformed payload by itself, and then raises a Lua error too, which would blame
-- this script. So other dissectors are called through pcall.
local ip_protocols = DissectorTable.get("ip.proto")

function ibfgw.dissector(tvb, pinfo, tree)
	local length, next_protocol = add_shim(tvb, pinfo, tree)
	if length and length < tvb:len() then
		pcall(ip_protocols.try, ip_protocols, next_protocol, tvb(length):tvb(), pinfo, tree)
	end
	return tvb:len()
end

ip_protocols:add(PROTOCOL, ibfgw)

-- Fragments, which have to be caught before the IP layer sees them

-- header_to_restore returns the length of the IP header, if IP must see the packet without its shim.
local function header_to_restore(tvb)
	if tvb:len() <= IPV4_HEADER_LEN then
		return nil
	end
	local version = tvb(0, 1):bitfield(0, 4)
	if version == 4 and tvb(9, 1):uint() == PROTOCOL then
		local length, more_and_offset = 4 * tvb(0, 1):bitfield(4, 4), tvb(6, 2):bitfield(2, 14)
		return more_and_offset ~= 0 and length >= IPV4_HEADER_LEN and length < tvb:len() and length
	elseif version == 6 and tvb:len() > IPV6_HEADER_LEN + 1 and tvb(6, 1):uint() == PROTOCOL then
		return IPV6_EXTENSIONS[tvb(IPV6_HEADER_LEN + 1, 1):uint()] and IPV6_HEADER_LEN
	end
end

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

function link.dissector(tvb, pinfo, tree)
	local header_len = header_to_restore(tvb)
	local packet = tvb
	if header_len then
		local shim_len, next_protocol = add_shim(tvb(header_len):tvb(), pinfo, tree)
		packet = shim_len and strip(tvb, header_len, shim_len, next_protocol):tvb("Without the shim")
	end
	if packet then
		pcall(raw_ip.call, raw_ip, packet, pinfo, tree)
	end
	return tvb:len()
end

link_types:add(wtap_encaps.RAW_IP, link)
