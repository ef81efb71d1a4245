package spool

import (
	"fmt"
	"testing"
)

func TestPiecesFillTheirPages(t *testing.T) {
	for kind, body := range map[string]func(int) []byte{"noise": noise, "JSON": invoice} {
		for _, size := range []int{2500, 4 << 10, 8 << 10, 9000, 24 << 10} {
			s := open(t, tempPath(t), atSomeDay)
			var items []Item
			for i := range 600 {
				e := withBody(fmt.Sprint("e", i), body(size))
				items = append(items, Item{Event: &Event{Envelope: *e, Deliveries: e.Deliveries(toApp, someDay)}})
			}
			_, err := s.Import(ctx, items)
			check(t, err)
			check(t, s.view(func(tx *txn) {
				if pages := tx.bucket(envelopes).Stats(); pages.LeafInuse < pages.LeafAlloc*98/100 {
					t.Errorf("with %d bytes of %s, %d of %d bytes are in use", size, kind, pages.LeafInuse, pages.LeafAlloc)
				}
			}))
		}
	}
}
