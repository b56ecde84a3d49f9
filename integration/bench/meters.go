//go:build bench

package bench

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// procLines returns the other fields of each line that begins with that field.
func procLines(l *lab.Lab, path, first string) (lines [][]string) {
	text, err := os.ReadFile(path)
	l.Must(err)
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == first {
			lines = append(lines, fields[1:])
		}
	}
	return lines
}

func number(l *lab.Lab, text string) int {
	value, err := strconv.Atoi(text)
	l.Must(err)
	return value
}

// machineCPU starts to measure the time that all cores spend on anything, the generator included.
// It subtracts idle time, which a tickless kernel measures, whereas busy time is only sampled.
func machineCPU(l *lab.Lab) (used func() time.Duration) {
	const clockTick, idleField, waitField = 10 * time.Millisecond, 3, 4
	idle := func() time.Duration {
		times := procLines(l, "/proc/stat", "cpu")[0]
		return time.Duration(number(l, times[idleField])+number(l, times[waitField])) * clockTick
	}
	cores := len(procLines(l, "/proc/cpuinfo", "processor"))
	start, idleAtStart := time.Now(), idle()
	return func() time.Duration { return time.Duration(cores)*time.Since(start) - (idle() - idleAtStart) }
}

// processCPU returns the time that all threads of a process have run, in the kernel too.
func processCPU(l *lab.Lab, pid int) time.Duration {
	clock := int32(^pid<<3 | 2) // as clock_getcpuclockid(3) makes it
	var used unix.Timespec
	l.Must(unix.ClockGettime(clock, &used))
	return time.Duration(used.Nano())
}

// memoryKind is a line of /proc/PID/status.
type memoryKind string

const (
	resident memoryKind = "VmRSS:"
	peak     memoryKind = "VmHWM:"
)

// largest returns the memory of the largest of the processes, in millions of bytes.
func largest(l *lab.Lab, kind memoryKind, processes ...*lab.Process) (megabytes float64) {
	for _, p := range processes {
		kibibytes := procLines(l, fmt.Sprintf("/proc/%d/status", p.Process.Pid), string(kind))[0][0]
		megabytes = max(megabytes, float64(number(l, kibibytes))*1024/1e6)
	}
	return megabytes
}

// tcpSegments returns how many the site has sent.
func tcpSegments(site *lab.Site) int {
	var table [][]string // names, then values
	site.Do(func() error {
		table = procLines(site.Lab, "/proc/thread-self/net/snmp", "Tcp:")
		return nil
	})
	return number(site.Lab, table[1][slices.Index(table[0], "OutSegs")])
}
