package archive

import (
	"errors"
	"io"

	"github.com/hookhold/hookhold/spool"
)

// A batch is small enough for one short commit.
const (
	batchItems = 500
	batchBytes = 4 << 20
)

// Batches passes all items to store, in batches that it may keep. The items
// before a line that cannot be read are passed before that line's error returns.
func (r *Reader) Batches(store func([]spool.Item) error) error {
	var batch []spool.Item
	for size := 0; ; {
		item, err := r.next()
		if err == nil {
			batch = append(batch, item)
		}
		if item.Event != nil {
			size += len(item.Event.Body)
		}
		if len(batch) > 0 && (err != nil || len(batch) >= batchItems || size >= batchBytes) {
			if err := store(batch); err != nil {
				return err
			}
			batch, size = nil, 0
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
