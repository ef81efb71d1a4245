package sender

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"slices"
	"strings"
)

// An algorithm makes and checks signatures. Its functions are only given keys
// of its own kind.
type algorithm struct {
	name   string
	key    keyKind
	size   int // of a signature; zero if it varies
	verify func(k *key, m message, signatures [][]byte) bool
	sign   func(k *key, m message) ([]byte, error) // an asymmetric key must be private
}

// maxAsymmetric bounds the signatures that are tried with a public key. Each
// costs a curve operation, and with Ed25519 a pass over the body as well.
const maxAsymmetric = 4

var (
	hmacSHA1   = hmacWith("HMAC-SHA1", sha1.New)
	hmacSHA256 = hmacWith("HMAC-SHA256", sha256.New)
	hmacSHA384 = hmacWith("HMAC-SHA384", sha512.New384)
	hmacSHA512 = hmacWith("HMAC-SHA512", sha512.New)

	ed25519Whole  = ed25519Over("Ed25519", message.bytes)
	ed25519Hashed = ed25519Over("Ed25519 of SHA-256", message.digest)
)

func hmacWith(name string, newHash func() hash.Hash) *algorithm {
	sum := func(k *key, m message) []byte {
		mac := hmac.New(newHash, k.secret())
		m.writeTo(mac)
		return mac.Sum(nil)
	}
	return &algorithm{
		name: name, key: sharedKey, size: newHash().Size(),
		verify: func(k *key, m message, signatures [][]byte) bool {
			want := sum(k, m)
			return slices.ContainsFunc(signatures, func(got []byte) bool { return hmac.Equal(got, want) })
		},
		sign: func(k *key, m message) ([]byte, error) { return sum(k, m), nil },
	}
}

func ed25519Over(name string, input func(message) []byte) *algorithm {
	return &algorithm{
		name: name, key: ed25519Key, size: ed25519.SignatureSize,
		verify: func(k *key, m message, signatures [][]byte) bool {
			text := input(m)
			return anyOfFew(signatures, func(sig []byte) bool { return ed25519.Verify(k.secret(), text, sig) })
		},
		sign: func(k *key, m message) ([]byte, error) { return ed25519.Sign(k.secret(), input(m)), nil },
	}
}

var ecdsaSHA256 = &algorithm{
	name: "ECDSA with SHA-256", key: ecdsaKey,
	verify: func(k *key, m message, signatures [][]byte) bool {
		public, err := parseECDSAPublic(k.secret())
		digest := m.digest()
		return err == nil && anyOfFew(signatures, func(sig []byte) bool { return ecdsa.VerifyASN1(public, digest, sig) })
	},
	sign: func(k *key, m message) ([]byte, error) {
		private, err := parseECDSAPrivate(k.secret())
		if err != nil {
			return nil, err
		}
		return ecdsa.SignASN1(rand.Reader, private, m.digest())
	},
}

func anyOfFew(signatures [][]byte, valid func([]byte) bool) bool {
	return slices.ContainsFunc(signatures[:min(len(signatures), maxAsymmetric)], valid)
}

// plainToken treats the secret itself as the signature of any message.
var plainToken = &algorithm{
	name: "token", key: tokenKey,
	verify: func(k *key, _ message, tokens [][]byte) bool {
		want := sha256.Sum256(k.secret())
		return slices.ContainsFunc(tokens, func(got []byte) bool { return hasDigest(got, &want) })
	},
	sign: func(k *key, _ message) ([]byte, error) { return k.secret(), nil },
}

// hasDigest compares by digest, so that timing does not tell a token's length.
func hasDigest(token []byte, want *[sha256.Size]byte) bool {
	got := sha256.Sum256(token)
	return hmac.Equal(got[:], want[:])
}

func (m message) bytes() []byte {
	b := bytes.NewBuffer(make([]byte, 0, len(m.request.Body)+256))
	m.writeTo(b)
	return b.Bytes()
}

func (m message) digest() []byte {
	h := sha256.New()
	m.writeTo(h)
	return h.Sum(nil)
}

// An encoding is how a signature is written.
type encoding struct {
	name string
	// encode writes a signature. Where the encoding leaves a choice, it follows
	// was, the signature that this one replaces, or "".
	encode func(signature []byte, was string) string
	decode func(string) ([]byte, error)
}

var (
	strictBase64    = base64.StdEncoding.Strict()
	strictBase64URL = base64.RawURLEncoding.Strict()

	inHex = &encoding{name: "hex", decode: hex.DecodeString, encode: func(b []byte, was string) string {
		if strings.ContainsAny(was, "ABCDEF") {
			return strings.ToUpper(hex.EncodeToString(b))
		}
		return hex.EncodeToString(b)
	}}
	inBase64 = &encoding{name: "base64", decode: strictBase64.DecodeString, encode: func(b []byte, _ string) string {
		return strictBase64.EncodeToString(b)
	}}
	inBase64URL = &encoding{
		name:   "base64url",
		decode: func(s string) ([]byte, error) { return strictBase64URL.DecodeString(strings.TrimRight(s, "=")) },
		encode: func(b []byte, was string) string {
			if strings.HasSuffix(was, "=") {
				return base64.URLEncoding.EncodeToString(b)
			}
			return strictBase64URL.EncodeToString(b)
		},
	}
	inClear = &encoding{
		name:   "secret",
		decode: func(s string) ([]byte, error) { return []byte(s), nil },
		encode: func(b []byte, _ string) string { return string(b) },
	}
)
