package pki

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// readers is who may read a file. A new file takes them from a model, so that root
// does not leave a gateway that runs as another user with files that it cannot read.
type readers struct {
	owner, group int
	mode         fs.FileMode
}

func readersOf(info fs.FileInfo) *readers {
	stat := info.Sys().(*syscall.Stat_t)
	return &readers{int(stat.Uid), int(stat.Gid), info.Mode().Perm()}
}

// siteReaders returns those of ca.crt in a site's folder, if they are not ours anyway. It returns nil for the
// CA's own folder, and for one in which a stranger could have put that file.
func (d Directory) siteReaders() *readers {
	folder, folderErr := os.Stat(filepath.Clean(string(d)))
	model, modelErr := os.Lstat(d.Certificate(AuthorityName))
	_, keyErr := os.Lstat(d.Key(AuthorityName))
	if folderErr != nil || modelErr != nil || !model.Mode().IsRegular() || !errors.Is(keyErr, fs.ErrNotExist) || folder.Mode()&0o022 != 0 {
		return nil
	}
	r := readersOf(model)
	if r.owner != readersOf(folder).owner || r.owner == os.Geteuid() && r.group == os.Getegid() {
		return nil
	}
	return r
}

// ofKey lets the group read a key only where the model shows that it was chosen, by shutting out all others.
func (r *readers) ofKey() *readers {
	if r == nil {
		return nil
	}
	if r.mode&0o044 == 0o040 {
		return &readers{r.owner, r.group, 0o640}
	}
	return &readers{r.owner, r.group, 0o600}
}

// grant leaves the file as it is if we may not give it away.
func (r *readers) grant(file *os.File) error {
	if r != nil && file.Chown(r.owner, r.group) == nil {
		return file.Chmod(r.mode)
	}
	return nil
}
