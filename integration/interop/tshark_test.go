//go:build interop

package interop

import (
	"os"
	"regexp"
	"strings"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// frame is what tshark says of a packet, by field name. An absent field is empty.
type frame map[string]string

// tshark runs a command that loads the dissector from the machine's home.
func (m *machine) tshark(command string) string {
	m.TB.Helper()
	lab.NeedProgram(m.TB, "tshark", "tshark")
	dissector, err := os.ReadFile("../../deploy/wireshark/ibfgw.lua")
	m.Must(err)
	m.write("ibfgw.lua", string(dissector))
	// Some builds of tshark run no Lua for root, so it runs as nobody.
	p := m.shell("unshare --map-user=65534 --map-group=65534 " + command)
	output := m.finish(p)
	if failures := regexp.MustCompile(`.*Lua.*`).FindAllString(p.Stderr()+output, 5); failures != nil {
		m.TB.Fatalf("the dissector has failed:\n%s", strings.Join(failures, "\n"))
	}
	return output
}

// dissect returns some fields of each packet in a file.
func (m *machine) dissect(file string, fields ...string) (frames []frame) {
	m.TB.Helper()
	// An error in Lua shows among the expert messages.
	fields = append([]string{"_ws.expert.message"}, fields...)
	const options = " -o ip.check_checksum:true -o udp.check_checksum:true -T fields -e "
	for row := range strings.Lines(m.tshark("tshark -X lua_script:ibfgw.lua -r " + file + options + strings.Join(fields, " -e "))) {
		f := frame{}
		for i, value := range strings.Split(strings.TrimSuffix(row, "\n"), "\t") {
			// Wireshark 4.2 began to print booleans as words.
			f[fields[i]] = strings.NewReplacer("True", "1", "False", "0").Replace(value)
		}
		frames = append(frames, f)
	}
	return frames
}

// expect checks the fields that want names.
func (m *machine) expect(what string, got, want frame) {
	m.TB.Helper()
	for field, value := range want {
		if actual, asked := got[field]; !asked || actual != value {
			m.TB.Errorf("%s: %s is %q, and not %q", what, field, actual, value)
		}
	}
}
