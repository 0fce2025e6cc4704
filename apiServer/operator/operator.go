// Package operator is the HTTP face of upkeep: GET /cluster, and POST
// /cluster/{task}, which runs one pass and streams its progress. Whoever mounts
// the handlers checks the method and the caller's key.
package operator

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"hexad/apiServer/internal/jsonbody"
	"hexad/internal/httpproblem"
	"hexad/lib/object"
	"hexad/lib/upkeep"
	"hexad/lib/upkeep/report"
)

const maxRequest = 16 << 10

// Status answers with a report.Cluster. It is 200 whatever is down.
func Status(u *upkeep.Upkeep) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		setHeaders(w, "application/json")
		_ = json.NewEncoder(w).Encode(u.Status(r.Context())) // only a client that has gone can fail it
	})
}

// Perform runs the task named by the path value "task", and answers with lines of
// report.Event. The pass stops if the client goes away.
func Perform(u *upkeep.Upkeep) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, err := readRequest(r)
		if err != nil {
			httpproblem.Write(w, r, http.StatusBadRequest, err.Error())
			return
		}
		lines, control := json.NewEncoder(w), http.NewResponseController(w)
		begun := false
		emit := func(event report.Event) {
			if !begun {
				setHeaders(w, "application/x-ndjson")
				begun = true
			}
			// A failed write cancels the request's context, and so the pass.
			if lines.Encode(event) == nil && event.Progress != nil {
				_ = control.Flush()
			}
		}
		result, err := u.Perform(r.Context(), report.Task(r.PathValue("task")), request, emit)
		if err != nil {
			httpproblem.Write(w, r, statusOf(err), err.Error())
			return
		}
		emit(report.Event{Result: &result})
	})
}

func setHeaders(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
}

// readRequest refuses whatever it does not understand: a mistyped dry run must
// not become a real one.
func readRequest(r *http.Request) (report.Request, error) {
	var request report.Request
	if r.URL.RawQuery != "" {
		return request, errors.New(`options go in a JSON body such as {"dryRun":true}, not in the query`)
	}
	fields, err := jsonbody.Decode(http.MaxBytesReader(nil, r.Body, maxRequest), &request)
	if err != nil {
		return request, fmt.Errorf(`the body must be empty, or JSON such as {"dryRun":true}: %.200w`, err)
	}
	if fields.Blank("dryRun") {
		return request, errors.New("dryRun must be true or false")
	}
	if fields.Blank("prefix") && request.Keep != 0 {
		return request, errors.New("prefix is empty; leave it out to prune the whole store")
	}
	return request, nil
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, upkeep.ErrUnknownTask):
		return http.StatusNotFound
	case errors.Is(err, upkeep.ErrBadRequest):
		return http.StatusBadRequest
	case object.Temporary(err):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
