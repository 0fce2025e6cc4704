package backups

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hexad/lib/backup"
	"hexad/lib/object"
)

func TestAFailureIsTheStatusOrElseTheLastLine(t *testing.T) {
	for _, c := range []struct {
		name          string
		before, after time.Duration // the first line
		status        int
		prefix        string
	}{
		{"early", 0, 0, 503, `{"type"`},
		{"while the body is read", time.Minute + 1, 0, 503, `{"type"`},
		{"late", 0, 2*holdTime + 1, 200, "{\"step\":\"one\"}\n{}\n" + `{"error":{"status":503,"code":"catalog-unavailable"`},
	} {
		synctest.Test(t, func(t *testing.T) {
			answer := httptest.NewRecorder()
			handler(func(w http.ResponseWriter, r *http.Request) error {
				return narrate(w, r, func(out *narrator) (backup.Line, error) {
					time.Sleep(c.before)
					out.event(backup.Event{Step: "one"})
					time.Sleep(c.after)
					return backup.Line{Findings: &backup.Findings{}}, object.ErrUnavailable
				})
			}, nil).ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/restore", nil))
			if body := answer.Body.String(); answer.Code != c.status || !strings.HasPrefix(body, c.prefix) || strings.Contains(body, "findings") {
				t.Errorf("%s: %d %s", c.name, answer.Code, body)
			}
		})
	}
}

func TestADownloadThatFailsNeverLooksComplete(t *testing.T) {
	for _, size := range []int{100, 1 << 20} {
		server := httptest.NewServer(handler(func(w http.ResponseWriter, r *http.Request) error {
			return download(w, r, func(out io.Writer) error {
				_, err := out.Write(make([]byte, size))
				return errors.Join(err, object.ErrUnavailable)
			})
		}, nil))
		response, err := server.Client().Get(server.URL)
		if err != nil {
			t.Fatal(err)
		}
		_, err = io.Copy(io.Discard, response.Body)
		if early := size == 100; early != (response.StatusCode == http.StatusServiceUnavailable) || early != (err == nil) {
			t.Errorf("after %d bytes: %s, %v", size, response.Status, err)
		}
		response.Body.Close()
		server.Close()
	}
}
