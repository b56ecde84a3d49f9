//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// What fetchKernel leaves for the tests.
const (
	kernelFolder  = "kernel"
	kernelAbsence = "kernel-absence" // why there is no such folder
)

// fetchKernel downloads Debian's kernel, unless the user's cache has it. A failure concerns only the tests that need it.
func fetchKernel() error {
	folder, err := cachedKernel()
	if err != nil {
		return os.WriteFile(lab.Binary(kernelAbsence), []byte("cannot fetch Debian's kernel: "+err.Error()), 0o644)
	}
	return os.Symlink(folder, lab.Binary(kernelFolder))
}

func cachedKernel() (folder string, err error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	folder = filepath.Join(cache, "ibfgw", "debian-kernel")
	if _, err = os.Stat(folder); err != nil {
		_, err = lab.RunIn(".", "testdata/vm/fetch-kernel", folder)
	}
	return folder, err
}

// needKernel returns the folder of the kernel and its drivers, or skips the test.
func needKernel(tb testing.TB) string {
	tb.Helper()
	if why, err := os.ReadFile(lab.Binary(kernelAbsence)); err == nil {
		lab.Skip(tb, string(why))
	}
	return lab.Binary(kernelFolder)
}
