package admin

import (
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// The routes, as patterns for http.ServeMux.
const (
	RouteStatus   = "GET /status"
	RouteSettings = "GET /settings"
	RouteFollow   = "GET /follow" // ?group=&wait=; answers with a Course
	RouteFile     = "GET /file"   // answers with the config's path, as does the next
	RouteReload   = "POST /reload"
	RouteRekey    = "POST /rekey"
	RouteTrace    = "GET /trace"   // ?destination=&wait=
	RouteCapture  = "GET /capture" // streams Captured
	RouteListen   = "GET /listen"  // ?group=&source=; streams Datagram
	RouteSend     = "POST /send"   // ?group=; takes a stream of Datagram
)

// Datagram is a UDP payload. Streams are in gob encoding.
type Datagram struct {
	From    netip.AddrPort
	Payload []byte
}

// Captured is a packet on a link, with its shim.
type Captured struct {
	Time      time.Time
	Neighbour string
	Outbound  bool
	Packet    []byte
	Missed    uint64 // so far, because the reader was too slow
}

// Client is the path of a gateway's socket.
type Client string

// ErrNotRunning means that nothing listens on the socket.
var ErrNotRunning = errors.New("the gateway is not running")

// ErrNoRoute means that the gateway does not serve a route.
var ErrNoRoute = errors.New("the gateway cannot do that; restart it, so that it runs this release")

// requestTimeout is for an answer to begin; a stream may then last.
const requestTimeout = 15 * time.Second

// Call makes a request, and returns the body of a good answer.
func (c Client) Call(ctx context.Context, route string, query url.Values, body io.Reader) (io.ReadCloser, error) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(ctx, method, "http://gateway"+path+"?"+query.Encode(), body)
	if err != nil {
		return nil, err
	}
	wait, _ := time.ParseDuration(query.Get("wait"))
	transport := http.Transport{
		DisableKeepAlives: true, ResponseHeaderTimeout: requestTimeout + wait,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, string(c)) },
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, c.explain(err)
	}
	if response.StatusCode == http.StatusNotFound {
		return nil, errors.Join(ErrNoRoute, response.Body.Close())
	}
	if response.StatusCode != http.StatusOK {
		complaint, err := io.ReadAll(io.LimitReader(response.Body, 4096))
		return nil, errors.Join(errors.New(strings.TrimSpace(string(complaint))), err, response.Body.Close())
	}
	return response.Body, nil
}

// Reach returns nil if a gateway listens on the socket.
func (c Client) Reach(ctx context.Context) error {
	conn, err := dial(ctx, string(c))
	if err != nil {
		return c.explain(err)
	}
	return conn.Close()
}

func (c Client) explain(err error) error {
	opErr, ok := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use %s; run this as the gateway's user, or as root", c)
	case errors.Is(err, fs.ErrNotExist), ok && opErr.Op == "dial":
		return fmt.Errorf("%w (nothing listens on %s); start it with 'ibfgw run', or run this as the user who did", ErrNotRunning, c)
	}
	return fmt.Errorf("no answer from the gateway: %w", err)
}

// Get decodes a JSON answer.
func Get[T any](ctx context.Context, c Client, route string, query url.Values) (answer T, err error) {
	body, err := c.Call(ctx, route, query, nil)
	if err != nil {
		return answer, err
	}
	return answer, errors.Join(json.NewDecoder(body).Decode(&answer), body.Close())
}

// Stream calls begun once the gateway has agreed, and then each for every item,
// until that returns false or the context ends.
func Stream[T Datagram | Captured](ctx context.Context, c Client, route string, query url.Values, begun func(), each func(T) bool) error {
	body, err := c.Call(ctx, route, query, nil)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	begun()
	for decoder := gob.NewDecoder(body); ; {
		var item T
		if err := decoder.Decode(&item); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return errors.New("the gateway has stopped; start it again with 'ibfgw run'")
		}
		if !each(item) {
			return nil
		}
	}
}
