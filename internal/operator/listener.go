package operator

import (
	"context"
	"net"
	"sync"
)

// listener gives an [net/http.Server] connections that come from no socket of
// its own.
type listener struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// newListener begins with the given connections.
func newListener(conns ...net.Conn) *listener {
	l := &listener{conns: make(chan net.Conn, len(conns)), closed: make(chan struct{})}
	for _, conn := range conns {
		l.conns <- conn
	}
	return l
}

// dial connects to the server in memory.
func (l *listener) dial(ctx context.Context) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (*listener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe"} }
