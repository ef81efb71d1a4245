package sender

import (
	"bytes"
	"cmp"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
)

// Key is one reading of a secret. Printing or marshaling it shows only its ID.
// The zero Key verifies nothing.
type Key struct {
	*key
	// token is what Sign puts back beside a signature, for a sender that may
	// send both.
	token *key
	// standard is what Countersign signs with.
	standard *key
}

type key struct {
	kind keyKind
	// secret is a function because reflection cannot see into one: fmt ignores
	// the methods of a Key that sits in an unexported field.
	secret func() []byte

	// The ID is made when it is first asked for. A tenant's file is read for nearly every
	// request, and only one of its keys is then named. A key without a form has no ID.
	form   string
	maker  *KeyMaker
	idOnce sync.Once
	id     string

	// A fetched key may have a name, which a JWT must give, and a span of validity.
	name                string
	notBefore, notAfter time.Time
}

type keyKind int

const (
	sharedKey keyKind = iota
	tokenKey
	ed25519Key
	ecdsaKey
	rsaKey
	noKey
)

func (k keyKind) public() bool { return k == ed25519Key || k == ecdsaKey || k == rsaKey }

// ID names the key's form and a fingerprint of its bytes, as in
// "text:1f0c93ab". It is stable, and safe to store and to show.
func (k Key) ID() string {
	if k.key == nil || k.form == "" {
		return ""
	}
	k.idOnce.Do(func() {
		sum := k.maker.fingerprint(k.kind, k.secret())
		k.id = k.form + ":" + hex.EncodeToString(sum[:])
	})
	return k.id
}

// CanSign reports whether Sign can make a signature with k, which it cannot
// with a public key.
func (k Key) CanSign() bool { return k.key != nil && !k.kind.public() }

// String returns the key's ID.
func (k Key) String() string { return k.ID() }

// MarshalText returns the key's ID.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.ID()), nil }

// tokenRounds slows down guessing a token from its stored fingerprint. Other
// keys gain nothing from that, since each event is stored with its signature.
const tokenRounds = 20_000

type fingerprint [4]byte

func fingerprintOf(kind keyKind, secret []byte) fingerprint {
	rounds := 1
	if kind == tokenKey {
		rounds = tokenRounds
	}
	// It can only fail for its hash, salt or length, and these are fine even under FIPS 140.
	sum, _ := pbkdf2.Key(sha256.New, string(secret), []byte("hookhold key fingerprint"), rounds, sha256.Size)
	return fingerprint(sum)
}

// newKey takes nil for maker.
func newKey(f keyForm, secret []byte, maker *KeyMaker) Key {
	k := unnamedKey(f.kind, secret)
	k.form, k.maker = f.name, maker
	return Key{key: k}
}

// unnamedKey returns a key without an ID, for work that stores nothing.
func unnamedKey(kind keyKind, secret []byte) *key {
	return &key{kind: kind, secret: func() []byte { return secret }}
}

// Keys returns every key that a secret may stand for, the likeliest first. Its
// errors never quote the secret.
func (s *Sender) Keys(secret string) ([]Key, error) { return s.makeKeys(secret, nil) }

func (s *Sender) makeKeys(secret string, maker *KeyMaker) ([]Key, error) {
	readings, err := s.keys.read(secret)
	if err != nil {
		return nil, cmp.Or(s.WrongKind(secret), err)
	}
	keys := make([]Key, len(readings))
	for i, r := range readings {
		keys[i] = newKey(r.form, r.bytes, maker)
	}
	return keys, nil
}

// Pick returns the key with the given ID, else the first of the same form, else
// the first. It returns the zero Key if there are none.
func Pick(keys []Key, id string) Key {
	if len(keys) == 0 {
		return Key{}
	}
	form, _, _ := strings.Cut(id, ":")
	hasForm := func(k Key) bool { return k.key != nil && k.form == form }
	i := slices.IndexFunc(keys, func(k Key) bool { return hasForm(k) && k.ID() == id })
	if i < 0 {
		i = slices.IndexFunc(keys, hasForm)
	}
	picked := keys[max(i, 0)]
	if t := slices.IndexFunc(keys, func(k Key) bool { return k.key != nil && k.kind == tokenKey }); t >= 0 {
		picked.token = keys[t].key
	}
	return picked
}

// keyRules say how a sender's secrets become keys.
type keyRules struct {
	forms []keyForm // all are tried
	spare []keyForm // tried only when pinned
	// shape, if set, refuses a secret that this sender cannot have issued.
	shape func(secret string) error
	// appKeys makes a whsec_ secret a Standard Webhooks key whatever is
	// pinned. The sender issues none, so it is an app's own, for sign_with.
	appKeys bool
}

type reading struct {
	form  keyForm
	bytes []byte
}

var errEmptySecret = errors.New("the secret is empty: check that its environment variable or file is set")

func (kr *keyRules) read(secret string) ([]reading, error) {
	if strings.TrimSpace(secret) == "" {
		return nil, errEmptySecret
	}
	forms := kr.forms
	if kr.appKeys && strings.HasPrefix(secret, sharedPrefix) {
		forms = []keyForm{base64Form}
	} else if kr.shape != nil {
		if err := kr.shape(secret); err != nil {
			return nil, err
		}
	}
	if i := slices.IndexFunc(forms, func(f keyForm) bool { return f.claims(secret) }); i >= 0 {
		forms = forms[i : i+1]
	}

	if strings.HasPrefix(secret, publicPrefix) && !forms[0].kind.public() {
		return nil, errors.New("the secret is a public key, with which anyone could sign: use a sender that takes one, such as standard, and leave out key_form")
	}

	readings := make([]reading, 0, len(forms))
	var firstErr error
	for _, f := range forms {
		if f.onlyFor != "" && !f.claims(secret) && len(forms) > 1 {
			continue
		}
		b, err := f.derive(secret)
		if err == nil && len(b) == 0 {
			err = errors.New("the secret holds no key: copy all of it from the sender")
		}
		switch {
		case err != nil && firstErr == nil:
			firstErr = err
		case err == nil && !slices.ContainsFunc(readings, func(r reading) bool { return r.form.kind == f.kind && bytes.Equal(r.bytes, b) }):
			readings = append(readings, reading{f, b})
		}
	}
	if len(readings) == 0 {
		return nil, firstErr
	}
	return readings, nil
}

func (kr *keyRules) names() []string {
	var names []string
	for _, f := range slices.Concat(kr.forms, kr.spare) {
		names = append(names, f.name)
	}
	return names
}

// pin makes the named form the only one in use, and reports whether it exists.
func (kr *keyRules) pin(name string) bool {
	all := slices.Concat(kr.forms, kr.spare)
	i := slices.IndexFunc(all, func(f keyForm) bool { return f.name == name })
	if i < 0 {
		return false
	}
	kr.forms = []keyForm{all[i]}
	kr.spare = slices.Delete(all, i, i+1)
	return true
}
