package native

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	maxFormFiles = 1000
	// maxFormFraming bounds a part's headers, and anything else between two files.
	maxFormFraming = 32 << 10
	// maxFormText bounds the names and types that are held until a form ends.
	maxFormText = 1 << 20
	formAs      = "as in curl -F file=@FILE"
)

// submittedLine has the shape of SeaweedFS's answer.
type submittedLine struct {
	FID      string `json:"fid"`
	FileName string `json:"fileName"`
	FileURL  string `json:"fileUrl"`
	Size     int64  `json:"size"`
	Hash     string `json:"hash"`
}

// formFile is a file whose bytes are stored, and which gets its version once the
// whole form has proved sound.
type formFile struct {
	fileName string
	draft    object.Draft
	held     object.Held
	version  catalog.Version
}

// formDraft is what a form's files have in common. Unless the query gives the
// whole name, Name is only the start of theirs.
func (h *Handler) formDraft(c *call) (draft object.Draft, err error) {
	draft.Attributes.Meta = readMeta(c.r.Header)
	if draft.TTL, err = c.query.duration("ttl"); err != nil {
		return draft, err
	}
	collection := strings.TrimSuffix(c.query.get("collection"), "/")
	switch {
	case c.query.has("name") && collection != "":
		return draft, refuse(errParameter, "give parameter name or parameter collection, not both")
	case c.query.has("name"):
		draft.Name = c.query.get("name")
		return draft, cmp.Or(object.CheckName(draft.Name), h.must(c, access.PutObject, draft.Name))
	case collection != "":
		draft.Name = collection + "/"
		if found, ok := object.CollectionOf(draft.Name); !ok || found != collection {
			return draft, c.query.bad("collection", fmt.Sprintf("a name of at most %d bytes without a slash", object.MaxCollectionName))
		}
	}
	return draft, h.must(c, access.PutObject, draft.Name)
}

func (h *Handler) submit(c *call) error {
	template, err := h.formDraft(c)
	if err != nil {
		return err
	}
	if c.query.has("name") {
		template.Condition, err = h.condition(c, template.Name)
	} else {
		err = c.refuseSlips(nil)
	}
	if err != nil {
		return err
	}
	files, err := h.receiveForm(c, template)
	if err != nil {
		return err
	}
	if err := h.commitForm(c.ctx, files); err != nil {
		return err
	}
	return sendLines(h, c, each(files), func(file *formFile) (any, error) {
		v := &file.version
		return submittedLine{FID: v.Name, FileName: file.fileName, FileURL: c.origin() + objectPath(v.Name, query{}), Size: v.Size, Hash: v.Hash}, nil
	})
}

func (h *Handler) receiveForm(c *call, template object.Draft) (files []formFile, err error) {
	media, parameters, err := mime.ParseMediaType(c.r.Header.Get("Content-Type"))
	if err != nil || media != "multipart/form-data" || parameters["boundary"] == "" {
		return nil, refuse(errForm, "the Content-Type is %.100q, and must be multipart/form-data with a boundary, %s", c.r.Header.Get("Content-Type"), formAs)
	}
	body := &formBody{source: io.MultiReader(bufio.NewReaderSize(c.r.Body, 64<<10), strings.NewReader("\r\n"))}
	form, text := multipart.NewReader(body, parameters["boundary"]), 0
	for parts := 0; ; parts++ {
		part, err := body.nextPart(form)
		switch {
		case err == io.EOF && len(files) == 0: //nolint:errorlint // only a bare EOF is the closing boundary
			return nil, refuse(errForm, "the form has no file; send one %s", formAs)
		case err == io.EOF: //nolint:errorlint // as above
			return files, nil
		case err != nil:
			return nil, fmt.Errorf("%w, so nothing was stored: %.300w", errForm, err)
		case len(files) == 1 && c.query.has("name"):
			return nil, refuse(errForm, "with parameter name, a form has exactly one file")
		case parts == maxFormFiles:
			return nil, refuse(errForm, "a form may have at most %d files; send them in several", maxFormFiles)
		}
		file, err := h.receiveFile(c, part, template)
		if err != nil {
			return nil, err
		}
		if file != nil {
			files = append(files, *file)
			text += len(file.draft.Attributes.Headers.ContentDisposition) + len(file.draft.Attributes.Headers.ContentType)
		}
		if text > maxFormText {
			return nil, refuse(errForm, "a form's file names and types may have at most %d KiB in all; send them in several", maxFormText>>10)
		}
	}
}

// receiveFile returns nil for a file input in which nothing was chosen.
func (h *Handler) receiveFile(c *call, part *multipart.Part, draft object.Draft) (*formFile, error) {
	fileName, err := readFileName(part.Header.Get("Content-Disposition"))
	if err != nil {
		return nil, err
	}
	body := object.Body{Reader: part, Size: -1}
	headers := &draft.Attributes.Headers
	if fileName == "" {
		peeking := bufio.NewReader(part)
		if _, err := peeking.Peek(1); errors.Is(err, io.EOF) {
			return nil, nil
		}
		body.Reader = peeking
	}
	if headers.ContentType = keptType(part.Header.Get("Content-Type")); cmp.Or(headers.ContentType, defaultType) == defaultType {
		headers.ContentType = mime.TypeByExtension(path.Ext(fileName))
	}
	headers.ContentEncoding = part.Header.Get("Content-Encoding")
	if !c.query.has("name") {
		draft.Name += strings.ToLower(rand.Text())
		if fileName != "" {
			headers.ContentDisposition = mime.FormatMediaType("inline", map[string]string{"filename": fileName})
		}
	}
	if err := h.store.Precheck(c.ctx, draft, false); err != nil {
		return nil, err
	}
	held, err := h.store.Write(c.ctx, body)
	if err != nil {
		return nil, fmt.Errorf("the form's file %.100q: %w", fileName, err)
	}
	return &formFile{fileName: fileName, draft: draft, held: held}, nil
}

// commitForm gives every file its version, or takes back those that got one.
func (h *Handler) commitForm(ctx context.Context, files []formFile) error {
	group, committing := errgroup.WithContext(ctx)
	group.SetLimit(32)
	for i := range files {
		group.Go(func() (err error) {
			if err = committing.Err(); err == nil {
				files[i].version, err = h.store.Commit(ctx, files[i].draft, files[i].held)
			}
			return err
		})
	}
	err := group.Wait()
	for i := 0; err != nil && i < len(files); i++ {
		if v := &files[i].version; v.Number > 0 {
			if undoErr := h.store.Remove(context.WithoutCancel(ctx), v.Name, v.Number); undoErr != nil {
				return fmt.Errorf("%w; some files, such as %q, were stored all the same", err, v.Name)
			}
		}
	}
	return err
}

// readFileName returns the last element of the name that a part's
// Content-Disposition gives.
func readFileName(disposition string) (string, error) {
	// Windows clients send paths, and do not escape the backslashes in them.
	disposition = strings.NewReplacer(`\\`, "/", `\"`, `\"`, `\`, "/").Replace(disposition)
	_, parameters, err := mime.ParseMediaType(disposition)
	if err != nil {
		return "", refuse(errForm, "a part of the form has the Content-Disposition %.100q, which is malformed", disposition)
	}
	name, isFile := parameters["filename"]
	if !isFile {
		return "", refuse(errForm, "the form's field %.100q is not a file; send files %s, and collection and ttl in the URL", parameters["name"], formAs)
	}
	if decoded, err := new(mime.WordDecoder).DecodeHeader(name); err == nil {
		name = decoded // .NET sends =?utf-8?B?...?=
	}
	if !utf8.ValidString(name) {
		name = fromLatin1(name)
	}
	// Browsers escape these three, and nothing else.
	name = strings.NewReplacer("%22", `"`, "%0D", "", "%0A", "").Replace(name[strings.LastIndexAny(name, `/\`)+1:])
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return -1
		}
		return c
	}, name), nil
}

func fromLatin1(text string) string {
	runes := make([]rune, len(text))
	for i := range len(text) {
		runes[i] = rune(text[i])
	}
	return string(runes)
}

// formBody keeps mime/multipart from taking a body that was cut off for one that
// has ended, and from buffering megabytes of headers.
type formBody struct {
	source  io.Reader
	framing bool
	allowed int
}

func (b *formBody) nextPart(form *multipart.Reader) (*multipart.Part, error) {
	b.framing, b.allowed = true, maxFormFraming
	defer func() { b.framing = false }()
	return form.NextPart()
}

func (b *formBody) Read(p []byte) (int, error) {
	if b.framing && b.allowed <= 0 {
		return 0, fmt.Errorf("no file begins within %d KiB; check the boundary", maxFormFraming>>10)
	}
	n, err := b.source.Read(p)
	b.allowed -= n
	if errors.Is(err, io.EOF) {
		err = refuse(errForm, "the form ends before its closing boundary")
	}
	return n, err
}
