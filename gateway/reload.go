package gateway

import (
	"errors"
	"fmt"
	"net"
	"reflect"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// reloadable holds the keys that can change while the gateway runs.
var reloadable = []string{"ca", "cert", "key", "domains", "crl", "peers", "repair", "rate", "tcp_fallback", "groups", "streams", "broadcast", "masquerade", "policy", "max_forgery", "max_fanout", "log_level", "log_format"}

const reloadFailed = "the reload failed, and the old config stays in force: "

// WithReload lets 'ibfgw reload' have the gateway read a file again, as [Gateway.ReloadFile] does. After each reload
// that succeeds, reloaded gets the config, unless it is nil. It must not reload or close the gateway.
func WithReload(path string, reloaded func(Config)) Option {
	return func(o *options) { o.file, o.reloaded = path, reloaded }
}

// Reload applies a new config and reads the certificates again, with no packet lost. If the
// config is bad, or changes a setting that needs a restart, the old one stays in force whole.
func (g *Gateway) Reload(config Config) error {
	return g.reload(func() (Config, error) { return config, nil })
}

// ReloadFile is Reload with [LoadConfig], so that a file that cannot be read shows in the status too.
func (g *Gateway) ReloadFile(path string) (config Config, err error) {
	err = g.reload(func() (Config, error) {
		config, err = LoadConfig(path)
		return config, err
	})
	return config, err
}

func (g *Gateway) reload(load func() (Config, error)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closers == nil {
		return net.ErrClosed
	}
	var next *settings
	config, err := load()
	if err == nil {
		next, err = prepare(config, nil)
	}
	if err == nil {
		err = g.apply(next)
	}
	g.problems.Clear(problems.ReloadFailed, "config")
	if err != nil {
		g.problems.Pin(problems.ReloadFailed, "config", reloadFailed+err.Error())
	} else {
		g.log.Info("config reloaded")
	}
	g.logQueue.Flush() // the program may change the logger's settings next
	if err == nil && g.reloaded != nil {
		g.reloaded(config)
	}
	return err
}

func (g *Gateway) apply(next *settings) error {
	present := g.settings.Load()
	if err := present.canBecome(next); err != nil {
		return err
	}
	applyToOverlay, err := g.overlay.Prepare(next.forOverlay())
	if err != nil {
		return next.source.Blame("cert", err)
	}
	// The host may refuse this, so it is the first change, and the only one that is ever undone.
	if err := g.site.SetAddresses(next.credential.Addresses); err != nil {
		return errors.Join(err, g.site.SetAddresses(present.credential.Addresses))
	}
	applyToOverlay()
	g.settings.Store(next)
	g.site.SetScope(next.forSite())
	g.overlay.Republish()
	return nil
}

func (s *settings) canBecome(next *settings) error {
	if next.credential.Name != s.credential.Name {
		return next.source.Blame("cert", fmt.Errorf("it names %s, and this gateway is %s; restart to change the name", next.credential.Name, s.credential.Name))
	}
	before, after := reflect.ValueOf(s.Config), reflect.ValueOf(next.Config)
	for field, value := range before.Fields() {
		key := field.Tag.Get("yaml")
		if key == "" || slices.Contains(reloadable, key) || key == "admin" && !next.source.Has(key) && !s.source.Has(key) {
			continue // the default socket is named after the certificate's file, which may change
		}
		if !reflect.DeepEqual(value.Interface(), after.FieldByIndex(field.Index).Interface()) {
			return next.source.Blame(key, errors.New("it cannot change while the gateway runs; restart it, or undo the change"))
		}
	}
	return nil
}
