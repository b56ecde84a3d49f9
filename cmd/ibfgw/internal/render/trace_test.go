package render

import (
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
)

func TestTraceDrawsEachTreeOfAProtectedFlow(t *testing.T) {
	via := func(transit, member string) []gateway.Branch {
		return []gateway.Branch{{From: "berlin", To: transit}, {From: transit, To: member, Deliver: true}}
	}
	trace := gateway.Trace{Gateway: "berlin", Sent: []gateway.FlowStatus{{Tree: via("north", "paris"), SecondTree: via("south", "paris"), PlainTree: via("north", "old")}}}
	var text, dot strings.Builder
	Trace(&text, trace)
	TraceDOT(&dot, trace)
	const want = `first tree:
berlin
└─ north
   └─ paris (delivers)
second tree:
berlin
└─ south
   └─ paris (delivers)
unprotected, for outdated gateways:
berlin
└─ north
   └─ old (delivers)
`
	if _, got, _ := strings.Cut(text.String(), "\n"); got != want {
		t.Errorf("the text is:\n%s", got)
	}
	for _, part := range []string{`"1/north" -> "1/paris"`, `\nsecond tree"`, `"2/south" -> "2/paris"`, `"3/north" -> "3/old"`} {
		if !strings.Contains(dot.String(), part) {
			t.Errorf("no %s in:\n%s", part, &dot)
		}
	}
}
