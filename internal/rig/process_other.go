//go:build !linux

package rig

import (
	"errors"
	"os/exec"
)

func dieWithParent(*exec.Cmd) {}

// Memory is known only on Linux.
func (*Caddy) Memory(string) (int64, error) { return 0, errors.ErrUnsupported }
