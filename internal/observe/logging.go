package observe

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
)

// Logging chooses what is logged and how.
type Logging struct {
	LogLevel  string `name:"log-level" env:"LOG_LEVEL" default:"info" help:"Least level to log: debug (every request), info, warn or error."`
	LogFormat string `name:"log-format" env:"LOG_FORMAT" default:"text" help:"Log as text or json."`
}

// Logger returns a logger that writes to w.
func (l Logging) Logger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if strings.EqualFold(l.LogLevel, "warning") {
		level = slog.LevelWarn
	} else if l.LogLevel != "" && level.UnmarshalText([]byte(l.LogLevel)) != nil {
		return nil, fmt.Errorf("LOG_LEVEL must be debug, info, warn or error, not %q", l.LogLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(l.LogFormat) {
	case "text", "":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, fmt.Errorf("LOG_FORMAT must be text or json, not %q", l.LogFormat)
}
