package native

import (
	"cmp"
	"context"
	"time"

	"hexad/internal/gate"
	"hexad/lib/access"
	"hexad/lib/object"
)

// grantPatience bounds a look-up that the client's going away does not end.
const grantPatience = 30 * time.Second

// uploader is whoever began a resumable upload. Their key is looked up at every question,
// so the gate refuses the version if the key was removed while the bytes were arriving.
type uploader struct {
	ctx   context.Context
	guard *access.Guard
	grant string

	id     string
	denial error // why the last answer was no
}

func (u *uploader) ID() string { return u.id }

func (u *uploader) MayWrite(name string) bool {
	u.denial = u.authorize(name)
	return u.denial == nil
}

func (u *uploader) authorize(name string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), grantPatience)
	defer cancel()
	who, err := u.guard.Grantee(ctx, u.grant)
	if err != nil {
		return err
	}
	u.id = who.ID()
	if decision, err := u.guard.Authorize(ctx, who, access.Request{Action: access.PutObject, Name: name}); err != nil || decision.Allowed {
		return err
	}
	return refuse(errRights, "whoever began this upload may no longer write its name, as when their key was removed; begin a new upload")
}

// asUploader uses the request's token on behalf of whoever began the upload.
func (h *Handler) asUploader(c *call, use func(context.Context) (object.Progress, error)) (object.Progress, error) {
	draft, err := h.store.UploadDraft(c.ctx, c.rest)
	if err != nil {
		return object.Progress{}, err
	}
	if draft.Grant == "" { // the first release did not record who began an upload
		return use(gate.WithActor(c.ctx, gate.Job("upload")))
	}
	actor := &uploader{ctx: c.ctx, guard: h.guard, grant: draft.Grant}
	if err := actor.authorize(draft.Name); err != nil {
		return object.Progress{}, err
	}
	progress, err := use(gate.WithActor(c.ctx, actor))
	return progress, cmp.Or(actor.denial, err)
}
