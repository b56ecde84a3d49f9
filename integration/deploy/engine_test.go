package deploy

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// project is a Compose project with a name and images of its own. All of it goes when the test ends.
type project struct {
	t       *testing.T
	name    string
	compose []string // the command
	env     []string
}

func newProject(t *testing.T) *project {
	t.Helper()
	lab.NeedProgram(t, "docker", "docker.io")
	if complaint, err := exec.Command("docker", "version").CombinedOutput(); err != nil {
		lab.Skip(t, fmt.Sprintf("no Docker engine answers: %s", complaint))
	}
	p := &project{t: t, name: "ibfgwtest" + strings.ToLower(rand.Text()[:10]), compose: []string{"docker", "compose"}}
	if exec.Command("docker", "compose", "version").Run() != nil {
		lab.NeedProgram(t, "docker-compose", "docker-compose")
		p.compose = []string{"docker-compose"}
	}
	p.env = []string{"COMPOSE_PROJECT_NAME=" + p.name, "IBFGW_IMAGE=" + p.name + ":gateway", "IBFGW_APP_IMAGE=" + p.name + ":app"}
	t.Cleanup(p.remove)
	return p
}

func (p *project) docker(args ...string) string {
	p.t.Helper()
	return output(p.t, exec.Command("docker", args...))
}

// list returns the project's containers, networks or volumes.
func (p *project) list(kind string, options ...string) []string {
	p.t.Helper()
	if kind == "container" {
		options = append(options, "--all")
	}
	return strings.Fields(p.docker(append([]string{kind, "ls", "--quiet", "--filter", "label=com.docker.compose.project=" + p.name}, options...)...))
}

// remove goes by labels, so that it works however far the test came.
func (p *project) remove() {
	tell := func(args ...string) {
		if said, err := exec.Command("docker", args...).CombinedOutput(); err != nil || p.t.Failed() {
			p.t.Errorf("docker %v: %v\n%s", args, err, said)
		}
	}
	for _, id := range p.list("container") {
		if p.t.Failed() {
			tell("logs", "--tail", "15", id)
		}
		tell("rm", "--force", id)
	}
	for _, kind := range []string{"network", "volume"} {
		for _, id := range p.list(kind) {
			tell(kind, "rm", id)
		}
	}
	for image := range strings.FieldsSeq(p.docker("images", "--format", "{{.Repository}}:{{.Tag}}", p.name)) {
		tell("rmi", image)
	}
}

func (p *project) container(service string) string {
	p.t.Helper()
	ids := p.list("container", "--no-trunc", "--filter", "label=com.docker.compose.service="+service)
	if len(ids) != 1 {
		p.t.Fatalf("the service %s has the containers %v", service, ids)
	}
	return ids[0]
}

// await is slower than the lab's, since each look starts a program.
func (p *project) await(what string, condition func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(2 * lab.Patience); !condition(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// succeeds runs a command in a service's container.
func (p *project) succeeds(service string, command ...string) bool {
	p.t.Helper()
	return exec.Command("docker", append([]string{"exec", p.container(service)}, command...)...).Run() == nil
}

// status returns the zero value while the gateway does not answer.
func (p *project) status(service string) (status gateway.Status) {
	p.t.Helper()
	if text, err := exec.Command("docker", "exec", p.container(service), "ibfgw", "status", "--json").Output(); err == nil {
		must(p.t, json.Unmarshal(text, &status))
	}
	return status
}

// heard returns the numbers that the example application has printed from a sender. Only what came
// from an address in the overlay counts, since Docker's own networks carry multicast too.
func (p *project) heard(service, sender string) (numbers []int) {
	p.t.Helper()
	line := regexp.MustCompile(`"` + sender + ` (\d+)" from 198\.18\.0\.`)
	for _, match := range line.FindAllStringSubmatch(p.docker("logs", p.container(service)), -1) {
		number, err := strconv.Atoi(match[1])
		must(p.t, err)
		if len(numbers) > 0 && number <= numbers[len(numbers)-1] {
			p.t.Fatalf("%s got %d from %s after %v", service, number, sender, numbers)
		}
		numbers = append(numbers, number)
	}
	return numbers
}

// awaitStream waits until each receiver has heard a run of new datagrams with no gap.
func (p *project) awaitStream(sender string, receivers ...string) {
	p.t.Helper()
	const run = 4
	before := map[string]int{}
	for _, receiver := range receivers {
		before[receiver] = len(p.heard(receiver, sender))
	}
	for _, receiver := range receivers {
		p.await(receiver+" hears "+sender, func() bool {
			fresh := p.heard(receiver, sender)[before[receiver]:]
			return len(fresh) >= run && fresh[len(fresh)-1]-fresh[len(fresh)-run] == run-1
		})
	}
}
