package mirror

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"hexad/lib/client"
	"hexad/lib/content"
)

const (
	journalFormat = 1
	journalLife   = 30 * 24 * time.Hour
)

var errBusy = errors.New("another process is working on it")

// Journal keeps the tickets of unfinished uploads, a file for each server and
// name. It is only a cache: an entry that is lost, or that cannot be written or
// understood, costs an upload its progress and nothing else.
type Journal struct{ dir string }

// OpenJournal creates dir if need be, and clears it of entries that no store
// would still honour.
func OpenJournal(dir string) (*Journal, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && filepath.Ext(entry.Name()) == ".upload" && time.Since(info.ModTime()) > journalLife {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
	return &Journal{dir}, nil
}

type journalRecord struct {
	Format int
	client.Ticket
}

// journalEntry is locked while it is open, since two senders with one ticket
// would take the upload from each other in turn.
type journalEntry struct {
	file   *os.File
	ticket client.Ticket
}

// open returns nil if the entry cannot be had.
func (j *Journal) open(server, name string) *journalEntry {
	path := filepath.Join(j.dir, content.Sum([]byte(server + "\x00" + name)).Hex()[:32]+".upload")
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil
	}
	if _, err := lock(file, func() (fs.FileInfo, error) { return os.Lstat(path) }); err != nil {
		_ = file.Close()
		return nil
	}
	entry := &journalEntry{file: file}
	var record journalRecord
	if json.NewDecoder(file).Decode(&record) == nil && record.Format == journalFormat {
		entry.ticket = record.Ticket
	}
	return entry
}

func (e *journalEntry) save(ticket client.Ticket) {
	e.ticket = ticket
	text, _ := json.Marshal(journalRecord{journalFormat, ticket})
	if _, err := e.file.WriteAt(text, 0); err == nil {
		_ = e.file.Truncate(int64(len(text)))
	}
}

func (e *journalEntry) close() {
	if e.ticket == (client.Ticket{}) {
		_ = os.Remove(e.file.Name())
	}
	_ = e.file.Close()
}

// lock takes file for this process until it is closed. It then checks that the
// file still has its name, which the last holder may have renamed or removed.
func lock(file *os.File, lstat func() (fs.FileInfo, error)) (fs.FileInfo, error) {
	// Any other error is from a file system without locks, which is no reason to refuse.
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, errBusy
	}
	opened, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if named, err := lstat(); err != nil || !os.SameFile(opened, named) {
		return nil, errBusy
	}
	return opened, nil
}
