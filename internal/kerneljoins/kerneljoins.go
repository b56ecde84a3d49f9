// Package kerneljoins reads which groups the host's sockets have joined, from the kernel's own tables.
package kerneljoins

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/ibfgw/ibfgw/internal/reserved"
)

// Join is one group on one interface.
type Join struct {
	Interface int
	Group     netip.Addr
	// Sources is in order, and empty unless every socket is known to name its sources.
	Sources []netip.Addr
}

// Tables are those of the network namespace in which they were opened.
type Tables struct {
	groups4, groups6, sources4, sources6 *os.File
	primers                              []primer
}

// Open takes a table that is missing, as with IPv6 turned off, for empty.
func Open() *Tables {
	open := func(name string) *os.File {
		file, _ := os.Open("/proc/thread-self/net/" + name)
		return file
	}
	return &Tables{open("igmp"), open("igmp6"), open("mcfilter"), open("mcfilter6"), openPrimers()}
}

// Close closes the tables.
func (t *Tables) Close() {
	for _, file := range []*os.File{t.groups4, t.groups6, t.sources4, t.sources6} {
		_ = file.Close() // nothing was written
	}
	for _, p := range t.primers {
		_ = p.conn.Close()
	}
}

// Read returns the present joins. One that comes or goes meanwhile may make it miss another.
func (t *Tables) Read() []Join {
	joins := t.read()
	if !slices.ContainsFunc(joins, func(j Join) bool { return len(j.Sources) == 0 && reserved.SourceSpecific(j.Group) }) {
		return joins
	}
	for _, p := range t.primers {
		defer p.prime()()
	}
	return t.read()
}

func (t *Tables) read() []Join {
	rewound := func(file *os.File) io.Reader {
		if _, err := file.Seek(0, io.SeekStart); err != nil {
			return strings.NewReader("") // an error in reading would hide the next table too
		}
		return file
	}
	return parse(rewound(t.groups4), rewound(t.groups6), io.MultiReader(rewound(t.sources4), rewound(t.sources6)))
}

type key struct {
	index int
	group netip.Addr
}

// named is the sources that sockets name of one group.
type named struct {
	sources     []netip.Addr
	mostSockets int // of any one source
}

func parse(groups4, groups6, sources io.Reader) (joins []Join) {
	lists := map[key]named{}
	eachLine(sources, func(fields []string) { // index, device, group, source, sockets that include it, sockets that exclude it
		if len(fields) == 6 && number(fields[4]) > 0 {
			k := key{number(fields[0]), address(fields[2])}
			lists[k] = named{append(lists[k].sources, address(fields[3])), max(lists[k].mostSockets, number(fields[4]))}
		}
	})
	add := func(k key, sockets int) {
		join := Join{Interface: k.index, Group: k.group}
		// The tables do not show a socket's mode. In the source-specific ranges, only those that name sources count.
		if list := lists[k]; list.mostSockets >= sockets || reserved.SourceSpecific(k.group) {
			join.Sources = slices.SortedFunc(slices.Values(list.sources), netip.Addr.Compare)
		}
		if k.group.IsMulticast() {
			joins = append(joins, join)
		}
	}
	var index int
	eachLine(groups4, func(fields []string) { // a line for the interface, then: group in the host's byte order, sockets, timer, reporter
		if len(fields) != 4 || len(fields[0]) != 8 || !strings.Contains(fields[2], ":") {
			index = number(fields[0])
		} else if value, err := strconv.ParseUint(fields[0], 16, 32); err == nil {
			add(key{index, netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, uint32(value))))}, number(fields[1]))
		}
	})
	eachLine(groups6, func(fields []string) { // index, device, group, sockets, flags, timer
		if len(fields) == 6 {
			add(key{number(fields[0]), address(fields[2])}, number(fields[3]))
		}
	})
	return joins
}

func eachLine(r io.Reader, read func(fields []string)) {
	for lines := bufio.NewScanner(r); lines.Scan(); {
		if fields := strings.Fields(lines.Text()); len(fields) > 0 {
			read(fields)
		}
	}
}

// number and address return the zero value for a table's heading.
func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func address(text string) netip.Addr {
	bytes, _ := hex.DecodeString(strings.TrimPrefix(text, "0x"))
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}
