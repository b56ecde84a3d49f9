package lab

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

// Process is a program in a namespace. It is killed when the test ends, if it still runs.
type Process struct {
	*exec.Cmd
	host           *Host
	stdout, stderr lockedBuffer
	done           chan struct{}
}

// Start runs a program, and collects its output.
func (h *Host) Start(cmd *exec.Cmd) *Process {
	h.TB.Helper()
	p := &Process{Cmd: cmd, host: h, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.Env = append(cmd.Environ(), "GORACE=atexit_sleep_ms=0")
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig, cmd.SysProcAttr.Setpgid = syscall.SIGKILL, true
	h.Do(cmd.Start)
	go func() {
		_ = cmd.Wait() // Wait reports the exit code
		close(p.done)
	}()
	h.TB.Cleanup(func() {
		if p.Running() {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // with its children
		}
		<-p.done
		if log := p.Stderr(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			h.TB.Errorf("%s in %s raced or crashed", cmd.Path, h.Name)
		}
		if h.TB.Failed() {
			h.TB.Logf("%s in %s:\n%s", strings.Join(cmd.Args, " "), h.Name, tail(p.Stdout()+p.Stderr()))
		}
	})
	return p
}

func tail(text string) string { return text[max(0, len(text)-6000):] }

// Run runs a program to its end, and returns its output. It must succeed.
func (h *Host) Run(name string, args ...string) string {
	h.TB.Helper()
	p := h.Start(exec.Command(name, args...))
	if code := p.Wait(); code != 0 {
		h.TB.Fatalf("%s %v exited with %d", name, args, code)
	}
	return p.Stdout()
}

// Running reports whether it has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Wait returns the exit code.
func (p *Process) Wait() int {
	p.host.TB.Helper()
	p.host.Await(p.Path+" in "+p.host.Name+" ends", func() bool { return !p.Running() })
	return p.ProcessState.ExitCode()
}

// Output waits for its end, whatever the exit code, and returns what it printed.
func (p *Process) Output() string {
	p.host.TB.Helper()
	p.Wait()
	return p.Stdout()
}

// Signal signals the process.
func (p *Process) Signal(signal os.Signal) {
	p.host.TB.Helper()
	p.host.Must(p.Process.Signal(signal))
}

// StopGroup asks the process and its children to end, and waits until they have closed their output.
func (p *Process) StopGroup() {
	p.host.TB.Helper()
	p.host.Must(syscall.Kill(-p.Process.Pid, syscall.SIGTERM))
	p.Wait()
}

// Stdout returns what it has printed so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what it has logged so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// AwaitOutput waits until either stream holds the text.
func (p *Process) AwaitOutput(text string) {
	p.host.TB.Helper()
	p.host.Await(p.host.Name+" says "+text, func() bool { return strings.Contains(p.Stdout()+p.Stderr(), text) })
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
