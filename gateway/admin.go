package gateway

import (
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/internal/admin"
	"github.com/ibfgw/ibfgw/netstack"
)

// adminFunc returns an error only before it has begun to answer.
type adminFunc func(http.ResponseWriter, *http.Request) error

func (f adminFunc) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := f(w, r); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
}

func (g *Gateway) adminHandler() http.Handler {
	mux := http.NewServeMux()
	for route, handler := range map[string]adminFunc{
		admin.RouteStatus: g.serveStatus, admin.RouteRekey: g.serveRekey, admin.RouteTrace: g.serveTrace,
		admin.RouteCapture: g.serveCapture, admin.RouteListen: g.serveListen, admin.RouteSend: g.serveSend,
		admin.RouteSettings: g.serveSettings, admin.RouteFollow: g.serveFollow,
	} {
		mux.Handle(route, handler)
	}
	if g.file != "" {
		mux.Handle(admin.RouteFile, adminFunc(g.serveFile))
		mux.Handle(admin.RouteReload, adminFunc(g.serveReload))
	}
	return mux
}

func (g *Gateway) serveStatus(w http.ResponseWriter, _ *http.Request) error {
	return json.NewEncoder(w).Encode(g.Status())
}

func (g *Gateway) serveSettings(w http.ResponseWriter, _ *http.Request) error {
	return json.NewEncoder(w).Encode(admin.SettingsOf(g.settings.Load().Config))
}

func (g *Gateway) serveFile(w http.ResponseWriter, _ *http.Request) error {
	path, err := filepath.Abs(g.file)
	if err != nil {
		return err
	}
	return json.NewEncoder(w).Encode(path)
}

func (g *Gateway) serveReload(w http.ResponseWriter, r *http.Request) error {
	if _, err := g.ReloadFile(g.file); err != nil {
		return errors.New(reloadFailed + err.Error())
	}
	return g.serveFile(w, r)
}

func (g *Gateway) serveFollow(w http.ResponseWriter, r *http.Request) error {
	group, _ := netip.ParseAddr(r.FormValue("group")) // none means all
	wait, _ := time.ParseDuration(r.FormValue("wait"))
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	return json.NewEncoder(w).Encode(g.follow(ctx, group))
}

func (g *Gateway) serveRekey(w http.ResponseWriter, r *http.Request) error {
	generation, err := g.Rekey(r.Context())
	if err != nil {
		return err
	}
	return json.NewEncoder(w).Encode(generation)
}

// serveTrace waits for a flow to appear.
func (g *Gateway) serveTrace(w http.ResponseWriter, r *http.Request) error {
	destination, _ := netip.ParseAddr(r.FormValue("destination")) // none means any
	wait, _ := time.ParseDuration(r.FormValue("wait"))
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	for {
		if trace := g.Trace(destination); len(trace.Sent)+len(trace.Received) > 0 || ctx.Err() != nil {
			return json.NewEncoder(w).Encode(trace)
		}
		select {
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// streamTo sends what next yields, until that ends or the client hangs up.
func streamTo[T admin.Datagram | admin.Captured](w http.ResponseWriter, next func() (T, bool)) {
	encoder, control := gob.NewEncoder(w), http.NewResponseController(w)
	for control.Flush() == nil {
		if item, ok := next(); !ok || encoder.Encode(item) != nil {
			return
		}
	}
}

// A capture queues this much for a slow reader, and then misses packets rather than delay them.
const (
	captureQueue      = 4096
	captureQueueBytes = 8 << 20
)

func (g *Gateway) serveCapture(w http.ResponseWriter, r *http.Request) error {
	var (
		queue  = make(chan admin.Captured, captureQueue)
		queued atomic.Int64
		missed atomic.Uint64
	)
	miss := func() { missed.Add(1); g.drops.Count(drops.CaptureOverflow) }
	defer g.overlay.AddTap(func(frames []netstack.Frame, outbound bool) {
		now, topology := time.Now(), g.overlay.Topology()
		for _, frame := range frames {
			if len(queue) == cap(queue) || queued.Load() > captureQueueBytes {
				miss()
				continue
			}
			select {
			case queue <- admin.Captured{Time: now, Neighbour: topology.Name(frame.Neighbour), Outbound: outbound, Packet: slices.Clone(frame.Packet)}:
				queued.Add(int64(len(frame.Packet)))
			default:
				miss()
			}
		}
	})()
	streamTo(w, func() (captured admin.Captured, ok bool) {
		select {
		case <-r.Context().Done():
		case captured, ok = <-queue:
			queued.Add(-int64(len(captured.Packet)))
			captured.Missed = missed.Load()
		}
		return captured, ok
	})
	return nil
}

func (g *Gateway) serveListen(w http.ResponseWriter, r *http.Request) error {
	// The command has parsed these, and ListenGroup refuses the zero values that failure leaves.
	group, _ := netip.ParseAddrPort(r.FormValue("group"))
	conn, err := g.ListenGroup(group, describeAll(r.Form["source"], func(text string) netip.Addr {
		source, _ := netip.ParseAddr(text)
		return source
	})...)
	if err != nil {
		return err
	}
	context.AfterFunc(r.Context(), func() { _ = conn.Close() }) // also when we return
	buffer := make([]byte, 1<<16)
	streamTo(w, func() (admin.Datagram, bool) {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return admin.Datagram{}, false
		}
		return admin.Datagram{From: from.(*net.UDPAddr).AddrPort(), Payload: buffer[:n]}, true
	})
	return nil
}

func (g *Gateway) serveSend(_ http.ResponseWriter, r *http.Request) error {
	group, _ := netip.ParseAddrPort(r.URL.Query().Get("group"))
	conn, err := g.site.OpenSender(group)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	for decoder, to := gob.NewDecoder(r.Body), net.UDPAddrFromAddrPort(group); ; {
		var datagram admin.Datagram
		if err := decoder.Decode(&datagram); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if _, err := conn.WriteTo(datagram.Payload, to); err != nil {
			return fmt.Errorf("%w; check the size, and that the certificate has an address of the group's family", err)
		}
	}
}
