package rig

import (
	"os"
	"os/exec"
	"sync"
	"testing"
)

func TestPortsAreFreeWhileProcessesStart(t *testing.T) {
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	for range 4 {
		wg.Go(func() {
			for t.Context().Err() == nil {
				if err := exec.Command(os.Args[0], "-test.run=^$").Run(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	// Few enough for a low limit on open files, since each port's claim stays.
	for range 200 {
		app, err := NewApp(nil)
		if err != nil {
			t.Fatal(err)
		}
		for start := range 2 {
			if err := app.Start(); err != nil {
				t.Fatalf("start %d: %v", start+1, err)
			}
			app.Stop()
		}
	}
}
