// Package admin is the Unix socket through which commands reach a running gateway.
// What passes over it is private to one release; the commands' output is the stable interface.
package admin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const systemDirectory = "/run/ibfgw"

// DefaultPath returns the socket of the gateway with that certificate file. The hash of the
// file's path keeps apart two overlays that use the same names on one host.
func DefaultPath(certificate string) string {
	directory := systemDirectory
	if unix.Access(systemDirectory, unix.W_OK) != nil && unix.Access(filepath.Dir(systemDirectory), unix.W_OK) != nil {
		directory = filepath.Join(os.TempDir(), fmt.Sprint("ibfgw-", os.Geteuid()))
		if runtime := os.Getenv("XDG_RUNTIME_DIR"); runtime != "" && unix.Access(runtime, unix.W_OK) == nil {
			directory = filepath.Join(runtime, "ibfgw")
		}
	}
	sum := sha256.Sum256([]byte(certificate))
	name := strings.TrimSuffix(filepath.Base(certificate), filepath.Ext(certificate))
	return filepath.Join(directory, fmt.Sprintf("%.40s-%x.sock", name, sum[:4]))
}

// Find returns the gateway that runs on a config file, among those with a default socket beside this one.
func Find(ctx context.Context, beside, config string) (Client, bool) {
	wanted, err := os.Stat(config)
	if err != nil {
		return "", false
	}
	entries, _ := os.ReadDir(filepath.Dir(beside)) // with no folder, there is no gateway
	for _, entry := range entries {
		if !defaultName.MatchString(entry.Name()) {
			continue
		}
		client := Client(filepath.Join(filepath.Dir(beside), entry.Name()))
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		path, _ := Get[string](ctx, client, RouteFile, nil) // one that does not say is not the one
		cancel()
		if theirs, err := os.Stat(path); err == nil && os.SameFile(wanted, theirs) {
			return client, true
		}
	}
	return "", false
}

var defaultName = regexp.MustCompile(`-[0-9a-f]{8}\.sock$`)

// RemoveDead removes a socket on which nothing listens.
func RemoveDead(path string) error {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket && errors.Is(Client(path).Reach(context.Background()), ErrNotRunning) {
		return os.Remove(path)
	}
	return nil
}

// Listen makes a socket that only its owner can use. It replaces one that a crash left behind.
func Listen(path string) (net.Listener, error) {
	if err := prepare(path); err != nil {
		return nil, err
	}
	// The file takes its mode from the socket, so there is no moment at which others could connect.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var modeErr error
		err := raw.Control(func(fd uintptr) { modeErr = unix.Fchmod(int(fd), 0o600) })
		return errors.Join(err, modeErr)
	}}
	var listener net.Listener
	err := withShortPath(path, func(short string) (err error) {
		listener, err = config.Listen(context.Background(), "unix", short)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket %s (%w); name a path in a writable folder", path, err)
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(false)
	return unlinking{listener, path}, nil
}

func prepare(path string) error {
	directory := filepath.Dir(path)
	if err := os.MkdirAll(directory, 0o700); err != nil {
		return fmt.Errorf("%w; name a path in a writable folder", err)
	}
	// Anyone can make a folder in /tmp, and its owner could swap our socket for his.
	var stat unix.Stat_t
	if filepath.Dir(directory) == os.TempDir() && unix.Lstat(directory, &stat) == nil && stat.Uid != 0 && int(stat.Uid) != os.Geteuid() && os.Geteuid() != 0 {
		return fmt.Errorf("%s belongs to another user; name another path", directory)
	}
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil || info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s is in the way, and is no socket; name another path", path)
	}
	if conn, err := dial(context.Background(), path); err == nil {
		return errors.Join(fmt.Errorf("a gateway is running on %s already; stop it, or name another path", path), conn.Close())
	}
	return os.Remove(path)
}

type unlinking struct {
	net.Listener
	path string
}

func (u unlinking) Close() error {
	err := u.Listener.Close()
	if err == nil {
		_ = os.Remove(u.path) // someone may have cleaned up before us
	}
	return err
}

func dial(ctx context.Context, path string) (conn net.Conn, err error) {
	err = withShortPath(path, func(short string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", short)
		return err
	})
	return conn, err
}

// withShortPath gets round the limit of 107 bytes on a socket's address.
func withShortPath(path string, use func(short string) error) error {
	if len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return use(path)
	}
	directory, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(use(fmt.Sprintf("/proc/self/fd/%d/%s", directory.Fd(), filepath.Base(path))), directory.Close())
}
