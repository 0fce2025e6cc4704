package assembly

import (
	"net/http"

	"hexad/apiServer/console"
	"hexad/apiServer/native"
)

// mountConsole adds the console to the routes that the native face will serve.
func (s *server) mountConsole() error {
	handler, err := console.New()
	if err != nil {
		return err
	}
	s.routes = append(s.routes, native.Route{
		Method: http.MethodGet, Pattern: console.Root + "{path...}", Need: native.NeedNothing,
		Summary: "The web console's page, style sheets and scripts", Handler: handler,
	})
	return nil
}
