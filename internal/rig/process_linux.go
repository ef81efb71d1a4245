package rig

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// dieWithParent keeps a test that crashes from leaving a server behind.
func dieWithParent(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

// Memory returns a line of the process's /proc status in bytes, such as RssAnon,
// or VmHWM for the peak of all that was resident.
func (c *Caddy) Memory(field string) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.PID()))
	if err != nil {
		return 0, err
	}
	_, value, _ := strings.Cut(string(status), "\n"+field+":")
	var kib int64
	_, err = fmt.Sscan(value, &kib)
	return kib << 10, err
}
