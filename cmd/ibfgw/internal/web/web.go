// Package web serves a read-only page that draws an overlay, as one gateway sees it.
// All wording and arithmetic is done here, and the page's script only puts text and shapes in place.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"log"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/ibfgw/ibfgw/gateway"
)

//go:embed page
var embedded embed.FS

// Source yields a gateway's status.
type Source func(context.Context) (gateway.Status, error)

const (
	maxConnections = 64
	// policy lets the page load its own files and nothing else, and has the browser refuse to parse text as markup.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// Serve runs until the context ends.
func (l *Listener) Serve(ctx context.Context, source Source) error {
	server := &http.Server{
		Handler:     l.guard(routes(&watcher{source: source})),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 30 * time.Second, MaxHeaderBytes: 64 << 10,
		ErrorLog: log.New(io.Discard, "", 0), // a client's mistakes are not ours to log
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(netutil.LimitListener(l.socket, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (l *Listener) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		if !l.answersTo(r.Host) {
			http.Error(w, "this page does not answer to that host name; use its address, or give the name in --listen", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func routes(watcher *watcher) http.Handler {
	files, _ := fs.Sub(embedded, "page") // it fails only for a malformed name
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /view", func(w http.ResponseWriter, r *http.Request) {
		current, err := watcher.look(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(current.view(r.FormValue("pick"))) // the client has gone
	})
	return mux
}
