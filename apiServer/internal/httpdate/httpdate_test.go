package httpdate

import (
	"testing"
	"time"
)

func TestDatesAsTheyAreWritten(t *testing.T) {
	want := time.Date(2023, 9, 1, 8, 0, 0, 0, time.UTC)
	for _, text := range []string{
		"Fri, 01 Sep 2023 08:00:00 GMT", "Friday, 01-Sep-23 08:00:00 GMT", "Fri Sep  1 08:00:00 2023",
		"Fri, 1 Sep 2023 08:00:00 GMT", "Fri,  1 Sep 2023 8:00:00 GMT", "1 Sep 2023 08:00:00 UTC", "Fri, 1 Sep 2023 08:00 UT",
		"fri, 01 sep 2023 08:00:00 gmt", "Fri,01 Sep 2023 08:00:00 Z", "Friday, 1 September 2023 08:00:00 GMT", "Fri, 01-Sep-2023 08:00:00 GMT",
		"Fri, 01 Sep 2023 08:00:00 -0000", "Fri, 1 Sep 2023 10:00:00 +0200", "Fri, 01 Sep 2023 03:00:00 -0500 (CDT)", "Fri, 01 Sep 23 08:00:00 GMT",
		"Fri Sep 01 2023 10:00:00 GMT+0200 (Central European Summer Time)", "Fri, 01 Sep 2023 08:00:00 GMT+00:00",
		"Fri, 01 Sep 2023 08:00:00 GMT; length=5", `"Fri, 01 Sep 2023 08:00:00 GMT"`, "Fri Sep  1 08:00:00 UTC 2023",
		"2023-09-01T08:00:00Z", "2023-09-01T08:00:00.000Z", "2023-09-01 14:00:00+06:00", "20230901T080000Z",
	} {
		if got, ok := Parse(text); !ok || !got.Equal(want) {
			t.Errorf("%q gives %v, %v", text, got, ok)
		}
	}
	for _, text := range []string{
		"", "0", "1693555200", "yesterday", "01/09/2023", "2023-09-01", "2023-09-01T08:00:00", "Fri, 01 Sep 2023 08:00:00",
		"Fri, 01 Sep 2023 08:00:00 CST", "Friday, 01-Sep-23 08:00:00 IST", "Fri Sep  1 08:00:00 CEST 2023", "Fri, 31 Sep 2023 08:00:00 GMT",
		"Fri, 01 Sep 2023 08:00:00 GMT, Sat, 02 Sep 2023 08:00:00 GMT",
	} {
		if got, ok := Parse(text); ok {
			t.Errorf("%q was taken for %v", text, got)
		}
	}
}
