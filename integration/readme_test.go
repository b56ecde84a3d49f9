package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testdocs"
)

// shell runs a block of the manual in a folder, with ibfgw on the path.
// The tests are root already, so their sudo only runs its arguments.
func shell(h *lab.Host, dir, script string) *lab.Process {
	cmd := exec.Command("sh", "-ec", "sudo() { \"$@\"; }\n"+script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "PATH="+filepath.Dir(lab.Binary("ibfgw"))+":"+os.Getenv("PATH"))
	return h.Start(cmd)
}

func TestTheTwoSitesOfTheReadmeWorkAsWritten(t *testing.T) {
	t.Parallel()
	l, dir := lab.New(t), t.TempDir()
	berlin, paris := l.Site("berlin").Host, l.Site("paris").Host // at 192.0.2.1 and 192.0.2.2
	blocks := testdocs.Blocks(t, "README.md", "Two sites")
	if len(blocks) != 4 || shell(berlin, dir, blocks[0]).Wait() != 0 {
		t.Fatal("the README should have four blocks, of which the first makes the files")
	}
	// Each line of the next two blocks ends in a comment that says where to run it.
	run := func(line string) *lab.Process {
		return shell(map[bool]*lab.Host{true: berlin, false: paris}[strings.HasSuffix(line, "in berlin")], dir, line)
	}
	var gateways []*lab.Process
	for line := range strings.Lines(blocks[1]) {
		gateways = append(gateways, run(strings.TrimSpace(line)))
	}
	for _, gateway := range gateways {
		gateway.AwaitOutput("link up")
	}
	// Nothing of /run may outlast the test, so the gateways get to clean up.
	defer func() {
		for _, gateway := range gateways {
			gateway.StopGroup()
		}
	}()

	trial := strings.Split(strings.TrimSpace(blocks[2]), "\n")
	listener := run(trial[0])
	l.Await("berlin knows of the join", func() bool {
		status := shell(berlin, dir, "ibfgw status --config overlay/berlin/ibfgw.yaml")
		return status.Wait() == 0 && strings.Contains(status.Stdout(), "239.1.2.3")
	})
	if run(trial[1]).Wait() != 0 {
		t.Fatal("the sender failed")
	}
	listener.AwaitOutput(strings.SplitN(blocks[3], ",", 2)[1]) // after the port, which is random

	// Any program does as well.
	berlin.Sender(group4).Deliver(10, joinAgain(paris, berlin, group4))
}
