package environment

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"hexad/internal/pasted"
)

func decodeDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("time", &text); err != nil {
		return err
	}
	duration, err := parseDuration(pasted.Clean(text))
	target.SetInt(int64(duration))
	return err
}

// parseDuration reads what time.ParseDuration does, and also days, weeks and years,
// units in capitals or as words, and spaces between the terms.
func parseDuration(text string) (time.Duration, error) {
	if duration, err := time.ParseDuration(text); err == nil {
		return duration, nil
	}
	refuse := func(cause string) (time.Duration, error) {
		return 0, fmt.Errorf("%.100q %s; write a time like 500ms, 90s, 1h30m or 7d", text, cause)
	}
	if regexp.MustCompile(`\d,\d`).MatchString(text) {
		return refuse("has a comma in a number")
	}
	term := regexp.MustCompile(`^(\d+(?:\.\d+)?)[\s\pZ]*(\pL*)[\s\pZ]*`)
	var total time.Duration
	for rest := text; ; {
		parts := term.FindStringSubmatch(rest)
		if parts == nil {
			return refuse("is not a time")
		}
		count, _ := strconv.ParseFloat(parts[1], 64) // if out of range, it is infinite
		unit := durationUnit(strings.ToLower(parts[2]))
		switch length := math.Round(count * float64(unit)); {
		case parts[2] == "":
			return refuse("has a number without a unit")
		case parts[2] == "M":
			return refuse("has the unit M, which could be minutes or months")
		case unit == 0:
			return refuse("has an unknown unit")
		case length+float64(total) >= math.MaxInt64:
			return refuse("is too long")
		default:
			total += time.Duration(length)
		}
		if rest = rest[len(parts[0]):]; rest == "" {
			return total, nil
		}
	}
}

func durationUnit(name string) time.Duration {
	const day = 24 * time.Hour
	switch name {
	case "ms", "msec", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	case "y", "year", "years":
		return 365 * day
	}
	return 0
}
