package sender

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

func TestSign_OtherHeaders(t *testing.T) {
	const then, later = "1800000000", "1800000060"
	github := func(key string) *Request {
		return post("{}", "X-Hub-Signature-256", "sha256="+hexOf(mac(key, "{}")), "X-Hub-Signature", "sha1="+hexOf(macWith(sha1.New, key, "{}")))
	}
	gitea := func(key string) *Request {
		sum := hexOf(mac(key, "{}"))
		return post("payload=%7B%7D", "Content-Type", formType, "X-Gitea-Signature", sum, "X-Forgejo-Signature", sum, "X-Hub-Signature-256", "sha256="+sum)
	}
	hubSpot := func(key, ts string, more ...string) *Request {
		const url = "https://a.test/?e=a%40b" // signed as it came, not decoded
		return post("[]", append(more, "X-HubSpot-Request-Timestamp", ts, "X-HubSpot-Signature-v3", b64(mac(key, "POST"+url+"[]"+ts)))...).withURL(url)
	}
	zoom := func(ts string) *Request {
		return post("{}", "x-zm-request-timestamp", ts, "x-zm-signature", "v0="+hexOf(mac("key", "v0:"+ts+":{}")))
	}
	docuSign := post("{}", "X-DocuSign-Signature-1", b64(mac("key", "{}")), "X-DocuSign-Signature-2", b64(mac("app", "{}")))
	for _, tt := range []struct {
		sender, name string
		stored, want *Request
	}{
		{"github", "the SHA-1 copy is renewed", github("old"), github("key")},
		{"gitea", "the copies are renewed", gitea("old"), gitea("key")},
		{"docusign", "the other keys' signatures stay", clone(docuSign), docuSign},
		{"hubspot", "the old version stays with its key", hubSpot("key", then+"000", "X-HubSpot-Signature", "v1"), hubSpot("key", later+"000", "X-HubSpot-Signature", "v1")},
		{"square", "the old version goes with another key", post("{}", "X-Square-Hmacsha256-Signature", b64(mac("old", testURL+"{}")), "X-Square-Signature", "old"),
			post("{}", "X-Square-Hmacsha256-Signature", b64(mac("key", testURL+"{}")))},
		{"zoom", "seconds stay seconds", zoom(then), zoom(later)},
		{"zoom", "milliseconds stay milliseconds", zoom(then + "000"), zoom(later + "000")},
	} {
		t.Run(tt.sender+"/"+tt.name, func(t *testing.T) {
			s := preset(tt.sender)
			if err := s.Sign(tt.stored, keysOf(t, s, "key")[0], testNow.Add(time.Minute)); err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(tt.want, tt.stored); diff != "" {
				t.Error(diff)
			}
		})
	}
}

// An app's verifier may know only the one spelling that its sender uses.
func TestSign_KeepsTheSpelling(t *testing.T) {
	const custom = "header X-Sig | prefix s= | timestamp_prefix t= | signed <timestamp>.<body>"
	for _, tt := range []struct {
		name         string
		sender       *Sender
		unit, layout string
		encode       func([]byte) string
	}{
		{"workos", preset("workos"), "000", "t=%s, v1=%s", hexOf},
		{"stripe", preset("stripe"), "", "t=%s,v1=%s", hexOf},
		{"a space", must(describe(custom)), "", "t=%s, s=%s", hexOf},
		{"the timestamp last", must(describe(custom)), "", "s=%[2]s,t=%[1]s", hexOf},
		{"upper case", must(describe(custom)), "", "t=%s,s=%s", func(b []byte) string { return strings.ToUpper(hexOf(b)) }},
		{"padding", must(describe(custom + " | encoding base64url")), "", "t=%s,s=%s", base64.URLEncoding.EncodeToString},
		{"no padding", must(describe(custom + " | encoding base64url")), "", "t=%s,s=%s", base64.RawURLEncoding.EncodeToString},
	} {
		t.Run(tt.name, func(t *testing.T) {
			name := tt.sender.schemes[0].signature.headers[0]
			at := func(ts string) string {
				return fmt.Sprintf(tt.layout, ts+tt.unit, tt.encode(mac("key", ts+tt.unit+".{}")))
			}
			r := post("{}", name, at("1800000000"))
			if err := tt.sender.Sign(r, keysOf(t, tt.sender, "key")[0], testNow.Add(time.Minute)); err != nil {
				t.Fatal(err)
			}
			if got, want := r.Header.Get(name), at("1800000060"); got != want {
				t.Errorf("%s = %q, want %q", name, got, want)
			}
		})
	}
	if r, _ := signed(t, preset("workos"), SampleEvent{}); !strings.Contains(r.Header.Get("WorkOS-Signature"), ", v1=") {
		t.Errorf("a sample has the headers %v", r.Header)
	}
}

func TestSign_ListoForTheStockLibrary(t *testing.T) {
	const own = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
	for _, form := range []string{"", "base64", "text", "unprefixed"} {
		s := must(preset("listo").With(Options{KeyForm: form}))
		r, keys := signed(t, s, SampleEvent{})
		if err := s.Sign(r, Pick(keysOf(t, s, own), keys[len(keys)-1].ID()), testNow); err != nil {
			t.Fatal(err)
		}
		if err := must(standardwebhooks.NewWebhook(own)).VerifyIgnoringTimestamp(r.Body, r.Header); err != nil {
			t.Errorf("key_form %q: %v", form, err)
		}
	}
}

func TestSign_GitLab(t *testing.T) {
	s := preset("gitlab")
	signing, _ := secretsOf(s, "first")
	late := testNow.Add(day)
	t.Run("the token comes back beside the signature", func(t *testing.T) {
		r, _ := signed(t, s, SampleEvent{})
		keys := keysOf(t, s, "token", signing)
		if err := s.Sign(r, Pick(keys, must(s.Verify(r, keys, testNow)).ID()), late); err != nil {
			t.Fatal(err)
		}
		wantVerify(t, s, r, keys[:1], late, nil)
		wantVerify(t, s, r, keys[1:], late, nil)
	})
	t.Run("a signing token is never sent", func(t *testing.T) {
		r, keys := post("{}"), keysOf(t, s, signing) // came with a token and no id
		if err := s.Sign(r, Pick(keys, "token:00000000"), late); err != nil {
			t.Fatal(err)
		}
		wantVerify(t, s, r, keys, late, nil)
		if r.Header.Get("X-Gitlab-Token") != "" {
			t.Error("X-Gitlab-Token is set")
		}
	})
	if s.Sign(post("{}"), Key{}, late) == nil {
		t.Error("signed without a key")
	}
}
