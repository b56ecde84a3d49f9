//go:build interop

package interop

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// browser is headless Chromium. It runs in the tests' own namespace, which has loopback alone.
type browser struct {
	*lab.Lab
	ctx context.Context
}

// servePage runs a command that serves the page on a free port, in the browser's namespace.
func servePage(l *lab.Lab, args ...string) (url string, stop func()) {
	said := filepath.Join(l.TB.TempDir(), "output")
	output, err := os.Create(said)
	l.Must(err)
	cmd := exec.Command(lab.Binary("ibfgw"), append(args, "--listen", "127.0.0.1:0")...)
	cmd.Stdout, cmd.Stderr = output, output
	l.Must(cmd.Start())
	l.Must(output.Close())
	stop = func() {
		if cmd.ProcessState == nil {
			l.Must(cmd.Process.Signal(syscall.SIGINT))
			if err := cmd.Wait(); err != nil {
				text, _ := os.ReadFile(said)
				l.TB.Errorf("ibfgw %v: %v\n%s", args, err, text)
			}
		}
	}
	l.TB.Cleanup(stop)
	l.Await("the page is served", func() bool {
		text, _ := os.ReadFile(said)
		url = regexp.MustCompile(`http://\S+/`).FindString(string(text))
		return url != ""
	})
	return url, stop
}

func openBrowser(l *lab.Lab, url string) *browser {
	lab.NeedProgram(l.TB, "chromium", "chromium")
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	l.TB.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithAllocatorOptions(chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.DisableGPU))
	l.TB.Cleanup(cancel)
	b := &browser{l, ctx}
	b.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(url))
	b.await(`document.querySelector("#nodes g")`)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.TB.Helper()
	b.Must(chromedp.Do(b.ctx, steps...))
}

func (b *browser) press(keys string) { b.do(chromedp.KeyEvent(keys)) }

func (b *browser) evaluate(expression string) string {
	b.TB.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	b.Must(err)
	return value
}

func (b *browser) await(expression string) {
	b.TB.Helper()
	b.Await(expression, func() bool { return b.evaluate("Boolean("+expression+")") == "true" })
}

// texts returns the text of each element that a selector matches, with a comma between.
func (b *browser) texts(selector string) string {
	b.TB.Helper()
	return b.evaluate(fmt.Sprintf(`[...document.querySelectorAll(%q)].map((e) => e.textContent)`, selector))
}

func (b *browser) awaitText(selector, pattern string) {
	b.TB.Helper()
	var got string
	defer func() {
		if b.TB.Failed() {
			b.TB.Logf("%s has %q", selector, got)
		}
	}()
	b.Await(selector+" matches "+pattern, func() bool { got = b.texts(selector); return regexp.MustCompile(pattern).MatchString(got) })
}

// inBothSchemes runs a check in light and in dark. If IBFGW_SCREENSHOTS names a folder, it saves the page there too.
func (b *browser) inBothSchemes(check func(scheme string)) {
	for _, scheme := range []string{"light", "dark"} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
		b.Must(err)
		if dir := os.Getenv("IBFGW_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
			b.Must(err)
			b.Must(os.WriteFile(filepath.Join(dir, strings.ReplaceAll(b.TB.Name(), "/", "-")+"-"+scheme+".png"), picture, 0o644))
		}
		check(scheme)
	}
}

// expectLegible checks the labels of the graph, and the contrast of all text.
func (b *browser) expectLegible(leastPixels int) {
	b.TB.Helper()
	script, err := os.ReadFile("testdata/legible.js")
	b.Must(err)
	grounds := map[string]bool{}
	b.inBothSchemes(func(scheme string) {
		if faults := b.evaluate(fmt.Sprintf("(%s)(%d)", script, leastPixels)); faults != "" {
			b.TB.Errorf("in %s: %.600s", scheme, faults)
		}
		grounds[b.evaluate("getComputedStyle(document.body).backgroundColor")] = true
	})
	if len(grounds) != 2 {
		b.TB.Error("the page is the same in light and in dark")
	}
}
