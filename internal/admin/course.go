package admin

import (
	"encoding/json"
	"net/netip"
	"reflect"
)

// Course is what a gateway knows of a group's way. With no group named, it has only the sightings, of all groups.
type Course struct {
	// Wanting names the interfaces behind which the group is wanted, and Joining those on which we have joined it for others.
	Wanting, Joining []string
	Members          []string // the other sites that want it
	// Unowned holds the sources that our site names, and that no gateway may send from.
	Unowned   []netip.Addr
	Ways      []Way
	Sightings []Sighting
}

// Way is one from us to a member, or to us from a gateway that might send.
type Way struct {
	Origin, Member string
	Source         netip.Addr
	Obstacle       Obstacle
	At             string // the gateway that is in the way
}

// Obstacle is what keeps a flow from a member.
type Obstacle string

// The obstacles.
const (
	Clear     Obstacle = ""
	Denied    Obstacle = "denied"
	NoTransit Obstacle = "no transit"
	NoGrants  Obstacle = "no grants"
	NoSeal    Obstacle = "no seal"
	LeftOut   Obstacle = "left out"
	Unwanted  Obstacle = "unwanted" // the member names other sources
)

// Sighting is a flow that passed the site while we watched.
type Sighting struct {
	Source, Group netip.Addr
	Port          uint16   // zero unless it is whole UDP
	From          string   // an interface, or empty for the overlay
	To            []string // interfaces
	Drop          string   // the counter, if it went nowhere
}

// Settings holds each key of a config with its value as text, so that a file can be compared with what is in force.
type Settings map[string]string

// SettingsOf takes a struct whose fields have yaml tags.
func SettingsOf[Config any](config Config) Settings {
	settings := Settings{}
	for field, value := range reflect.ValueOf(config).Fields() {
		if key := field.Tag.Get("yaml"); key != "" {
			text, _ := json.Marshal(value.Interface()) // a config is plain data
			settings[key] = string(text)
		}
	}
	return settings
}
