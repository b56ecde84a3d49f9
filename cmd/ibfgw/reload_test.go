package main

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"
)

func TestReloadFailsIfTheGatewayRefuses(t *testing.T) {
	path, embedded := startAlone(t)
	expectFailure(t, "reload --config "+path, "part of another program")
	if err := embedded.Close(); err != nil {
		t.Fatal(err)
	}

	ctx, stop := context.WithCancel(t.Context())
	var log strings.Builder
	run, done := newRootCommand(), make(chan error, 1)
	run.SetArgs([]string{"run", "--config", path})
	run.SetOut(io.Discard)
	run.SetErr(&log)
	go func() { done <- run.ExecuteContext(ctx) }()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if _, _, err := execute(t, "health", "--config", path); err == nil {
			break
		}
	}
	for fault, reason := range map[string]string{"gruops: 1": "gruops", "mtu: 1300": "cannot change while the gateway runs"} {
		write(t, path, aloneConfig+fault)
		expectFailure(t, "reload --config "+path, reason)
	}
	write(t, path, aloneConfig+"log_format: json")
	if _, _, err := execute(t, "reload", "--config", path); err != nil {
		t.Error(err)
	}
	stop()
	if err := <-done; err != nil || !strings.Contains(log.String(), `"msg":"gateway stopped"`) {
		t.Errorf("it ended with %v, and its log should have become JSON:\n%s", err, &log)
	}
}
