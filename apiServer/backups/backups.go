// Package backups is the HTTP face of lib/backup, which docs/backup.md describes.
package backups

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"hexad/apiServer/native"
	"hexad/lib/backup"
	"hexad/lib/content"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

var errParameter = errors.New("bad parameter")

// Config describes the routes.
type Config struct {
	Keeper *backup.Keeper
	// Keyless, which is set while authentication is off, admits or refuses callers
	// of the routes that must work while the catalog is the wrong one.
	Keyless func(*http.Request) error
}

type face struct{ Config }

// Routes are all for administrators.
func Routes(config Config) []native.Route {
	f := &face{config}
	route := func(method, pattern, summary string, serve func(http.ResponseWriter, *http.Request) error, parameters ...string) native.Route {
		return native.Route{Method: method, Pattern: pattern, Summary: summary, Handler: handler(serve, parameters)}
	}
	return []native.Route{
		route(http.MethodGet, "/backup", "Stream a backup of the catalog as it is now.", f.export),
		route(http.MethodPost, "/backups/", "Store a backup of the catalog in the shards.", f.save),
		f.rescue(route(http.MethodGet, "/backups/", "List the stored backups, newest first.", f.list)),
		f.rescue(route(http.MethodGet, "/backups/{hash}", "Stream a stored backup.", f.fetch)),
		f.rescue(route(http.MethodPost, "/restore",
			"Restore the catalog from the body, or with from=latest, from=<hash> or from=nothing; force=true adds to one that is not empty, "+
				"and accept-effects=true also adds what would expose or remove objects. The journal is replayed over it unless journal=false.",
			f.restore, "from", "force", "accept-effects", "journal")),
		route(http.MethodGet, "/restore/audit", "List versions without content, and content without a version.", f.audit),
		route(http.MethodPost, "/restore/salvage", "Name the content that nothing refers to lost+found/<hash>.", f.salvage),
	}
}

// rescue keeps a route open on a keyless server whose catalog is lost. The usual
// admission would first want that catalog's word that the store has no keys.
func (f *face) rescue(route native.Route) native.Route {
	if f.Keyless == nil {
		return route
	}
	next := route.Handler
	route.Need, route.Handler = native.NeedNothing, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := f.Keyless(r); err != nil {
			writeError(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
	return route
}

func handler(serve func(http.ResponseWriter, *http.Request) error, parameters []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		err := checkQuery(r.URL.RawQuery, parameters)
		if err == nil {
			err = serve(w, r)
		}
		if err != nil {
			writeError(w, r, err)
		}
	})
}

func checkQuery(raw string, parameters []string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return fmt.Errorf("%w: %w", errParameter, err)
	}
	for name, values := range query {
		if !slices.Contains(parameters, name) || len(values) > 1 {
			return fmt.Errorf("%w: %.100q is unknown or repeated; this route takes %q", errParameter, name, parameters)
		}
	}
	return nil
}

func writeError(w http.ResponseWriter, r *http.Request, err error) {
	problem := daemon.Problem{Detail: err.Error()}
	switch {
	case errors.Is(err, errParameter):
		problem.Status, problem.Code = http.StatusBadRequest, "bad-parameter"
	case errors.Is(err, backup.ErrDamaged):
		problem.Status, problem.Code = http.StatusBadRequest, "bad-backup"
	case errors.Is(err, backup.ErrRefused):
		problem.Status, problem.Code = http.StatusConflict, "restore-refused"
	case errors.Is(err, backup.ErrCatalogChanged):
		problem.Status, problem.Code = http.StatusConflict, "catalog-changed"
	default:
		native.WriteError(w, r, err)
		return
	}
	problem.Write(w, r)
}

// download sends a backup. One that fails half way never looks complete.
func download(w http.ResponseWriter, r *http.Request, write func(io.Writer) error) error {
	w.Header().Set("Content-Type", backup.MediaType)
	w.Header().Set("Content-Disposition", `attachment; filename="catalog.hexad"`)
	if r.Method == http.MethodHead {
		return nil
	}
	sent := &tally{Writer: w}
	held := bufio.NewWriterSize(sent, 32<<10)
	err := write(held)
	if err == nil {
		err = held.Flush()
	}
	if err != nil && sent.begun {
		daemon.NoteCause(r.Context(), err.Error())
		panic(http.ErrAbortHandler)
	}
	return err
}

type tally struct {
	io.Writer
	begun bool
}

func (t *tally) Write(p []byte) (int, error) {
	t.begun = true
	return t.Writer.Write(p)
}

func (f *face) export(w http.ResponseWriter, r *http.Request) error {
	return download(w, r, func(out io.Writer) error {
		_, err := f.Keeper.Write(r.Context(), out)
		return err
	})
}

func parseHash(text string) (content.Hash, error) {
	hash, err := content.ParseHash(text)
	if err != nil || hash.IsZero() {
		return hash, fmt.Errorf("%w: %.100q is not the hash of a backup; GET /backups/ lists them", errParameter, text)
	}
	return hash, nil
}

func (f *face) fetch(w http.ResponseWriter, r *http.Request) error {
	hash, err := parseHash(r.PathValue("hash"))
	if err != nil {
		return err
	}
	stream, err := f.Keeper.Open(r.Context(), hash)
	if err != nil {
		return err
	}
	defer stream.Close()
	return download(w, r, func(out io.Writer) error {
		_, err := io.Copy(out, stream)
		return err
	})
}

func (f *face) list(w http.ResponseWriter, r *http.Request) error {
	stored, err := f.Keeper.List(r.Context())
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", linesType)
	for i := range stored {
		_ = json.NewEncoder(w).Encode(&stored[i]) // it can only be that the client has gone
	}
	return nil
}

func (f *face) save(w http.ResponseWriter, r *http.Request) error {
	return narrate(w, r, func(out *narrator) (backup.Line, error) {
		out.event(backup.Event{Step: "saving the catalog"})
		saved, err := f.Keeper.Save(r.Context())
		return backup.Line{Saved: &saved}, err
	})
}

func parseSwitch(query url.Values, name string) (bool, error) {
	value := query.Get(name)
	if query.Has(name) && value != "true" && value != "false" {
		return false, fmt.Errorf("%w: %s is true or false", errParameter, name)
	}
	return value == "true", nil
}

func parseRestore(r *http.Request) (request backup.Request, err error) {
	query := r.URL.Query()
	if request.Force, err = parseSwitch(query, "force"); err != nil {
		return request, err
	}
	if request.AcceptEffects, err = parseSwitch(query, "accept-effects"); err != nil {
		return request, err
	}
	replay, err := parseSwitch(query, "journal")
	if request.WithoutJournal = query.Has("journal") && !replay; err != nil {
		return request, err
	}
	if request.AcceptEffects && !request.Force {
		return request, fmt.Errorf("%w: accept-effects needs force=true", errParameter)
	}
	switch from := query.Get("from"); {
	case query.Has("from") == (r.ContentLength != 0):
		err = fmt.Errorf("%w: either send a backup as the body, or give from=latest, from=<hash> or from=nothing", errParameter)
	case !query.Has("from"):
		request.Stream = upload{r.Body}
	case from == "nothing":
		request.WithoutBackup = true
	case from != "latest":
		request.From, err = parseHash(from)
	}
	return request, err
}

// upload blames the client for a body that breaks off.
type upload struct{ io.Reader }

func (u upload) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure, not an end
		err = fmt.Errorf("%w: %w", object.ErrBody, err)
	}
	return n, err
}

func (f *face) restore(w http.ResponseWriter, r *http.Request) error {
	request, err := parseRestore(r)
	if err != nil {
		return err
	}
	return narrate(w, r, func(out *narrator) (backup.Line, error) {
		restored, err := f.Keeper.Restore(r.Context(), request, out.event)
		if err != nil {
			return backup.Line{}, err
		}
		if restored.Withheld > 0 {
			// As a warning, this also reaches a client that does not know of effects.
			out.event(backup.Event{Warning: fmt.Sprintf("what would expose or remove objects was not restored (withheld effects: %d); "+
				"to restore it too, run `hexad restore --force --accept-effects` with the same backup", restored.Withheld)})
		}
		out.commit(backup.Line{Restored: &restored})
		findings, err := f.Keeper.Audit(r.Context(), out.event)
		if err != nil {
			err = fmt.Errorf("the catalog is restored, but its audit failed; run `hexad restore --audit`: %w", err)
		}
		return backup.Line{Findings: &findings}, err
	})
}

func (f *face) audit(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodHead {
		w.Header().Set("Content-Type", linesType)
		return nil
	}
	return narrate(w, r, func(out *narrator) (backup.Line, error) {
		findings, err := f.Keeper.Audit(r.Context(), out.event)
		return backup.Line{Findings: &findings}, err
	})
}

func (f *face) salvage(w http.ResponseWriter, r *http.Request) error {
	return narrate(w, r, func(out *narrator) (backup.Line, error) {
		findings, err := f.Keeper.Salvage(r.Context(), out.event)
		return backup.Line{Findings: &findings}, err
	})
}
