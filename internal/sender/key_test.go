package sender

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestKeys_Listo(t *testing.T) {
	const secret = "whk_-_-_c2VjcmV0IQ"
	derivations := map[string]string{"base64": "\xfb\xff\xbfsecret!", "text": secret, "unprefixed": "-_-_c2VjcmV0IQ"}
	for form, key := range derivations {
		r := post("{}", "webhook-id", "E", "webhook-timestamp", "1800000000", "webhook-signature", "v1,"+b64(mac(key, "E.1800000000.{}")))
		s := preset("listo")
		if k, err := s.Verify(r, keysOf(t, s, secret), testNow); err != nil || !strings.HasPrefix(k.ID(), form+":") {
			t.Errorf("%s: Verify = %v, %v", form, k, err)
		}
		for pin := range derivations {
			pinned := must(s.With(Options{KeyForm: pin}))
			if _, err := pinned.Verify(r, keysOf(t, pinned, secret), testNow); (err == nil) != (pin == form) {
				t.Errorf("%s with key_form %s: Verify = %v", form, pin, err)
			}
		}
	}
	if s := preset("listo"); keysOf(t, s, secret)[0].ID() != keysOf(t, s, secret+"==")[0].ID() {
		t.Error("padding changes the decoded key")
	}
}

func TestKeys_Errors(t *testing.T) {
	for _, tt := range []struct{ sender, secret, want string }{
		{"standard", "whsec_", "holds no key"},
		{"standard", "whsec_not base64", "not base64"},
		{"standard", "my-password_", "key_form text"},
		{"standard", "whk_c2VjcmV0", "use the sender listo"},
		{"standard", "whsk_c2VjcmV0", "private key"},
		{"standard", "whpk_c2VjcmV0", "32 bytes"},
		{"listo", "whk_!!!", "base64url"},
		{"listo", `"whk_c2VjcmV0"`, "without quotes"},
		{"listo", "whk_c2VjcmV0\n", "base64url"},
		{"listo", "whsec_!!!", "not base64"},
		{"openai", "whsec_!!!", "not base64"},
		{"adyen", "c2VjcmV0", "hexadecimal"},
		{"discord", "abcdef", "64 hexadecimal digits"},
		{"discord", strings.Repeat("0", 64), "all zeros"},
		{"sendgrid", "c2VjcmV0", "ECDSA public key"},
		{"postmark", "c2VjcmV0", "user:password"},
		{"postmark", "user:c2VjcmV0\n", "line break"},
		{"telegram", "c2VjcmV0\n", "line break"},
	} {
		_, err := preset(tt.sender).Keys(tt.secret)
		if err == nil || !strings.Contains(err.Error(), tt.want) || tt.secret != "whsec_" && strings.Contains(err.Error(), tt.secret) {
			t.Errorf("%s: Keys(%q) = %v, want %q and not the secret", tt.sender, tt.secret, err, tt.want)
		}
	}
	for _, s := range All() {
		for _, secret := range []string{"", " \r\n"} {
			if _, err := s.Keys(secret); err == nil {
				t.Errorf("%s takes the secret %q", s.name, secret)
			}
		}
	}
	if _, err := preset("listo").Keys(listoPrefix); err == nil {
		t.Error("listo takes a bare prefix")
	}
}

func TestKeys_PublicKeyIsNeverShared(t *testing.T) {
	eachPreset(t, func(t *testing.T, s *Sender) {
		for _, form := range append(s.keys.names(), "") {
			keys, _ := must(s.With(Options{KeyForm: form})).Keys(specPublicKey)
			for _, k := range keys {
				if k.CanSign() {
					t.Errorf("key_form %q reads it as %v", form, k)
				}
			}
		}
	})
}

func TestKeys_PEM(t *testing.T) {
	s := preset("sendgrid")
	private, public := secretsOf(s, "first")
	armor := func(kind, text string) string {
		return "-----BEGIN " + kind + "-----\n" + text + "\n-----END " + kind + "-----\n"
	}
	r := must(s.Sample(armor("PRIVATE KEY", private), testURL, SampleEvent{}, testNow))
	wantVerify(t, s, r, keysOf(t, s, armor("PUBLIC KEY", public)), testNow, nil)
	if _, err := s.Sample(public, testURL, SampleEvent{}, testNow); err == nil || !strings.Contains(err.Error(), "private key") {
		t.Errorf("Sample with the public key = %v", err)
	}
}

// Spools hold these ids, so they must never change.
func TestKey_IDIsStable(t *testing.T) {
	for sender, want := range map[string]string{"github": "text:9d70b405", "telegram": "token:f4a134fb"} {
		if got := keysOf(t, preset(sender), "secret")[0].ID(); got != want {
			t.Errorf("%s: ID = %q, want %q", sender, got, want)
		}
	}
}

func TestKey_NeverPrints(t *testing.T) {
	const secret = "hunter2hunter2"
	k := Pick(keysOf(t, preset("gitlab"), secret), "")
	meta := must(preset("meta").With(Options{VerifyToken: secret}))
	hidden := struct{ k Key }{k}
	out := string(must(json.Marshal(k)))
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		for _, value := range []any{k, &k, []Key{k}, hidden, meta} {
			out += fmt.Sprintf(verb, value)
		}
	}
	for _, leak := range []string{secret, hexOf([]byte(secret)), "104 117 110", "0x68, 0x75"} {
		if strings.Contains(out, leak) {
			t.Errorf("the output holds %q", leak)
		}
	}
}

func TestPick(t *testing.T) {
	s := preset("listo")
	keys := keysOf(t, s, "whk_Zmlyc3Q", "whk_c2Vjb25k")
	gone := keysOf(t, s, "whk_Z29uZQ")
	for id, want := range map[string]Key{keys[4].ID(): keys[4], gone[2].ID(): keys[2], "hex:00000000": keys[0], "": keys[0]} {
		if got := Pick(keys, id); got != want {
			t.Errorf("Pick(%q) = %v, want %v", id, got, want)
		}
	}
	if got := Pick(nil, "text:00000000"); got.ID() != "" || got.CanSign() {
		t.Errorf("Pick from none = %v", got)
	}
}
