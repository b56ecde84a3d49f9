// Package doctor looks for the usual reasons why multicast does not arrive.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// Result is a check's outcome.
type Result string

// The outcomes.
const (
	OK   Result = "ok"
	Warn Result = "warn" // it may do harm
	Fail Result = "fail" // it does
)

// Finding is what one check found. A check that finds several faults has a finding for each.
type Finding struct {
	Check  string `json:"check"`
	Result Result `json:"result"`
	Detail string `json:"detail"`
	Cure   string `json:"cure,omitempty"`
}

// Findings are all of one examination.
type Findings []Finding

// examination gathers the findings of the check that is under way.
type examination struct {
	config gateway.Config
	ours   gateway.Certificate
	status *gateway.Status // nil unless the gateway runs

	certificateErr, statusErr error
	check                     string
	findings                  Findings
}

// Examine changes nothing.
func Examine(ctx context.Context, config gateway.Config) Findings {
	e := &examination{config: config}
	e.ours, e.certificateErr = config.Check()
	status, err := admin.Get[gateway.Status](ctx, admin.Client(config.Admin), admin.RouteStatus, nil)
	if e.statusErr = err; err == nil {
		e.status, e.ours = &status, status.Certificate
	}
	device, running := config.Mode != gateway.ModeUserspace, e.status != nil
	for _, check := range []struct {
		name    string
		applies bool
		run     func() (fine string)
	}{
		{"certificate", true, e.checkCertificate},
		{"gateway", true, e.checkRunning},
		{"privileges", true, e.checkPrivileges},
		{"rp_filter", device, e.checkReversePath},
		{"forwarding", device, e.checkForwarding},
		{"routes", device && running, e.checkRoutes},
		{"socket buffers", true, e.checkBuffers},
		{"membership limits", device, e.checkMembershipLimits},
		{"links", running, e.checkLinks},
		{"udp", running, e.checkUDP},
		{"clock skew", running, e.checkClocks},
		{"other problems", running, e.checkOtherProblems},
	} {
		if before := len(e.findings); check.applies {
			e.check = check.name
			if fine := check.run(); len(e.findings) == before {
				e.note(OK, fine, "")
			}
		}
	}
	return e.findings
}

func (e *examination) note(result Result, detail, cure string) {
	e.findings = append(e.findings, Finding{Check: e.check, Result: result, Detail: detail, Cure: cure})
}

func (e *examination) checkRunning() string {
	if errors.Is(e.statusErr, admin.ErrNotRunning) {
		e.note(Warn, "it is not running, so routes, links, UDP and clocks are not checked", "start it with 'ibfgw run', and ask again")
	} else if e.statusErr != nil {
		e.noteMessage(Warn, e.statusErr.Error())
	}
	return "it is running"
}

// Failed counts the faults.
func (f Findings) Failed() (failed int) {
	for _, finding := range f {
		if finding.Result == Fail {
			failed++
		}
	}
	return failed
}

// Print writes the findings for a person.
func (f Findings) Print(w io.Writer) {
	for _, finding := range f {
		fmt.Fprintf(w, "%-4s  %-17s  %s\n", finding.Result, finding.Check, finding.Detail)
		if finding.Cure != "" {
			fmt.Fprintf(w, "%23s  %s\n", "cure:", finding.Cure)
		}
	}
}
