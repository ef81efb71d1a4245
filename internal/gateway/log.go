package gateway

import (
	"slices"
	"sync/atomic"

	"go.uber.org/zap/zapcore"
)

// currentCore logs through the config that rules. A gateway outlives its
// configs, and each closes its log files when it ends.
type currentCore struct {
	config *atomic.Pointer[Config]
	fields []zapcore.Field
}

func (c currentCore) core() zapcore.Core { return c.config.Load().Logger.Core() }

func (c currentCore) Enabled(level zapcore.Level) bool { return c.core().Enabled(level) }

func (c currentCore) With(fields []zapcore.Field) zapcore.Core {
	return currentCore{c.config, slices.Concat(c.fields, fields)}
}

func (c currentCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	return c.core().With(c.fields).Check(entry, checked)
}

func (c currentCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	return c.core().With(c.fields).Write(entry, fields)
}

func (c currentCore) Sync() error { return c.core().Sync() }
