package main

import (
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
)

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
