package eval

import (
	"math"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
)

// row is a line of a table. All rows of an experiment have the same fields in the same order.
type row []field

// field is a parameter, a computed value or a measurement.
type field struct {
	name  string
	text  string // in place of the value, for a parameter that is no number
	value float64
	// margin is half of the 95% confidence interval, and paper the printed value. Either may be nil.
	margin, paper *float64
}

func label(name, text string) field            { return field{name: name, text: text} }
func number(name string, value float64) field  { return field{name: name, value: value} }
func integer(name string, value int) field     { return number(name, float64(value)) }
func percent(name string, share float64) field { return number(name, 100*share) }

// printed adds the paper's value.
func (f field) printed(value float64) field {
	f.paper = &value
	return f
}

// printedIf adds the paper's value to the one row that it belongs to.
func (f field) printedIf(applies bool, value float64) field {
	if applies {
		return f.printed(value)
	}
	return f
}

func (r row) get(name string) field {
	for _, f := range r {
		if f.name == name {
			return f
		}
	}
	return number(name, math.NaN())
}

// measured turns a series' samples into fields.
type measured trial.Samples

func (m measured) mean(name string) field    { return m.scaled(name, 1) }
func (m measured) percent(name string) field { return m.scaled(name, 100) }
func (m measured) total(name string) field   { return number(name, m[name].Sum) }

func (m measured) scaled(name string, factor float64) field {
	return field{name: name, value: factor * m[name].Mean(), margin: new(factor * m[name].Margin())}
}

// rate is percent for a share of independent attempts, of which each trial made so many.
func (m measured) rate(name string, attempts int) field {
	f := m.percent(name)
	f.margin = new(100 * trial.ShareMargin(m[name].Mean(), attempts*m[name].Count))
	return f
}

func (f field) named(name string) field {
	f.name = name
	return f
}
