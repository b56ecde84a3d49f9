package gateway

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

func (g *Gateway) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{g})
	for _, prefix := range []string{"", "ibfgw_"} { // the usual names, and those of the first release
		prometheus.WrapRegistererWithPrefix(prefix, registry).MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	}

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		g.overlay.Links.Links() // it takes the links' locks, so a deadlock fails the probe
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !ready(g.overlay.Links.Links()) {
			http.Error(w, "no link is up", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// collector turns a Status into metrics, so that the two cannot disagree. Labels hold only our
// neighbours' names and fixed words: never a group, a flow or an address.
type collector struct{ gateway *Gateway }

// Describe implements prometheus.Collector. Sending nothing makes it an unchecked one.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c collector) Collect(metrics chan<- prometheus.Metric) {
	status, out := c.gateway.Status(), emitter(metrics)
	out.gauge("ready", "Whether a link is up, or none is wanted.", asNumber(status.Ready))
	out.gauge("gateways", "Gateways that are connected, this one too.", float64(len(status.Gateways)))
	out.gauge("groups", "Groups that some site wants.", float64(status.GroupCount))
	out.gauge("flows", "Cached flows that start here.", float64(status.FlowCount))
	out.gauge("key_generation", "Re-keyings since the start.", float64(status.KeyGeneration))
	out.gauge("certificate_expiry_timestamp_seconds", "When our certificate or its CA ends.", float64(status.Expires.Unix()))
	for reason, count := range status.Drops {
		out.counter("drops_total", "Packets and records that were discarded.", count, "reason", reason)
	}
	standing := map[string]float64{}
	for _, problem := range status.Problems {
		standing[problem.Kind]++
	}
	for _, kind := range problems.Kinds {
		out.gauge("problems", "Standing problems; 'ibfgw status' explains them.", standing[string(kind)], "kind", string(kind))
	}
	out.linksUp(status)
	out.links(status.Links)
	out.shims(status.Flows)
}

type emitter chan<- prometheus.Metric

// linksUp keeps a lost link's series at 0, since no alert can fire on one that is gone.
func (e emitter) linksUp(status Status) {
	up := map[string]bool{}
	for _, l := range status.LostLinks {
		up[l.Name] = false
	}
	for _, l := range status.Links {
		up[l.Name] = l.State == string(link.Up)
	}
	delete(up, "") // an address that has not answered
	for name, isUp := range up {
		e.gauge("link_up", "Whether the link carries traffic.", asNumber(isUp), "peer", name)
	}
}

func (e emitter) links(links []LinkStatus) {
	const damped = "damped" // such a link is up too
	states := map[string]float64{}
	for _, l := range links {
		states[damped] += asNumber(l.Damped)
		if states[l.State]++; l.Name == "" {
			continue
		}
		e.gauge("link_rtt_seconds", "Smoothed round trip.", l.RoundTripMS/1000, "peer", l.Name)
		e.gauge("link_path_mtu_bytes", "The largest IP packet known to cross the link's path.", float64(l.PathMTU), "peer", l.Name)
		e.gauge("link_clock_skew_seconds", "The peer's clock less ours.", float64(l.ClockSkewMS)/1000, "peer", l.Name)
		for direction, count := range map[string][2]uint64{"sent": {l.SentPackets, l.SentBytes}, "received": {l.ReceivedPackets, l.ReceivedBytes}} {
			e.counter("link_packets_total", "Data packets on the link.", count[0], "peer", l.Name, "direction", direction)
			e.counter("link_bytes_total", "Their bytes, with shims and before sealing.", count[1], "peer", l.Name, "direction", direction)
		}
		for direction, loss := range map[string][2]float64{"sent": {l.SentLoss, l.SentLossAfterRepair}, "received": {l.ReceivedLoss, l.ReceivedLossAfterRepair}} {
			e.gauge("link_loss_ratio", "The share of datagrams that the path lost in the last ten seconds.", loss[0], "peer", l.Name, "direction", direction)
			e.gauge("link_loss_after_repair_ratio", "The share of multicast that stayed lost.", loss[1], "peer", l.Name, "direction", direction)
		}
		e.gauge("link_cost", "What we announce for the link.", float64(l.Cost), "peer", l.Name)
		for _, carrier := range []string{"udp", "detour", "tcp"} {
			e.gauge("link_carrier", "Whether the link's datagrams ride on it.", asNumber(l.Carrier == carrier), "peer", l.Name, "carrier", carrier)
		}
		e.counter("link_resends_total", "Datagrams that were sent again.", l.Resends, "peer", l.Name)
		e.gauge("link_queue_delay_seconds", "How long packets wait in the link's queue.", l.QueueDelayMS/1000, "peer", l.Name)
		e.counter("link_queue_drops_total", "Packets for which the link had no room in time.", l.QueueDrops, "peer", l.Name)
	}
	for _, state := range []link.State{link.Up, link.Dialling, link.Probing, link.UDPBlocked, damped} {
		e.gauge("links", "Links, and peers that have not answered.", states[string(state)], "state", string(state))
	}
}

func (e emitter) shims(flows []FlowStatus) {
	var bytes, route, credential spread
	for _, flow := range flows {
		for _, shim := range flow.Shims {
			bytes.add(float64(shim.Bytes))
			route.add(shim.Route.Fill)
			credential.add(shim.Credential.Fill)
		}
	}
	const fillHelp = "The share of bits set in the filters of the latest flows."
	e.spread("shim_bytes", "The size of the shims of the latest flows.", bytes)
	e.spread("filter_fill_ratio", fillHelp, route, "filter", "route")
	e.spread("filter_fill_ratio", fillHelp, credential, "filter", "credential")
}

type spread struct{ count, sum, largest float64 }

func (s *spread) add(value float64) { *s = spread{s.count + 1, s.sum + value, max(s.largest, value)} }

func (e emitter) spread(name, help string, s spread, labels ...string) {
	e.gauge(name, help, s.sum/max(s.count, 1), append(labels, "stat", "mean")...)
	e.gauge(name, help, s.largest, append(labels, "stat", "max")...)
}

func (e emitter) gauge(name, help string, value float64, labels ...string) {
	e.emit(prometheus.GaugeValue, name, help, value, labels)
}

func (e emitter) counter(name, help string, value uint64, labels ...string) {
	e.emit(prometheus.CounterValue, name, help, float64(value), labels)
}

// emit takes labels as pairs of name and value.
func (e emitter) emit(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	constant := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		constant[labels[i]] = labels[i+1]
	}
	description := prometheus.NewDesc("ibfgw_"+name, help, nil, constant)
	metric, err := prometheus.NewConstMetric(description, kind, value)
	if err != nil { // a stage's name that is no valid label
		metric = prometheus.NewInvalidMetric(description, err)
	}
	e <- metric
}

func asNumber(truth bool) float64 {
	if truth {
		return 1
	}
	return 0
}
