package httpserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"

	"hexad/internal/httpproblem"
)

// bareRefusal is what net/http writes, without calling any handler, for a request
// that it cannot parse. The usual cause is a name typed with a bare %, which it
// does not say, so a plain connection sends an explanation in its place.
const bareRefusal = "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\nConnection: close\r\n\r\n400 Bad Request"

type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// setAnswering says whether a handler is writing. A handler's bytes are never
// replaced, even if they equal bareRefusal.
func setAnswering(conn any, answering bool) {
	if plain, ok := conn.(*stallConn); ok {
		plain.answering.Store(answering)
	}
}

func explainedRefusal() []byte {
	body, _ := json.Marshal(httpproblem.Problem{
		Type: "about:blank", Title: http.StatusText(http.StatusBadRequest), Status: http.StatusBadRequest, Code: "bad-request",
		Detail: "the request is not valid HTTP: in a path, write % as %25 and a space as %20, and keep line breaks out of headers",
	})
	return fmt.Appendf(nil, "HTTP/1.1 400 Bad Request\r\nContent-Type: application/problem+json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s\n", len(body)+1, body)
}
