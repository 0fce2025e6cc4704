package native

import (
	"net/http"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/internal/spelling"
)

// refuseSlips refuses a change that says something which would narrow it, in a way
// or a place in which the route would not see it. The route takes these conditions.
func (c *call) refuseSlips(conditions []string) error {
	if c.r.Method == http.MethodGet || c.r.Method == http.MethodHead {
		return nil
	}
	if err := conditional.CheckChange(c.r.Header, conditions); err != nil {
		return refuse(errHeader, "%v", err)
	}
	if c.route.Pattern != resumePattern && (c.r.Header["Range"] != nil || c.r.Header["Content-Range"] != nil) {
		return refuse(errHeader, "this request acts on the whole and takes no Range or Content-Range; POST /objects/<name> starts an upload that can be resumed")
	}
	if c.r.Method != http.MethodDelete && c.route.Pattern != copyPattern {
		return nil
	}
	for name := range c.r.Header {
		if spelling.IsVersionHeader(name) {
			return refuse(errHeader, "the header %.100q selects nothing; write ?version=N in the URL", name)
		}
	}
	if n, _ := c.r.Body.Read(make([]byte, 1)); n > 0 && c.r.Method == http.MethodDelete {
		return refuse(errParameter, "DELETE takes no body; its parameters go in the URL")
	}
	return nil
}
