package main

import (
	"io"
	"sync/atomic"

	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"

	"github.com/ibfgw/ibfgw/gateway"
)

// The burst is enough for each link of a large gateway to come up at once.
const (
	logLinesPerSecond   = 10
	debugLinesPerSecond = 100
	logBurst            = 1000
)

func newLogger(out io.Writer, config gateway.Config) *logrus.Logger {
	log := logrus.New()
	log.SetOutput(out)
	log.SetFormatter(&limitedFormatter{news: rate.NewLimiter(logLinesPerSecond, logBurst), detail: rate.NewLimiter(debugLinesPerSecond, logBurst)})
	configureLogger(log, config)
	return log
}

// configureLogger keeps clear of the logger's lock, which a write to a full pipe holds.
func configureLogger(log *logrus.Logger, config gateway.Config) {
	var formatter logrus.Formatter = &logrus.TextFormatter{FullTimestamp: true}
	if config.LogFormat == "json" {
		formatter = &logrus.JSONFormatter{}
	}
	log.Formatter.(*limitedFormatter).format.Store(&formatter)
	if level, err := logrus.ParseLevel(config.LogLevel); err == nil { // the config has been validated
		log.SetLevel(level)
	}
}

// limitedFormatter bounds the log's rate, and says on the next line how many it left out.
type limitedFormatter struct {
	format       atomic.Pointer[logrus.Formatter]
	news, detail *rate.Limiter // apart, so that debugging costs no warning
	suppressed   atomic.Uint64
}

func (f *limitedFormatter) Format(entry *logrus.Entry) ([]byte, error) {
	limiter := f.news
	if entry.Level >= logrus.DebugLevel {
		limiter = f.detail
	}
	if !limiter.AllowN(entry.Time, 1) {
		f.suppressed.Add(1)
		return nil, nil
	}
	if lines := f.suppressed.Swap(0); lines > 0 {
		entry.Data["suppressed"] = lines
	}
	return (*f.format.Load()).Format(entry)
}
