package backups

import (
	"bytes"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"hexad/lib/backup"
	"hexad/lib/daemon"
)

const (
	linesType = "application/x-ndjson"
	// Lines are held back for this long or up to this size, so that an early failure
	// gets its proper status. A silence this long is filled with an empty line.
	holdTime = 2 * time.Second
	holdSize = 32 << 10
)

// narrator sends the lines of long work.
type narrator struct {
	w http.ResponseWriter

	mu      sync.Mutex
	held    bytes.Buffer
	started bool // there has been a line, so the request's body has been read
	begun   bool // the status has been sent
}

// narrate runs work, and ends the answer with the line that it returns.
func narrate(w http.ResponseWriter, r *http.Request, work func(*narrator) (backup.Line, error)) error {
	n := &narrator{w: w}
	last, err := n.during(work)
	if err != nil && !n.begun {
		return err
	}
	if err != nil {
		last = backup.Line{Error: failure(r, err)}
	}
	n.commit(last)
	return nil
}

func (n *narrator) during(work func(*narrator) (backup.Line, error)) (backup.Line, error) {
	done := make(chan struct{})
	var pulse sync.WaitGroup
	defer pulse.Wait()
	defer close(done)
	pulse.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(holdTime):
				n.pulse()
			}
		}
	})
	return work(n)
}

func (n *narrator) pulse() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.started {
		return
	}
	if n.held.Len() == 0 {
		n.add(backup.Line{})
	}
	n.flush()
}

func (n *narrator) event(event backup.Event) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.add(backup.Line{Event: event}); n.held.Len() >= holdSize {
		n.flush()
	}
}

// commit sends a line at once.
func (n *narrator) commit(line backup.Line) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.add(line)
	n.flush()
}

func (n *narrator) add(line backup.Line) {
	n.started = true
	encoder := json.NewEncoder(&n.held)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(line) // these types always encode
}

// flush ignores errors: a client that has gone ends the work through its context.
func (n *narrator) flush() {
	if !n.begun {
		n.begun = true
		n.w.Header().Set("Content-Type", linesType)
	}
	_, _ = n.w.Write(n.held.Bytes())
	n.held.Reset()
	_ = http.NewResponseController(n.w).Flush()
}

// failure is the problem that err would have been answered with.
func failure(r *http.Request, err error) *backup.Failure {
	var answer problemWriter
	writeError(&answer, r, err)
	var problem daemon.Problem
	_ = json.Unmarshal(answer.Bytes(), &problem) // it has just been encoded
	return &backup.Failure{Status: problem.Status, Code: problem.Code, Detail: problem.Detail}
}

type problemWriter struct{ bytes.Buffer }

func (*problemWriter) Header() http.Header { return http.Header{} }
func (*problemWriter) WriteHeader(int)     {}
