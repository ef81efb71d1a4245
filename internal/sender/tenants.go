package sender

// This file has what a route with a key for each tenant needs of its sender.

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"slices"
	"sync"
)

// CheckTenants says why the sender's requests cannot be told apart by tenant, if so.
func (s *Sender) CheckTenants() error {
	switch {
	case !s.TakesSecrets():
		return errors.New("this sender has no secrets, so anyone could name any tenant")
	case s.vendorSigns():
		return errors.New("this sender signs with the vendor's keys, which would verify a request for any tenant; give each account its own route")
	case s.TakesOffers():
		return errors.New("this sender offers its secret in a request, which strangers could do for any tenant; give each webhook its own route")
	}
	return nil
}

// Decoy returns keys for a tenant that has none, so that a request for it takes the
// same course as one with a wrong key, and a challenge gets an answer of the same
// form. Each name has its own. Nothing that verifies with them may be accepted.
func (s *Sender) Decoy(seed []byte, tenant string) []Key {
	if !slices.ContainsFunc(s.keys.forms, func(f keyForm) bool { return f.kind == sharedKey }) {
		return nil // only a shared key answers a request that has not verified
	}
	mac := hmac.New(sha256.New, seed)
	mac.Write([]byte(tenant))
	kind := sharedKey
	if s.endpointID != "" {
		kind = ed25519Key // the option is only for routes with public keys
	}
	return []Key{{key: unnamedKey(kind, mac.Sum(nil))}}
}

// maxTokenIDs bounds a KeyMaker to about 10 MiB.
const maxTokenIDs = 200_000

// KeyMaker makes keys for a caller that cannot keep them all. It remembers the
// fingerprints of tokens, which are slow to make on purpose. The zero value is ready,
// and is safe for concurrent use.
type KeyMaker struct {
	mu     sync.Mutex
	tokens map[[16]byte]fingerprint
}

// Keys is as [Sender.Keys].
func (m *KeyMaker) Keys(s *Sender, secret string) ([]Key, error) { return s.makeKeys(secret, m) }

// fingerprint is fingerprintOf. A nil KeyMaker remembers none.
func (m *KeyMaker) fingerprint(kind keyKind, secret []byte) fingerprint {
	if m == nil || kind != tokenKey {
		return fingerprintOf(kind, secret)
	}
	sum := sha256.Sum256(secret)
	digest := [16]byte(sum[:])
	m.mu.Lock()
	known, ok := m.tokens[digest]
	m.mu.Unlock()
	if ok {
		return known
	}

	made := fingerprintOf(kind, secret)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tokens == nil || len(m.tokens) >= maxTokenIDs {
		m.tokens = make(map[[16]byte]fingerprint)
	}
	m.tokens[digest] = made
	return made
}
