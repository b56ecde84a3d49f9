package gateway

import (
	"net/netip"
	"time"
)

// MaxListed is how many groups and how many flows a Status lists. It counts them all.
const MaxListed = 1000

// Status is a snapshot of a gateway. Its JSON form is what 'ibfgw status --json' prints.
type Status struct {
	Certificate
	Software
	Mode    Mode           `json:"mode"`
	Device  string         `json:"device,omitempty"`
	Listen  netip.AddrPort `json:"listen"`
	Started time.Time      `json:"started"`
	// Ready is true if a link is up, or if there is nobody to link with.
	Ready         bool   `json:"ready"`
	KeyGeneration uint32 `json:"key_generation"`

	Links      []LinkStatus      `json:"links"`
	LostLinks  []LostLink        `json:"lost_links"`
	Gateways   []NodeStatus      `json:"gateways"` // ourselves too
	LANs       []LANStatus       `json:"lans"`
	Upstreams  []LANStatus       `json:"upstreams"`
	Broadcast  []BroadcastStatus `json:"broadcast"`
	Groups     []GroupStatus     `json:"groups"`
	GroupCount int               `json:"group_count"`
	Flows      []FlowStatus      `json:"flows"` // that start here, the latest first
	FlowCount  int               `json:"flow_count"`

	// NotCarried lists what our site uses and the config leaves out. That is often as intended, so it is no Problem.
	NotCarried []NotCarried `json:"not_carried"`

	Revocations []RevocationStatus `json:"revocations"`

	Drops    map[string]uint64 `json:"drops"` // every reason, zeros too
	Problems []Problem         `json:"problems"`
}

// Certificate describes a gateway's certificate.
type Certificate struct {
	Name           string         `json:"name"`
	ID             string         `json:"id"` // as in shims
	Addresses      []netip.Prefix `json:"addresses"`
	Networks       []netip.Prefix `json:"networks"`
	Grants         []netip.Prefix `json:"grants"` // the sources whose multicast it may relay
	Fingerprint    string         `json:"fingerprint"`
	KeyFingerprint string         `json:"key_fingerprint"`
	Expires        time.Time      `json:"expires"`
}

// RevocationStatus describes a revocation list that is in force, from our config or from another gateway.
type RevocationStatus struct {
	Issuer  string    `json:"issuer"`
	Number  string    `json:"number"`
	Issued  time.Time `json:"issued"`
	Revoked int       `json:"revoked"`
}

// Software says what a gateway runs. The first release says nothing, so both fields are empty for it.
type Software struct {
	Version string `json:"version"`
	// Capabilities are what it can do as a hop or a member, beyond the first release.
	Capabilities []string `json:"capabilities"`
}

// LinkStatus describes a link, or a configured peer that has not answered.
type LinkStatus struct {
	Name    string `json:"name"` // empty while dialling
	Address string `json:"address"`
	Version string `json:"version"` // empty for the first release
	// State is "up", "dialling", "probing" or "udp_blocked".
	State string    `json:"state"`
	Error string    `json:"error,omitempty"`
	Since time.Time `json:"since,omitzero"`

	// Carrier is what our datagrams ride on while the link is up: "udp", "detour" or "tcp".
	Carrier string `json:"carrier"`
	// Damped is true while the link costs more for having gone down too often.
	Damped bool `json:"damped"`
	// Renewing is true while a session that is to be replaced, as for its certificate, is still open.
	Renewing bool `json:"renewing,omitempty"`

	Cost            int     `json:"cost"`
	Sessions        int     `json:"sessions"` // more than one only for a moment
	RoundTripMS     float64 `json:"rtt_ms"`
	PathMTU         int     `json:"path_mtu"`
	ClockSkewMS     int64   `json:"clock_skew_ms"` // its clock less ours
	KeyUpdates      uint32  `json:"key_updates"`
	SentPackets     uint64  `json:"sent_packets"`
	SentBytes       uint64  `json:"sent_bytes"`
	ReceivedPackets uint64  `json:"received_packets"`
	ReceivedBytes   uint64  `json:"received_bytes"`

	// RepairMS is the deadline that both ends allow, and Rate the link's limit in bits a second. Zero is none.
	RepairMS int64  `json:"repair_ms"`
	Rate     uint64 `json:"rate"`
	// These are shares from 0 to 1 over the last ten seconds: of all datagrams, and after repair of
	// multicast. A link with the first release has none.
	SentLoss                float64 `json:"sent_loss"`
	SentLossAfterRepair     float64 `json:"sent_loss_after_repair"`
	ReceivedLoss            float64 `json:"received_loss"`
	ReceivedLossAfterRepair float64 `json:"received_loss_after_repair"`
	Resends                 uint64  `json:"resends"`
	QueueDelayMS            float64 `json:"queue_delay_ms"`
	QueueDrops              uint64  `json:"queue_drops"`
}

// LostLink is a link that was up, and is down. It is listed while we dial that neighbour, or else for a day,
// unless either end has taken the other out of its config.
type LostLink struct {
	Name   string    `json:"name"`
	Since  time.Time `json:"since"`
	Reason string    `json:"reason"`
}

// NodeStatus describes a gateway that is connected to us.
type NodeStatus struct {
	Certificate
	Software
	Via        string         `json:"via,omitempty"` // our first hop; empty if policy leaves no path
	Cost       uint64         `json:"cost"`
	Hops       int            `json:"hops"`
	Transit    bool           `json:"transit"`
	Neighbours map[string]int `json:"neighbours"` // with the cost of the link to each
}

// LANStatus describes an interface from the config's lan or upstream.
type LANStatus struct {
	Name      string       `json:"name"`
	Up        bool         `json:"up"`
	Forwarder string       `json:"forwarder,omitempty"` // the gateway that serves it
	Queriers  []netip.Addr `json:"queriers"`
	Routers   []netip.Addr `json:"routers"` // that send PIM hellos
	Joined    int          `json:"joined"`  // the groups that we join there, since others want them
}

// BroadcastStatus says which sites list a UDP port in broadcast.
type BroadcastStatus struct {
	Port     uint16   `json:"port"`
	Gateways []string `json:"gateways"`
}

// NotCarried is a group, or else the port of a broadcast, that a host at our site has used in the last five minutes.
type NotCarried struct {
	Group     netip.Addr `json:"group,omitzero"`
	Port      uint16     `json:"port,omitempty"`
	Joined    bool       `json:"joined"` // and not sent to
	Interface string     `json:"interface"`
	Host      netip.Addr `json:"host"` // the last one
	Seen      time.Time  `json:"seen"`
	// Chatter is true for what the hosts of any LAN do unasked, such as mDNS.
	Chatter bool   `json:"chatter"`
	Message string `json:"message"` // the cause and the cure
}

// GroupStatus says which sites want a group.
type GroupStatus struct {
	Group   netip.Addr     `json:"group"`
	Members []MemberStatus `json:"members"`
	// LeftOutBy names the gateways whose stream's to would keep it from our site, if that has joined.
	LeftOutBy []string `json:"left_out_by,omitempty"`
}

// MemberStatus is one site's interest. With neither list, it wants every source.
type MemberStatus struct {
	Gateway string       `json:"gateway"`
	Include []netip.Addr `json:"include,omitempty"`
	Exclude []netip.Addr `json:"exclude,omitempty"`
}

// FlowID is a 5-tuple. Fragments, and protocols with no ports, have port 0.
type FlowID struct {
	Source      netip.AddrPort `json:"source"`
	Destination netip.AddrPort `json:"destination"`
	Protocol    uint8          `json:"protocol"`
}

// FlowStatus describes a flow that starts here.
type FlowStatus struct {
	FlowID
	Packets  uint64       `json:"packets"`
	Bytes    uint64       `json:"bytes"`
	LastUsed time.Time    `json:"last_used"`
	Tree     []Branch     `json:"tree"`  // empty if nobody wants the flow
	Shims    []ShimStatus `json:"shims"` // several if the tree is split, or the flow is protected
	Sealed   bool         `json:"sealed"`
	Error    string       `json:"error,omitempty"`

	// A protected flow has a second tree, to the members that have a second path. Its plain tree
	// serves those that are, or lie behind, gateways of a release without protect.
	SecondTree []Branch `json:"second_tree,omitempty"`
	PlainTree  []Branch `json:"plain_tree,omitempty"`
}

// Branch is one link of a delivery tree.
type Branch struct {
	From    string `json:"from"`
	To      string `json:"to"`
	Deliver bool   `json:"deliver"` // To has receivers
}

// ShimStatus describes a shim as it leaves the origin.
type ShimStatus struct {
	Bytes      int          `json:"bytes"`
	Route      FilterStatus `json:"route"`
	Credential FilterStatus `json:"credential"`
}

// FilterStatus describes one of a shim's filters.
type FilterStatus struct {
	Bits      int     `json:"bits"`
	K         int     `json:"k"`
	Candidate int     `json:"candidate"`
	Fill      float64 `json:"fill"`
	Hex       string  `json:"hex"`
}

// Problem is something that an operator should put right.
type Problem struct {
	Kind    string    `json:"kind"`
	Subject string    `json:"subject"`
	Message string    `json:"message"` // the cause and the cure
	Since   time.Time `json:"since"`
}
