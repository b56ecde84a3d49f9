package netstack_test

import (
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/veth"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/netstack"
)

func stackOn(t *testing.T, link stack.LinkEndpoint) *stack.Stack {
	s := stack.New(stack.Options{})
	t.Cleanup(s.Destroy)
	if err := s.CreateNIC(1, link); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestClosingTheLowerEndpointRemovesThePluginsNIC(t *testing.T) {
	near, far := veth.NewPair(1500, 1)
	s := stackOn(t, netstack.Wrap(near, netstack.Config{}))
	if far.Close(); s.HasNIC(1) {
		t.Error("the NIC outlives its link")
	}
}

// countingLink counts the calls of Close.
type countingLink struct {
	*channel.Endpoint
	closes int
}

func (l *countingLink) Close() { l.closes++ }

func TestTheLowerEndpointFollowsThePlugin(t *testing.T) {
	lower := &countingLink{Endpoint: channel.New(1, 1500, "")}
	plugin := netstack.Wrap(lower, netstack.Config{})
	first, second := stackOn(t, plugin), stack.New(stack.Options{})
	defer second.Destroy()
	if plugin.Attach(nil); lower.IsAttached() {
		t.Error("the lower endpoint is still read after Attach(nil)")
	}
	if _, err := first.SetNICStack(1, second); err != nil || !lower.IsAttached() || lower.closes != 0 {
		t.Errorf("after a move to another stack (%v): attached %v, closed %d times", err, lower.IsAttached(), lower.closes)
	}
	plugin.Close()
	plugin.Close()
	if len(second.NICInfo()) > 0 || lower.IsAttached() || lower.closes != 1 {
		t.Errorf("after Close: %d NICs, attached %v, closed %d times", len(second.NICInfo()), lower.IsAttached(), lower.closes)
	}
}

func TestAPluginOnItsOwnLinksIsAnOrdinaryNIC(t *testing.T) {
	const address tcpip.LinkAddress = "\x02ibfgw"
	plugin := netstack.New(nil, 1400, netstack.Config{})
	s := stackOn(t, plugin)
	if err := s.SetNICAddress(1, address); err != nil || plugin.LinkAddress() != address || !plugin.IsAttached() {
		t.Errorf("its address is %v (%v), attached %v", plugin.LinkAddress(), err, plugin.IsAttached())
	}
	plugin.Close()
	plugin.Wait()
	if s.HasNIC(1) || plugin.IsAttached() {
		t.Error("the NIC outlives the plugin")
	}

	actions := 0
	plugin = netstack.New(nil, 1400, netstack.Config{})
	plugin.SetOnCloseAction(func() { actions++; plugin.Close() })
	plugin.Close()
	if plugin.Close(); actions != 1 {
		t.Errorf("the close action ran %d times", actions)
	}
}
