package sender

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestHandshake(t *testing.T) {
	zoomSecret, _ := secretsOf(preset("zoom"), "first")
	zoom := func(token string) string {
		return `{"event":"endpoint.url_validation","payload":{"plainToken":"` + token + `"}}`
	}
	const subscribe = "hub.mode=subscribe&hub.challenge=%3Cb%3E&hub.verify_token="
	for _, tt := range []struct {
		sender, name string
		signed       string   // the body of a signed request
		unsigned     *Request // or a request as it is
		status       int      // zero for no handshake
		body         string
	}{
		{sender: "slack", name: "challenge", signed: `{"type":"url_verification","challenge":"<b>"}`, status: 200, body: `{"challenge":"\u003cb\u003e"}`},
		{sender: "slack", name: "an event that mentions it", signed: `{"event":{"type":"url_verification"},"type":"event_callback"}`},
		{sender: "slack", name: "ssl_check", unsigned: post("token=x&ssl_check=1", "Content-Type", formType), status: 200},
		{sender: "slack", name: "a command that mentions it", signed: "command=%2Fx&text=%26ssl_check%3D1"},
		{sender: "zoom", name: "challenge", signed: zoom("abc"), status: 200, body: `{"encryptedToken":"` + hexOf(mac(zoomSecret, "abc")) + `","plainToken":"abc"}`},
		{sender: "zoom", name: "a token that is an event's text", signed: zoom("v0:1800000000:{}"), status: 400, body: `{"error":"unusable plainToken"}`},
		{sender: "twitch", name: "challenge", signed: `{"challenge":"<b>"}`, status: 200, body: "<b>"},
		{sender: "twitch", name: "an event under the wrong header", signed: `{"event":{}}`},
		{sender: "xero", name: "no events", signed: `{"events":[ ],"entropy":"A"}`, status: 200},
		{sender: "xero", name: "an unknown body", signed: `{"other":[]}`},
		{sender: "discord", name: "ping", signed: `{"version":1,"type":0}`, status: 204},
		{sender: "discord", name: "event", signed: `{"version":1,"type":1}`},
		{sender: "discord-interactions", name: "ping", signed: `{"type":1}`, status: 200, body: `{"type":1}`},
		{sender: "meta", name: "challenge", unsigned: get(subscribe + "a+b"), status: 200, body: "<b>"},
		{sender: "meta", name: "wrong token", unsigned: get(subscribe + "a"), status: 401, body: `{"error":"verify token does not match"}`},
		{sender: "meta", name: "wrong mode", unsigned: get("hub.mode=x&" + subscribe + "a+b"), status: 400, body: `{"error":"hub.mode is not subscribe"}`},
		{sender: "dropbox", name: "challenge", unsigned: get("challenge=%3Cb%3E"), status: 200, body: "<b>"},
		{sender: "dropbox", name: "bare GET", unsigned: get(""), status: 400, body: `{"error":"challenge missing"}`},
		{sender: "woocommerce", name: "ping", unsigned: post("webhook_id=12"), status: 200, body: `{"ok":true}`},
		{sender: "woocommerce", name: "more than a ping", unsigned: post("webhook_id=12&order=1")},
	} {
		t.Run(tt.sender+"/"+tt.name, func(t *testing.T) {
			s := preset(tt.sender)
			if s.name == "meta" {
				s = must(s.With(Options{VerifyToken: "a b"}))
			}
			r, keys := signed(t, s, SampleEvent{Body: []byte(tt.signed)})
			r.Header.Set("Twitch-Eventsub-Message-Type", "webhook_callback_verification")
			if tt.unsigned != nil {
				r = tt.unsigned
			}
			if err := s.Screen(r.withBody(nil), testNow); err != nil || !slices.Contains(s.Methods(), r.Method) {
				t.Errorf("Screen = %v, Methods = %v", err, s.Methods())
			}
			reply, ok := s.Handshake(r, keys, testNow)
			if ok != (tt.status != 0) || reply.Status != tt.status || string(reply.Body) != tt.body {
				t.Errorf("Handshake = %d %s, %v; want %d %s", reply.Status, reply.Body, ok, tt.status, tt.body)
			}
			if kind := reply.Header.Get("Content-Type"); len(reply.Body) > 0 || reply.Status == http.StatusNoContent {
				if kind != jsonType && !strings.HasPrefix(kind, "text/plain") || strings.Contains(tt.body, "<") && reply.Header.Get("X-Content-Type-Options") != "nosniff" {
					t.Errorf("a browser may sniff a reply with the headers %v", reply.Header)
				}
			}
			if tt.unsigned == nil {
				_, other := secretsOf(s, "second")
				if _, ok := s.Handshake(r, keysOf(t, s, other), testNow); ok {
					t.Error("answered under the wrong key")
				}
			}
		})
	}
}

func TestHandshake_MetaWithoutToken(t *testing.T) {
	if reply, ok := preset("meta").Handshake(get("hub.mode=subscribe&hub.challenge=1&hub.verify_token="), nil, testNow); !ok || reply.Status != 401 {
		t.Errorf("Handshake = %d, %v", reply.Status, ok)
	}
}

func TestHandshake_StandardChallenge(t *testing.T) {
	const shared = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
	r := post("", "webhook-challenge", "0njH7N3kV5eXPB+/eh+eoA2Ahvz2JgNp0iC/BLOl6yM=")
	for _, tt := range []struct {
		endpoint string
		secrets  []string
		status   int
		want     string // from the specification
	}{
		{"", []string{shared, "whsec_b2xk"}, 200, "v1,2WoO4Z1kjgoudcvk4PX/8LDD6FNJDEUHMtYqZpNx/FA="},
		{specEndpoint, []string{specPublicKey, shared}, 200, "v2a,t0RDFhzk7OtVzgvMsjuXnodSWuby2BVX+zPqw2/ksUk="},
		{"", []string{specPublicKey}, 400, ""},
	} {
		s := must(preset("standard").With(Options{EndpointID: tt.endpoint}))
		reply, ok := s.Handshake(r, keysOf(t, s, tt.secrets...), testNow)
		if got := reply.Header.Get("Webhook-Challenge-Response"); s.Screen(r, testNow) != nil || !ok || reply.Status != tt.status || got != tt.want {
			t.Errorf("Handshake = %d %q, %v; want %d %q", reply.Status, got, ok, tt.status, tt.want)
		}
	}

	t.Run("the response signs no event", func(t *testing.T) {
		s := preset("standard")
		keys := keysOf(t, s, shared)
		reply, _ := s.Handshake(post("", "webhook-challenge", "E.1800000000.{}"), keys, testNow)
		forged := post("{}", "webhook-id", "E", "webhook-timestamp", "1800000000", "webhook-signature", reply.Header.Get("Webhook-Challenge-Response"))
		wantVerify(t, s, forged, keys, testNow, ErrMismatch)
	})
}
