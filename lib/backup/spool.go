package backup

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

// spoolMemory is how much of a stream is held without a file, so that a modest
// backup can be restored through a server that has nowhere to write.
const spoolMemory = 16 << 20

// spool keeps a stream so that it can be checked before it is used.
type spool struct {
	start  bytes.Buffer
	rest   *os.File // has no name, so a crash leaves nothing behind
	length int64    // of rest
}

func (s *spool) Write(p []byte) (n int, err error) {
	if s.rest == nil && s.start.Len()+len(p) <= spoolMemory {
		return s.start.Write(p)
	}
	if s.rest == nil {
		if s.rest, err = os.CreateTemp("", "hexad-restore-"); err == nil {
			err = os.Remove(s.rest.Name())
		}
	}
	if err == nil {
		n, err = s.rest.Write(p)
		s.length += int64(n)
	}
	if err != nil {
		return n, fmt.Errorf("the API server needs room for it in TMPDIR: %w", err)
	}
	return n, nil
}

func (s *spool) open() (io.ReadCloser, error) {
	start := bytes.NewReader(s.start.Bytes())
	if s.rest == nil {
		return io.NopCloser(start), nil
	}
	return io.NopCloser(io.MultiReader(start, io.NewSectionReader(s.rest, 0, s.length))), nil
}

func (s *spool) Close() error {
	if s.rest == nil {
		return nil
	}
	return s.rest.Close()
}
