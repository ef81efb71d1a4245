package operator

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/hookhold/hookhold/spool"
)

func TestSamples(t *testing.T) {
	g := newGateway(t)
	g.expect(t, "GET samples", "", 200, `{"samples":[]}`)
	g.Samples = new(Samples)
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	at := func(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }
	since := func(seconds int) []sample {
		var got struct{ Samples []sample }
		check(t, json.NewDecoder(g.do("GET samples?since="+at(seconds).Format(time.RFC3339), "").Body).Decode(&got))
		return got.Samples
	}
	backlog := spool.Status{Destinations: []spool.DestinationStatus{
		{Destination: spool.Destination{Route: "shop", Name: "a"}, Pending: 1, Dead: 4},
		{Destination: spool.Destination{Route: "shop", Name: "b"}, Pending: 2},
	}}
	g.Samples.Record(at(0), backlog, map[string]Traffic{"shop": {Received: 100}, "quiet": {Received: 5}})
	g.Samples.Record(at(5), backlog, map[string]Traffic{"shop": {Received: 101}, "quiet": {Received: 5}})
	g.Samples.Record(at(10), backlog, map[string]Traffic{"shop": {107, 6, 2, 1}, "quiet": {Received: 5}})
	g.Samples.Record(at(25), spool.Status{}, map[string]Traffic{"shop": {Received: 3}})
	want := []sample{
		{at(10), 10, map[string]routeSample{"shop": {Traffic{7, 6, 2, 1}, 3, 4}}},
		{at(25), 15, map[string]routeSample{"shop": {Traffic: Traffic{Received: 3}}}},
	}
	if diff := cmp.Diff([][]sample{want, want[1:]}, [][]sample{since(0), since(10)}); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}

	for i := range maxSamples {
		g.Samples.Record(at(40+10*i), backlog, nil)
	}
	if all := since(0); len(all) != maxSamples || all[0].Time != at(40) {
		t.Errorf("it keeps %d samples, from %s", len(all), all[0].Time)
	}
	g.Samples.Record(at(0), backlog, nil)
	g.Samples.Record(at(10), backlog, nil)
	if all := since(0); len(all) != 1 {
		t.Errorf("after the clock was set back, it keeps %d samples", len(all))
	}
}
