// Package build says which version of ibfgw this program holds.
package build

import "runtime/debug"

const module = "github.com/ibfgw/ibfgw"

// Version is that of our module, in whichever program. The ibfgw command replaces it as it starts.
var Version = moduleVersion()

func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
