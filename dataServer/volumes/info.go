package volumes

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"hexad/lib/volume"
)

type info struct {
	Ret     ret          `json:"ret"`
	Server  serverInfo   `json:"server"`
	Volumes []volumeInfo `json:"volumes"`
	Free    []fileInfo   `json:"free_volumes"`
}

type serverInfo struct {
	Started time.Time `json:"start_time"`
	Error   string    `json:"error,omitempty"`
	Stats   totals    `json:"stats"`
}

type fileInfo struct {
	Data  string `json:"bfile"`
	Index string `json:"ifile"`
}

type volumeInfo struct {
	ID uint32 `json:"id"`
	fileInfo
	Shards     bool   `json:"shards"`
	Size       int64  `json:"size"`
	Limit      int64  `json:"limit"`
	Needles    int64  `json:"needles"`
	LiveBytes  int64  `json:"live_bytes"`
	DeadBytes  int64  `json:"dead_bytes"`
	Sealed     bool   `json:"sealed"`
	Compacting bool   `json:"compacting"`
	Error      string `json:"error,omitempty"`
	IndexError string `json:"index_error,omitempty"`
	Stats      totals `json:"stats"`
}

// totals are since the server started; delays are in nanoseconds.
type totals struct {
	TotalWriteProcessed, TotalWriteBytes, TotalWriteDelay    int64
	TotalReadProcessed, TotalReadBytes, TotalReadDelay       int64
	TotalDeleteProcessed, TotalDeleteBytes, TotalDeleteDelay int64
	TotalSyncProcessed, TotalCompactProcessed                int64
}

func (t *totals) add(stats volume.Stats) {
	t.TotalWriteProcessed += stats.Writes.Needles
	t.TotalWriteBytes += stats.Writes.Bytes
	t.TotalWriteDelay += stats.Writes.Delay.Nanoseconds()
	t.TotalReadProcessed += stats.Reads.Needles
	t.TotalReadBytes += stats.Reads.Bytes
	t.TotalReadDelay += stats.Reads.Delay.Nanoseconds()
	t.TotalDeleteProcessed += stats.Deletes.Needles
	t.TotalDeleteBytes += stats.Deletes.Bytes
	t.TotalDeleteDelay += stats.Deletes.Delay.Nanoseconds()
	t.TotalSyncProcessed += stats.Syncs
	t.TotalCompactProcessed += stats.Compactions
}

func (s *Server) serveInfo(w http.ResponseWriter, _ *http.Request) {
	now := s.pool.current()
	body := info{
		Ret: retOK, Server: serverInfo{Started: s.started, Error: errorText(s.pool.registry.err)},
		Volumes: []volumeInfo{}, Free: []fileInfo{},
	}
	for id, a := range now.attached {
		if a.err != nil {
			body.Volumes = append(body.Volumes, volumeInfo{ID: id, fileInfo: fileInfo(a.paths), Error: a.err.Error()})
		} else {
			body.add(a.volume)
		}
	}
	for _, v := range s.shards.Volumes() {
		body.add(v)
	}
	slices.SortFunc(body.Volumes, func(a, b volumeInfo) int { return cmp.Compare(a.ID, b.ID) })
	for _, paths := range now.free {
		body.Free = append(body.Free, fileInfo(paths))
	}
	writeJSON(w, body)
}

func (i *info) add(v *volume.Volume) {
	stats := v.Stats()
	described := volumeInfo{
		ID: v.ID(), fileInfo: fileInfo(stats.Paths), Shards: v.ID() >= FirstShardVolume,
		Size: stats.Size, Limit: stats.Limit, Needles: stats.Needles, LiveBytes: stats.LiveBytes, DeadBytes: stats.DeadBytes,
		Sealed: stats.Sealed, Compacting: stats.Compacting,
		Error: errorText(stats.Failure), IndexError: errorText(stats.IndexError),
	}
	described.Stats.add(stats)
	i.Server.Stats.add(stats)
	i.Volumes = append(i.Volumes, described)
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
