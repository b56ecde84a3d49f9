package release

import (
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestTheExportedAPIIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		// apidiff exits with 0 whatever it finds.
		if changes := run(t, lab.Binary(apidiff), "-m", "-incompatible", released.path(exports), present.path(exports)); strings.TrimSpace(changes) != "" {
			t.Errorf("these changes break programs:\n%s", changes)
		}
	})
}
