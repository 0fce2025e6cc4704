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

// problem is an RFC 9457 body.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	Ret    ret    `json:"ret"`
}

const jsonType = "application/json;charset=utf-8"

func writeJSON[Body answer | problem | info](w http.ResponseWriter, status int, contentType string, body Body) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

func writeAnswer(w http.ResponseWriter, err error) {
	body := answer{Ret: retOf(err)}
	if err != nil {
		body.Message = err.Error()
	}
	writeJSON(w, http.StatusOK, jsonType, body)
}

func writeProblem(w http.ResponseWriter, status int, err error) {
	body := problem{Title: http.StatusText(status), Status: status, Detail: err.Error(), Ret: retOf(err)}
	writeJSON(w, status, "application/problem+json", body)
}
