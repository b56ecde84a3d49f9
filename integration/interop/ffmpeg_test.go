//go:build interop

package interop

import (
	"net/netip"
	"regexp"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestFFmpegFramesArriveAsTheyWereSent(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "ffmpeg", "ffmpeg")
	l := newLine(t)
	l.Start()
	berlin, paris := on(l.berlin), on(l.paris)
	berlin.run("ffmpeg-clip")
	receiver := paris.start("ffmpeg-receive")
	l.berlin.AwaitMembers(netip.MustParseAddr("239.1.2.3"), l.paris)
	berlin.start("ffmpeg-send")
	paris.finish(receiver)
	expectSameFrames(t, berlin, paris)
}

// expectSameFrames holds the receiver's recording against the start of the sender's clip.
func expectSameFrames(t *testing.T, sender, receiver *machine) {
	t.Helper()
	const recorded = 100
	sent, received := sender.frameHashes("clip.ts"), receiver.frameHashes("received.ts")
	if distinct := len(slices.Compact(slices.Sorted(slices.Values(sent)))); distinct < recorded || distinct != len(sent) {
		t.Fatalf("the clip has %d frames of which %d differ, so a lost one might not show", len(sent), distinct)
	}
	if !slices.Equal(received, sent[:recorded]) {
		t.Errorf("%s decoded %d frames:\n%v\nthe clip's first %d are:\n%v", receiver.Name, len(received), received, recorded, sent[:recorded])
	}
}

// frameHashes decodes a video, and returns the MD5 of each picture.
func (m *machine) frameHashes(file string) []string {
	m.TB.Helper()
	listing := m.finish(m.shell("ffmpeg -i " + file + " -f framemd5 -"))
	return regexp.MustCompile(`(?m)\b[0-9a-f]{32}$`).FindAllString(listing, -1)
}
