//go:build interop

package interop

import (
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestBroadcastFindsAGameOnAnotherLAN(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "socat", "socat")
	l := newLine(t)
	laptop, server := l.startWithLANs("game")
	server.start("game-serve")

	const everyone = "255.255.255.255"
	for address, player := range map[string]*machine{everyone: laptop, berlinLAN + ".255": laptop, "198.18.0.255": on(l.berlin)} {
		search := strings.ReplaceAll(recipe(t, "game-search"), everyone, address)
		// A search waits for a fixed time, which a server that is still starting may miss.
		l.Await(player.Name+" finds the game once, at "+address, func() bool {
			return player.finish(player.shell(search)) == "A game in Paris\n"
		})
	}
}
