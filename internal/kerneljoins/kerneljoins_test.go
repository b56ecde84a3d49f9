package kerneljoins

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// line4 is a group's line as the kernel prints it.
func line4(group string, sockets int) string {
	return fmt.Sprintf("\t\t\t\t%08X %5d 0:00000000\t\t0\n", binary.NativeEndian.Uint32(netip.MustParseAddr(group).AsSlice()), sockets)
}

const (
	groups6 = `1    lo              ff020000000000000000000000000001     1 0000000C 0
12   a-very-long-nam ff3e0000000000000000000000000001     1 00000004 0
`
	sources4 = `Idx Device        MCA        SRC    INC    EXC
 12 a-very 0xef010101 0x0a000002      1      0
 12 a-very 0xef010101 0x0a000001      1      0
 12 a-very 0xef010102 0x0a000001      1      0
 12 a-very 0xef010103 0x0a000001      0      1
 12 a-very 0xe8010101 0x0a000001      1      0
`
	sources6 = `Idx Device                Multicast Address                   Source Address    INC    EXC
 12 a-very ff3e0000000000000000000000000001 fd000000000000000000000000000001      1      0
`
	joins6 = "{1 ff02::1 []} {12 ff3e::1 [fd00::1]}"
)

func TestTheKernelsTablesAreRead(t *testing.T) {
	groups4 := "Idx\tDevice    : Count Querier\tGroup    Users Timer\tReporter\n" +
		"1\tlo        :     1      V3\n" + line4("239.1.1.1", 1) +
		"12\ta-very-long-nam:     4      V2\n" + line4("239.1.1.1", 1) + line4("239.1.1.2", 2) + line4("239.1.1.3", 1) + line4("232.1.1.1", 2)
	got := fmt.Sprint(parse(strings.NewReader(groups4), strings.NewReader(groups6), strings.NewReader(sources4+sources6)))
	// A second socket may want any source, except in the source-specific range.
	want := "[{1 239.1.1.1 []} {12 239.1.1.1 [10.0.0.1 10.0.0.2]} {12 239.1.1.2 []} {12 239.1.1.3 []} {12 232.1.1.1 [10.0.0.1]} " + joins6 + "]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAMissingTableHidesNoOtherAndEachReadBeginsAnew(t *testing.T) {
	open := func(text string) *os.File {
		path := filepath.Join(t.TempDir(), "table")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		file, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		return file
	}
	tables := &Tables{groups6: open(groups6), sources6: open(sources6)}
	defer tables.Close()
	for range 2 {
		if got := fmt.Sprint(tables.Read()); got != "["+joins6+"]" {
			t.Errorf("got %s", got)
		}
	}
}
