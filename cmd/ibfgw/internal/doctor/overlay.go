package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
)

// noteMessage splits one of the gateway's own messages, which read "cause; cure".
func (e *examination) noteMessage(result Result, message string) {
	detail, cure, _ := strings.Cut(message, "; ")
	e.note(result, detail, cure)
}

func (e *examination) checkCertificate() string {
	const soon = 30 * 24 * time.Hour
	until := e.ours.Expires.Format(time.DateOnly)
	if e.certificateErr != nil {
		e.noteMessage(Fail, e.certificateErr.Error())
	} else if time.Until(e.ours.Expires) < soon {
		e.note(Warn, "it expires on "+until, "issue a new one with 'ibfgw ca issue --out', and put it in place")
	}
	return e.ours.Name + " is valid until " + until
}

func (e *examination) checkLinks() string {
	up := 0
	for _, link := range e.status.Links {
		switch link.State {
		case "up":
			up++
		case "dialling":
			e.noteMessage(Fail, e.whyDialling(link))
		case "probing", "damped":
			e.note(Warn, "the link with "+link.Name+" is "+link.State, "ask again in a few seconds, and if it lasts, check the path for loss")
		}
	}
	if len(e.status.Links) == 0 {
		e.note(Warn, "there is no link, since we dial nobody and nobody has dialled us",
			fmt.Sprint("add another gateway to peers, or add this one to theirs and let TCP and UDP port ", e.status.Listen.Port(), " reach it"))
	}
	return fmt.Sprint(up, " up")
}

// whyDialling prefers the gateway's problem to the link's error, which may lack a cure.
func (e *examination) whyDialling(link gateway.LinkStatus) string {
	for _, problem := range e.status.Problems {
		if problem.Kind == "dial_failed" && problem.Subject == link.Address {
			return problem.Message
		}
	}
	return "no link with " + link.Address + ": " + cmp.Or(link.Error, "no answer yet; check that it runs, and that no firewall keeps TCP from its port")
}

func (e *examination) checkUDP() string {
	for _, link := range e.status.Links {
		if link.State == "udp_blocked" {
			e.noteMessage(Fail, link.Error)
		} else if link.Carrier == "tcp" && link.Error != "" {
			e.noteMessage(Warn, link.Error)
		}
	}
	return "it is not blocked on any link"
}

func (e *examination) checkClocks() string {
	var worst time.Duration
	for _, link := range e.status.Links {
		skew := (time.Duration(link.ClockSkewMS) * time.Millisecond).Abs()
		detail := fmt.Sprintf("the clock of %s differs from ours by %v, and keys allow %v", link.Name, skew.Round(time.Second), e.config.KeyPeriod)
		if worst = max(worst, skew); skew > max(e.config.KeyPeriod, time.Second) {
			e.note(Fail, detail, "set both clocks with NTP")
		} else if skew > max(e.config.KeyPeriod/5, time.Second) {
			e.note(Warn, detail, "set both clocks with NTP")
		}
	}
	return fmt.Sprint("the peers' clocks are within ", worst)
}

func (e *examination) hasProblem(kind string) bool {
	return slices.ContainsFunc(e.status.Problems, func(problem gateway.Problem) bool { return problem.Kind == kind })
}

func (e *examination) checkOtherProblems() string {
	for _, problem := range e.status.Problems {
		if !slices.Contains([]string{"dial_failed", "udp_blocked", "clock_skew"}, problem.Kind) && (problem.Kind != "certificate" || problem.Subject != e.ours.Name) {
			e.noteMessage(Warn, problem.Message)
		}
	}
	return "the gateway reports none"
}
