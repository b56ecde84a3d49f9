package pki_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// access is a file's owner, group and mode.
type access struct {
	owner, group int
	mode         fs.FileMode
}

func (a access) String() string { return fmt.Sprintf("%d:%d %v", a.owner, a.group, a.mode) }

func (a access) give(t *testing.T, path string) {
	t.Helper()
	err := errors.Join(os.Chown(path, a.owner, a.group), os.Chmod(path, a.mode))
	if err != nil && os.Geteuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("only root can give a file away")
	} else if err != nil {
		t.Fatal(err)
	}
}

func (a access) expect(t *testing.T, path string) {
	t.Helper()
	var stat syscall.Stat_t
	err := syscall.Stat(path, &stat)
	if got := (access{int(stat.Uid), int(stat.Gid), fs.FileMode(stat.Mode).Perm()}); err != nil || got != a {
		t.Errorf("%s is %v (%v), and not %v", path, got, err, a)
	}
}

func TestANewKeyIsForThoseWhoReadItsSite(t *testing.T) {
	const other = 4254
	private := access{0, 0, 0o600}
	for name, c := range map[string]struct {
		folder, root, key access
		withCAKey         bool
	}{
		"the unit's":              {folder: access{0, 0, 0o755}, root: access{0, other, 0o640}, key: access{0, other, 0o640}},
		"another user's":          {folder: access{other, other, 0o755}, root: access{other, other, 0o644}, key: access{other, other, 0o600}},
		"ours, by a strict umask": {folder: access{0, 0, 0o750}, root: access{0, 0, 0o640}, key: private},
		"the CA's":                {folder: access{0, 0, 0o755}, root: access{0, other, 0o640}, key: private, withCAKey: true},
		"open to all":             {folder: access{0, 0, 0o777}, root: access{0, other, 0o640}, key: private},
		"with a stranger's root":  {folder: access{0, 0, 0o755}, root: access{other, other, 0o640}, key: private},
	} {
		t.Run(name, func(t *testing.T) {
			dir, ca := pki.Directory(t.TempDir()), testpki.New(t)
			err := dir.Save(pki.AuthorityName, ca.Certificate, ca.Key)
			if !c.withCAKey {
				err = errors.Join(err, os.Remove(dir.Key(pki.AuthorityName)))
			}
			c.root.give(t, dir.Certificate(pki.AuthorityName))
			c.folder.give(t, string(dir))
			if err = errors.Join(err, dir.Save("berlin", ca.Certificate, ca.Key)); err != nil {
				t.Fatal(err)
			}
			c.key.expect(t, dir.Key("berlin"))
		})
	}
}

func TestAListKeepsItsReaders(t *testing.T) {
	dir, ca := pki.Directory(t.TempDir()), testpki.New(t)
	if err := dir.Save(pki.AuthorityName, ca.Certificate, ca.Key); err != nil {
		t.Fatal(err)
	}
	revoke := func(name string) {
		lost := ca.Until(time.Now().Add(time.Hour), pki.Claims{Name: name, Addresses: testpki.Prefixes("198.18.0.1/24")})
		if _, err := dir.Revoke(lost.Certificate); err != nil {
			t.Fatal(err)
		}
	}
	chosen := access{0, 4254, 0o640}
	revoke("berlin")
	chosen.give(t, dir.List())
	revoke("paris")
	chosen.expect(t, dir.List())
}
