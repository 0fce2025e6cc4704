package rabbitmq

import (
	"bufio"
	"encoding/binary"
	"slices"
)

// An AMQP frame is a type (1 byte), a channel (2), a length (4), the payload and an
// end mark (1). A method's payload starts with its class (2) and its number (2).
const (
	frameHeaderSize = 7
	methodFrame     = 1
	heartbeatFrame  = 8
)

// handshake is the library's view of a socket. While it logs in, the library stores
// what each answer says without a lock, and its reader uses the same fields if the
// connection breaks just then. So after each of those answers the reader is held
// until the login has written again, or has ended.
type handshake struct {
	*socket
	wrote chan struct{}
	ended chan struct{} // closed when amqp.Open has returned

	// Only the library's reader uses the rest.
	in   *bufio.Reader
	left int64 // of the current frame
	hold bool  // at its end
}

func newHandshake(s *socket) *handshake {
	return &handshake{socket: s, wrote: make(chan struct{}, 1), ended: make(chan struct{}), in: bufio.NewReaderSize(s, 16)}
}

func (h *handshake) Write(p []byte) (int, error) {
	if len(p) > 0 && p[0] != heartbeatFrame {
		select {
		case h.wrote <- struct{}{}:
		default:
		}
	}
	return h.socket.Write(p)
}

func (h *handshake) Read(p []byte) (int, error) {
	select {
	case <-h.ended:
		return h.in.Read(p)
	default:
	}
	if h.left == 0 {
		if err := h.beginFrame(); err != nil {
			return 0, err
		}
	}
	n, err := h.in.Read(p[:min(int64(len(p)), h.left)])
	h.left -= int64(n)
	return n, err
}

func (h *handshake) beginFrame() error {
	if h.hold {
		select {
		case <-h.wrote:
		case <-h.ended:
		}
	}
	header, err := h.in.Peek(frameHeaderSize)
	if err != nil {
		return err
	}
	h.left, h.hold = frameHeaderSize+int64(binary.BigEndian.Uint32(header[3:]))+1, false
	if string(header[:3]) == string([]byte{methodFrame, 0, 0}) {
		if header, err = h.in.Peek(frameHeaderSize + 4); err != nil {
			return err
		}
		const start, tune, openOK = 10<<16 | 10, 10<<16 | 30, 10<<16 | 41
		h.hold = slices.Contains([]uint32{start, tune, openOK}, binary.BigEndian.Uint32(header[frameHeaderSize:]))
	}
	// What was written so far is what this frame answers.
	select {
	case <-h.wrote:
	default:
	}
	return nil
}
