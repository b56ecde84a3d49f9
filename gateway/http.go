package gateway

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/ibfgw/ibfgw/internal/admin"
)

// maxHTTPConnections bounds what clients of either server can hold open.
const maxHTTPConnections = 64

type httpServer struct {
	listener net.Listener
	server   *http.Server
}

// listenHTTP binds the admin socket and the metrics port. Clients wait until serve.
func (g *Gateway) listenHTTP(s *settings) (servers []httpServer, err error) {
	add := func(listener net.Listener, server *http.Server) {
		servers = append(servers, httpServer{netutil.LimitListener(listener, maxHTTPConnections), server})
		g.onClose(func() { _ = listener.Close() }) // the server has done so, if it ever ran
	}
	if s.Admin != "" {
		listener, err := admin.Listen(s.Admin)
		if err != nil {
			return nil, s.source.Blame("admin", err)
		}
		add(listener, &http.Server{Handler: g.adminHandler()})
	}
	if s.Metrics != "" {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(s.metrics))
		if err != nil {
			return nil, s.source.Blame("metrics", explainListen(err))
		}
		add(listener, &http.Server{Handler: g.metricsHandler(), ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute})
	}
	return servers, nil
}

func (g *Gateway) serve(h httpServer) {
	ctx, stop := context.WithCancel(context.Background())
	h.server.BaseContext = func(net.Listener) context.Context { return ctx }
	h.server.ReadHeaderTimeout, h.server.MaxHeaderBytes = 10*time.Second, 64<<10
	h.server.ErrorLog = log.New(io.Discard, "", 0) // a client's mistakes are not ours to log
	var task sync.WaitGroup
	task.Go(func() { _ = h.server.Serve(h.listener) }) // it returns when closed
	g.onClose(func() {
		stop()
		_ = h.server.Close()
		task.Wait()
	})
}
