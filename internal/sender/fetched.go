package sender

// This file says where a vendor's key is, and reads it. Package keyfetch does the
// fetching.

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// A KeySource is a document with keys that the route may trust.
type KeySource struct {
	// URL is on a host of the vendor's own, over HTTPS.
	URL string
	// Body, if set, makes the JSON to post there. It holds a secret.
	Body func() []byte
	// Name tells the document from all others.
	Name string
	// Parse returns at least one key, or an error that does not quote the document.
	Parse func(document []byte) ([]Key, error)

	// keyID, if set, names the key that is wanted from a set that changes.
	keyID string
}

// Satisfied reports whether keys from an earlier fetch include the one that is wanted.
func (src *KeySource) Satisfied(keys []Key) bool {
	return slices.ContainsFunc(keys, func(k Key) bool { return src.keyID == "" || k.name == src.keyID })
}

// KeySource returns where the key is that r claims to be signed with, or nil. It is
// worth fetching only if Verify has found nothing wrong but ErrMismatch.
func (s *Sender) KeySource(r *Request) *KeySource {
	if sc := &s.schemes[0]; sc.keySource != nil && !s.NeedsAccount() {
		if c, err := sc.readHeaders(r); err == nil {
			return sc.keySource(c, r)
		}
	}
	return nil
}

// Confirmation returns the URL to get if r, which has been verified, is no event but
// asks for a subscription to be confirmed. Otherwise it returns "". The URL is on a
// host of the vendor's own, and holds a secret.
func (s *Sender) Confirmation(r *Request) string {
	if s.confirmation == nil {
		return ""
	}
	return s.confirmation(r)
}

// vendorSigns reports whether the keys are the vendor's, and not in the config.
func (s *Sender) vendorSigns() bool {
	sc := &s.schemes[0]
	return sc.keySource != nil || sc.jwt != nil && sc.jwt.chain != nil
}

// NeedsSecret reports whether a route must have a secret in order to load.
func (s *Sender) NeedsSecret() bool {
	return !s.vendorSigns() && !s.TakesOffers() && s.TakesSecrets()
}

// TakesSecrets is false only for the sender unsigned.
func (s *Sender) TakesSecrets() bool { return s.schemes[0].algorithm != noSignature }

// ownKeys are the rules for the secrets of a sender whose keys are the vendor's. Such
// a route needs none, but trusts a public key that it is given, as for `hookhold send`.
func ownKeys(form keyForm) keyRules {
	return keyRules{forms: []keyForm{form}, shape: func(secret string) error {
		if _, err := form.derive(secret); err != nil {
			return errors.New("this sender needs no secret, since its keys are the vendor's: remove it, or give a public key to trust as well")
		}
		return nil
	}}
}

// onHost reports whether a URL is exactly https, the host, a slash, and what rest
// matches. It parses nothing, so no two parsers can disagree on the host.
func onHost(url, host string, rest *regexp.Regexp) bool {
	after, ok := strings.CutPrefix(url, "https://"+host+"/")
	return ok && rest.MatchString(after)
}

func (k *key) validAt(now time.Time) bool {
	return now.IsZero() || !now.Before(k.notBefore) && (k.notAfter.IsZero() || !now.After(k.notAfter))
}

func vendorKey(public crypto.PublicKey) (Key, error) {
	der, err := x509.MarshalPKIXPublicKey(public)
	if err != nil {
		return Key{}, errors.New("it is not a public key")
	}
	form := keyForm{name: "vendor"}
	switch public := public.(type) {
	case *rsa.PublicKey:
		form.kind = rsaKey
		_, err = parseRSAPublic(der)
	case *ecdsa.PublicKey:
		form.kind = ecdsaKey
	case ed25519.PublicKey:
		form.kind, der = ed25519Key, public
	default:
		err = errors.New("the key is of an unknown kind")
	}
	if err != nil {
		return Key{}, err
	}
	return newKey(form, der, nil), nil
}

// certificateAt is the source of a certificate in PEM, which its chain may follow. It
// is trusted for the host that serves it.
func certificateAt(url string) *KeySource {
	return &KeySource{URL: url, Name: url, Parse: parseCertificate}
}

func parseCertificate(document []byte) ([]Key, error) {
	block, _ := pem.Decode(document)
	if block == nil {
		return nil, errors.New("it is not PEM")
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, errors.New("it is not a certificate")
	}
	k, err := vendorKey(certificate.PublicKey)
	if err != nil {
		return nil, err
	}
	k.notBefore, k.notAfter = certificate.NotBefore, certificate.NotAfter
	return []Key{k}, nil
}

// withKeySet has the scheme's JWTs name a key in the JSON Web Key Set at url.
func (sc scheme) withKeySet(url string) scheme {
	sc.keysAbout = "`" + url + "`"
	sc.keySource = func(c signedFields, _ *Request) *KeySource {
		if c.jwt.keyID() == "" {
			return nil
		}
		return &KeySource{URL: url, Name: url, Parse: parseKeySet, keyID: c.jwt.keyID()}
	}
	return sc
}

// parseKeySet passes over the keys that it cannot use, as RFC 7517 asks.
func parseKeySet(document []byte) (keys []Key, _ error) {
	var set struct{ Keys []json.RawMessage }
	_ = json.Unmarshal(document, &set) // then it has no keys
	for _, text := range set.Keys {
		if k, err := parseJWK(text); err == nil {
			keys = append(keys, k)
		}
	}
	if keys == nil {
		return nil, errors.New("it is not a set of public keys")
	}
	return keys, nil
}

func parseJWK(text []byte) (Key, error) {
	var jwk jose.JSONWebKey
	if jwk.UnmarshalJSON(text) != nil || !jwk.IsPublic() || jwk.KeyID == "" || jwk.Use != "" && jwk.Use != "sig" {
		return Key{}, errors.New("it is not a public key for signatures")
	}
	k, err := vendorKey(jwk.Key)
	if err != nil {
		return Key{}, err
	}
	k.name = jwk.KeyID
	return k, nil
}
