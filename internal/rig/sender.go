package rig

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

// Key returns a signing key that is made from a name, for anything but real use.
func Key(name string) []byte {
	key := sha256.Sum256([]byte(name))
	return key[:]
}

// ListoSecret writes a key as Listo hands it out.
func ListoSecret(key []byte) string { return "whk_" + base64.RawURLEncoding.EncodeToString(key) }

// Sender signs as Listo does, with the stock Standard Webhooks library.
type Sender struct {
	URL string
	Key []byte
	// Client defaults to one that keeps many connections, and is shared by all
	// that send to the address.
	Client *http.Client
}

// clients has one for each address, since closing a client's idle connections can
// fail a request that another test is making with it.
var clients sync.Map

func clientFor(addr string) *http.Client {
	client, _ := clients.LoadOrStore(addr, &http.Client{
		Timeout:   time.Minute,
		Transport: &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true},
	})
	return client.(*http.Client)
}

// Reply is an answer to a Sender.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Request returns an event as it would be sent at a given time.
func (s Sender) Request(id string, body []byte, at time.Time) (*http.Request, error) {
	signer, err := standardwebhooks.NewWebhookRaw(s.Key)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(id, at, body)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequest(http.MethodPost, s.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = http.Header{
		"Content-Type":      {"application/json"},
		"User-Agent":        {"ListoGlobal-Gateway/1.0"},
		"Webhook-Id":        {id},
		"Webhook-Timestamp": {strconv.FormatInt(at.Unix(), 10)},
		"Webhook-Signature": {signature},
	}
	return req, nil
}

// Send makes one attempt.
func (s Sender) Send(id string, body []byte) (Reply, error) {
	req, err := s.Request(id, body, time.Now())
	if err != nil {
		return Reply{}, err
	}
	return s.Do(req)
}

// Do sends a request and reads its reply.
func (s Sender) Do(req *http.Request) (Reply, error) {
	resp, err := cmp.Or(s.Client, clientFor(req.URL.Host)).Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Reply{resp.StatusCode, resp.Header, string(body)}, err
}
