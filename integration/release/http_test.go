package release

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

const metricsAddress = "127.0.0.1:9254"

// server is one of a gateway's two, as its host reaches it.
type server struct{ name, network, address string }

var metricsPort = server{"the metrics port", "tcp", metricsAddress}

func adminSocket(site *lab.Site) server {
	return server{"the admin socket", "unix", filepath.Join(string(site.Dir), "admin.sock")}
}

// ask hands the answer to read, which need not wait for the end of a stream.
func (s server) ask(site *lab.Site, route string, read func(*http.Response)) {
	site.TB.Helper()
	dial := func(context.Context, string, string) (conn net.Conn, err error) {
		err = site.Try(func() error { conn, err = net.Dial(s.network, s.address); return err })
		return conn, err
	}
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequest(method, "http://gateway"+path, nil)
	site.Must(err)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: dial}, Timeout: lab.Patience}
	response, err := client.Do(request)
	site.Must(err)
	read(response)
	site.Must(response.Body.Close())
}

// routesIn finds the patterns for http.ServeMux in a tree, since no server lists its own.
func routesIn(t *testing.T, source string) (routes []string) {
	pattern := regexp.MustCompile(`"((?:GET|POST|PUT|DELETE) /[\w/.-]*)"`)
	must(t, filepath.WalkDir(source, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		text, err := os.ReadFile(path)
		for _, match := range pattern.FindAllSubmatch(text, -1) {
			routes = append(routes, string(match[1]))
		}
		return err
	}))
	return slices.Compact(slices.Sorted(slices.Values(routes)))
}

// routeFacts states which server has which route, and what it says to a request with no parameters.
func routeFacts(site *lab.Site, routes []string) (found facts) {
	for _, s := range []server{adminSocket(site), metricsPort} {
		for _, route := range routes {
			s.ask(site, route, func(response *http.Response) {
				if code := response.StatusCode; code != http.StatusNotFound && code != http.StatusMethodNotAllowed {
					found = append(found, fmt.Sprintf("%s on %s gives %d", route, s.name, code))
				}
			})
		}
	}
	return found
}

// metricFacts states each metric's type, and each series with its labels.
func metricFacts(site *lab.Site) (found facts) {
	metricsPort.ask(site, "GET /metrics", func(response *http.Response) {
		text, err := io.ReadAll(response.Body)
		site.Must(err)
		for line := range strings.Lines(string(text)) {
			switch fields := strings.Fields(line); {
			case strings.HasPrefix(line, "# TYPE "):
				found = append(found, fields[2]+" is a "+fields[3])
			case strings.HasPrefix(line, "ibfgw_go_info"): // its label is the compiler's version
			case !strings.HasPrefix(line, "#"):
				found = append(found, line[:strings.LastIndexByte(line, ' ')]+" is a series")
			}
		}
	})
	return found
}
