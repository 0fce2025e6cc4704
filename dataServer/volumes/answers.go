package volumes

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"syscall"

	"hexad/lib/volume"
)

// ret is the outcome of a request, as bfs numbers it.
type ret int

const (
	retOK           ret = 1
	retFull         ret = 3003
	retNoNeedle     ret = 5001
	retBadChecksum  ret = 5002
	retWrongCookie  ret = 5009
	retDeleted      ret = 5010
	retTooLarge     ret = 5011
	retNoFreeVolume ret = 7001
	retVolumeExists ret = 8000
	retNoVolume     ret = 8001
	retCompacting   ret = 8003
	retBadParameter ret = 65534
	retInternal     ret = 65535
)

// refusal is an error that knows its ret.
type refusal struct {
	ret     ret
	message string
}

func (r refusal) Error() string { return r.message }

func refuse(code ret, format string, args ...any) error {
	return refusal{ret: code, message: fmt.Sprintf(format, args...)}
}

func retOf(err error) ret {
	if r, ok := errors.AsType[refusal](err); ok {
		return r.ret
	}
	for _, known := range []struct {
		err error
		ret ret
	}{
		{nil, retOK},
		{volume.ErrFailed, retInternal},
		{volume.ErrFull, retFull},
		{syscall.ENOSPC, retFull},
		{volume.ErrDeleted, retDeleted},
		{volume.ErrNotFound, retNoNeedle},
		{volume.ErrDamaged, retBadChecksum},
		{volume.ErrTooLarge, retTooLarge},
		{volume.ErrCompacting, retCompacting},
	} {
		if errors.Is(err, known.err) {
			return known.ret
		}
	}
	return retInternal
}

// status is how /get reports a failure.
func (r ret) status() int {
	switch r {
	case retBadParameter:
		return http.StatusBadRequest
	case retNoVolume, retNoNeedle, retDeleted, retWrongCookie:
		return http.StatusNotFound
	}
	return http.StatusInternalServerError
}

type answer struct {
	Ret     ret    `json:"ret"`
	Message string `json:"msg,omitempty"`
}

func writeJSON[Body answer | info](w http.ResponseWriter, body Body) {
	w.Header().Set("Content-Type", "application/json;charset=utf-8")
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

func writeAnswer(w http.ResponseWriter, err error) {
	body := answer{Ret: retOf(err)}
	if err != nil {
		body.Message = err.Error()
	}
	writeJSON(w, body)
}
