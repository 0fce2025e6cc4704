package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
)

// AwaitJournal waits until every API server that runs says that the journal is on. A new
// cluster serves a moment before that.
func (s *Store) AwaitJournal(ctx context.Context) error {
	return each(s.API, func(server *Server) error {
		if !server.Running() {
			return nil
		}
		return Await(ctx, func(ctx context.Context) error {
			var status struct {
				Journal struct{ State, Problem string }
			}
			answer, err := server.Expect(ctx, http.StatusOK, http.MethodGet, "/cluster", nil)
			if err == nil {
				err = json.Unmarshal(answer.Body, &status)
			}
			if err == nil && status.Journal.State != "on" {
				err = fmt.Errorf("the journal of %s is not on: %+v", server.Name, status.Journal)
			}
			return err
		})
	})
}

// AwaitRefusal waits until an API server has seen that its catalog cannot be used, and names the cure.
func (s *Server) AwaitRefusal(ctx context.Context) error {
	return Await(ctx, func(ctx context.Context) error {
		answer, err := s.Expect(ctx, http.StatusServiceUnavailable, http.MethodGet, "/versions/absent", nil)
		if err == nil && !bytes.Contains(answer.Body, []byte("hexad restore")) {
			err = fmt.Errorf("%s does not ask for a restore: %s", s.Name, answer)
		}
		return err
	})
}
