package cli

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// progress shows long work on one line of a terminal, and nothing elsewhere.
type progress struct {
	done atomic.Int64
	// stop erases the line. Nothing else may print before it is called, and it
	// may be called again.
	stop func()
}

// progress draws a bar if total is known, and else the time that has passed. show
// words an amount.
func (s *session) progress(label string, total int64, show func(int64) string) *progress {
	p := &progress{stop: func() {}}
	if !s.notes.terminal {
		return p
	}
	quit, start := make(chan struct{}), time.Now()
	var drawing sync.WaitGroup
	drawing.Go(func() {
		ticker := time.NewTicker(200 * time.Millisecond)
		defer ticker.Stop()
		for drawn := false; ; drawn = true {
			select {
			case <-quit:
				if drawn {
					s.notes.printf("\r\x1b[K")
					_ = s.notes.flush()
				}
				return
			case <-ticker.C:
			}
			line := label + " " + age(time.Since(start))
			if done := p.done.Load(); total > 0 {
				line = label + " " + bar(min(done, total), total) + " " + show(done) + " of " + show(total)
			} else if done > 0 {
				line += ", " + show(done)
			}
			// A line that wraps could not be drawn over.
			s.notes.printf("\r%s\x1b[K", clip(line, max(s.notes.width()-1, 1)))
			_ = s.notes.flush()
		}
	})
	p.stop = sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
	return p
}

func bar(done, total int64) string {
	const width = 30
	filled := int(done * width / total)
	return strings.Repeat("█", filled) + strings.Repeat("░", width-filled)
}

// Write counts bytes.
func (p *progress) Write(b []byte) (int, error) {
	p.done.Add(int64(len(b)))
	return len(b), nil
}
