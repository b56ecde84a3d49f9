// Package manual writes man pages from the commands' help.
// Cobra's own generator would link a Markdown parser into the gateway, and take our plain text for Markdown.
package manual

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Write puts the pages of a command and of all beneath it in a folder.
func Write(cmd *cobra.Command, folder string) error {
	for _, sub := range children(cmd) {
		if err := Write(sub, folder); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(folder, nameOf(cmd)+".1"), []byte(page(cmd)), 0o644)
}

func children(cmd *cobra.Command) (shown []*cobra.Command) {
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			shown = append(shown, sub)
		}
	}
	return shown
}

func nameOf(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func page(cmd *cobra.Command) string {
	var p roff
	p.put(`.TH %s 1 "" ibfgw "User Commands"`+"\n.nh\n.ad l", strings.ToUpper(nameOf(cmd)))
	p.put(".SH NAME\n%s \\- %s", nameOf(cmd), cmd.Short)
	cmd.InitDefaultHelpFlag()
	synopsis := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND [flags]"
	}
	p.put(".SH SYNOPSIS\n\\fB%s\\fR", synopsis)
	p.put(".SH DESCRIPTION")
	p.prose(cmp.Or(cmd.Long, cmd.Short+"."))
	if cmd.HasAvailableSubCommands() {
		p.put(".SH COMMANDS")
	}
	for _, sub := range children(cmd) {
		p.put(".TP\n.BR %s (1)\n\\&%s", nameOf(sub), sub.Short)
	}
	p.put(".SH OPTIONS")
	cmd.Flags().VisitAll(p.option)
	p.put(".SH EXAMPLES")
	p.prose(cmd.Example)
	p.put(".SH SEE ALSO")
	if cmd.HasParent() {
		p.put(".BR %s (1),", nameOf(cmd.Parent()))
	}
	p.put(".I /usr/share/doc/ibfgw")
	return p.String()
}

type roff struct{ strings.Builder }

// plain keeps roff from acting on text, or from turning what one would type into typography.
var plain = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`)

// put writes markup, with texts in place of its verbs.
func (p *roff) put(markup string, texts ...string) {
	for _, text := range texts {
		before, after, _ := strings.Cut(markup, "%s")
		p.WriteString(before)
		for _, r := range plain.Replace(text) {
			if r < 0x80 {
				p.WriteRune(r)
			} else {
				fmt.Fprintf(p, `\[u%04X]`, r)
			}
		}
		markup = after
	}
	p.WriteString(markup + "\n")
}

// prose fills paragraphs, and gives each indented line one of its own.
func (p *roff) prose(text string) {
	for line := range strings.SplitSeq(strings.Trim(text, "\n"), "\n") {
		switch trimmed := strings.TrimSpace(line); {
		case trimmed == "":
			p.put(".PP")
		case line[0] == ' ' || line[0] == '\t':
			p.put(".in +6n\n.ti -4n\n\\&%s\n.in", trimmed)
		default:
			p.put("\\&%s", trimmed)
		}
	}
}

func (p *roff) option(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	value, usage := pflag.UnquoteUsage(flag)
	switch flag.DefValue {
	case "", "0", "0s", "false", "[]":
	default:
		usage += " (default " + flag.DefValue + ")"
	}
	p.put(".TP\n\\fB%s\\fR \\fI%s\\fR\n\\&%s", names, value, usage)
}
