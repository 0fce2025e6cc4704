package main

import (
	"strings"
	"testing"
	"time"
)

func TestMomentsAsPeopleTypeThem(t *testing.T) {
	now := time.Date(2030, 2, 10, 12, 0, 0, 0, time.FixedZone("", 2*3600))
	for want, texts := range map[string][]string{
		"2030-01-04T22:00:00Z": {"2030-01-05", "\ufeff 2030-1-5\r\n", "2030/01/05", "2030.01.05", "5 Jan 2030", "5-JAN-2030", "January 5, 2030", "Saturday, 5 January 2030"},
		"2030-01-05T00:00:00Z": {"2030-01-05 UTC"},
		"2030-01-05T12:00:00Z": {
			"2030-01-05 14:00", "2030-01-05T14:00", "2030-01-05\u00a014:00:00", "2030-01-05 2:00 pm", "2030-01-05 2pm", "2030-01-05t12:00:00z",
			"2030-01-05T12:00Z", "2030-01-05 12:00 UTC", "2030-01-05 18:00:00+06:00", "2030-01-05 07:00:00.000 -0500", "2030-01-05 13:00:00+01",
			"Sat, 5 Jan 2030 12:00:00 GMT", "Sat, 05 Jan 2030 13:00:00 +0100", "Jan 5, 2030, 2:00 PM", "@1893844800",
		},
		"2030-02-03T10:00:00Z": {"7d", " 1w ", "7d ago", "1 week ago"},
		"2030-02-08T22:00:00Z": {"yesterday"},
		"2030-02-09T22:00:00Z": {"Today"},
		"2030-02-10T10:00:00Z": {"now"},
	} {
		for _, text := range texts {
			if got, err := parseMoment(text, now); err != nil || got.UTC().Format(time.RFC3339) != want {
				t.Errorf("%q: got %v, %v, want %s", text, got, err, want)
			}
		}
	}
	for cause, texts := range map[string][]string{
		"either way round": {"01/02/2030", "1.2.30", "01-02-2030 14:00"},
		"neither a time":   {"", " ", "@", "7", "20300105", "2030-02-30", "2030-01-05-06", "2030-01-05 14:00 IST", "0001-01-01T00:00:00Z"},
	} {
		for _, text := range texts {
			if got, err := parseMoment(text, now); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q: got %v, %v", text, got, err)
			}
		}
	}
}
