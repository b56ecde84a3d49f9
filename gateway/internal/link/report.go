package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// reportHealth keeps the troubles of a link that is up in status, and tells the peer of ours. The caller holds the lock.
func (m *Manager) reportHealth(p *peer, now time.Time) {
	c := p.serving
	s := symptoms{name: p.name, entry: p.entry(), path: c.channelInfo(), gatewayRate: m.limits.Rate}
	s.counts, s.linkRate = p.traffic.snapshot()
	trouble, message := p.health.judge(s, now)
	p.traffic.mu.Lock()
	c.channel.SetTrouble(trouble)
	p.traffic.mu.Unlock()

	theirs := s.path.PeersTrouble
	switch {
	case trouble == channel.Congested:
		m.Problems.Report(problems.Congested, p.name, message)
	case theirs == channel.Congested:
		m.Problems.Report(problems.Congested, p.name, p.name+" has more for us than its link to us carries, so streams from there lose packets; its own status gives the rate to set")
	}
	switch {
	case trouble == channel.Lossy:
		m.Problems.Report(problems.Lossy, p.name, message)
	case theirs == channel.Lossy:
		m.Problems.Report(problems.Lossy, p.name, "the path from "+p.name+" to us loses datagrams; its own status gives the figures and the cure")
	case trouble == channel.Congested || theirs == channel.Congested:
		m.Problems.Clear(problems.Lossy, p.name) // it was the jam all along
	}

	if m.dampers[c.Peer.ID].damps(now) {
		m.Problems.Report(problems.Flapping, p.name, "the link with "+p.name+" keeps going down, so streams avoid it where they can; check the path, and whether that gateway keeps restarting")
	}
	if c.Facts().Stalled && !s.path.Faltering {
		m.Problems.Report(problems.Stalled, p.name, "UDP works with "+p.name+" but TCP has stalled, so joins and changes of topology do not cross that link; check what filters TCP on its port")
	}
	if !c.steers() {
		m.Problems.Report(problems.OutdatedPeer, p.name, p.name+" runs an older release, so its link has no repair, detour or TCP fallback, its loss is not measured, and it keeps to no rate of ours; upgrade it")
	} else {
		m.Problems.Clear(problems.OutdatedPeer, p.name)
	}
}

// entry returns the peer's address in our config, if it has one.
func (p *peer) entry() (address string) {
	if t := p.serving.target; t != nil {
		return t.name
	}
	for t := range p.targets {
		address = max(address, t.name)
	}
	return address
}
