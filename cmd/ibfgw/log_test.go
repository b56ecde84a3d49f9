package main

import (
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
)

func TestTheLogIsRateLimitedAndSaysSo(t *testing.T) {
	var out strings.Builder
	log, now := newLogger(&out, gateway.Config{LogLevel: "info"}), time.Now()
	for range logBurst + 500 {
		log.WithTime(now).Info("flood")
	}
	log.WithTime(now.Add(time.Second)).Info("after")
	if lines := strings.Count(out.String(), "\n"); lines != logBurst+1 || !strings.HasSuffix(out.String(), "msg=after suppressed=500\n") {
		t.Errorf("%d lines, ending in %q", lines, out.String()[out.Len()-80:])
	}
}

func TestAFloodOfDebugLinesCostsNoWarning(t *testing.T) {
	var out strings.Builder
	log := newLogger(&out, gateway.Config{LogLevel: "debug"}).WithTime(time.Now())
	for range logBurst + 5 {
		log.Debug("detail")
	}
	log.Warn("news")
	if text := out.String(); strings.Count(text, "detail") != logBurst || !strings.HasSuffix(text, "msg=news suppressed=5\n") {
		t.Errorf("%d lines of detail, and then %s", strings.Count(text, "detail"), text[len(text)-100:])
	}
}
