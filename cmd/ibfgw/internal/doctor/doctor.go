// Package doctor looks for the usual reasons why multicast does not arrive.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor/firewall"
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
	ctx    context.Context
	config gateway.Config
	ours   gateway.Certificate
	status *gateway.Status // nil unless the gateway runs
	joins  []join          // of this host's programs
	rules  firewall.Rules

	certificateErr, statusErr error
	check                     string
	findings                  Findings
}

// check returns what to say if it notes nothing.
type check struct {
	name    string
	applies bool
	run     func() (fine string)
}

// Examine changes nothing. If a group is given, with or without a port, it then follows that group.
func Examine(ctx context.Context, config gateway.Config, group netip.AddrPort) Findings {
	e := &examination{ctx: ctx, config: config, joins: readJoins()}
	e.rules, _ = firewall.Read() // without the privilege, only the traffic can give a firewall away
	e.ours, e.certificateErr = config.Check()
	status, err := admin.Get[gateway.Status](ctx, admin.Client(config.Admin), admin.RouteStatus, nil)
	if e.statusErr = err; err == nil {
		e.status, e.ours = &status, status.Certificate
	}
	device, running, general := config.Mode != gateway.ModeUserspace, e.status != nil, !group.Addr().IsValid()
	for _, c := range []check{
		{"certificate", true, e.checkCertificate},
		{"gateway", true, e.checkRunning},
		{"config", true, e.checkConfig},
		{"privileges", true, e.checkPrivileges},
		{"rp_filter", device, e.checkReversePath},
		{"forwarding", device, e.checkForwarding},
		{"routes", device && running, e.checkRoutes},
		{"packet filter", true, e.checkRules},
		{"socket buffers", true, e.checkBuffers},
		{"membership limits", device, e.checkMembershipLimits},
		{"interfaces", len(config.LAN)+len(config.Upstream) > 0, e.checkInterfaces},
		{"links", running, e.checkLinks},
		{"udp", running, e.checkUDP},
		{"clock skew", running, e.checkClocks},
		{"not carried", general, e.checkNotCarried},
		{"joins", general, e.checkJoins},
		{"delivery", general && device && running, e.checkDelivery},
		{"other problems", running, e.checkOtherProblems},
	} {
		e.perform(c)
	}
	if !general {
		e.follow(group)
	}
	return e.findings
}

// perform reports whether the check has found no fault.
func (e *examination) perform(c check) (passed bool) {
	before := len(e.findings)
	if c.applies {
		e.check = c.name
		if fine := c.run(); len(e.findings) == before {
			e.note(OK, fine, "")
		}
	}
	// One cause can have many effects, and the worst should show.
	if own := e.findings[before:]; len(own) > maxFindings {
		slices.SortStableFunc(own, func(a, b Finding) int { return cmp.Compare(a.Result, b.Result) })
		e.findings = e.findings[:before+maxFindings]
		e.note(Warn, fmt.Sprint("and ", len(own)-maxFindings, " more"), "")
	}
	return e.findings[before:].Failed() == 0
}

// maxFindings is for each check.
const maxFindings = 12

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
