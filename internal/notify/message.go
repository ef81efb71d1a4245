package notify

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/hookhold/hookhold/internal/problem"
)

// status says why a message is sent.
type status string

const (
	opened   status = "opened"
	reminder status = "reminder"
	cleared  status = "cleared"
	test     status = "test"
)

// message has only those fields of a problem that may leave the gateway.
type message struct {
	Text        string       `json:"text"`
	Status      status       `json:"status"`
	Kind        problem.Kind `json:"kind,omitempty"`
	Route       string       `json:"route,omitempty"`
	Destination string       `json:"destination,omitempty"`
	Subject     string       `json:"subject,omitempty"`
	Count       int64        `json:"count,omitempty"`
	Since       time.Time    `json:"since,omitzero"`
	// Others counts the problems of this kind that the message stands for too.
	Others  int    `json:"others,omitempty"`
	Next    string `json:"next,omitempty"`
	Link    string `json:"link,omitempty"`
	Gateway string `json:"gateway"`

	// id is the same each time that the message is tried.
	id string
}

func (m message) title() string {
	what := map[status]string{opened: "Problem", reminder: "Still a problem", cleared: "Cleared", test: "Test"}[m.Status]
	return fmt.Sprintf("%s, from Hookhold on %s", what, m.Gateway)
}

// lines returns what a person reads below the title, with the command between
// two of the marks.
func (m message) lines(code string) []string {
	lines := []string{m.Text}
	if m.Status == cleared {
		fact, _, _ := strings.Cut(m.Text, ". ") // the rest is advice
		lines[0] = "This no longer holds: " + strings.TrimSuffix(fact, ".") + "."
	}
	if m.Others > 0 {
		lines = append(lines, fmt.Sprintf("The same goes for %d more.", m.Others))
	}
	if m.Next != "" {
		lines = append(lines, "Next: "+code+m.Next+code)
	}
	if m.Link != "" {
		lines = append(lines, m.Link)
	}
	return lines
}

func (m message) markdown() string { return m.title() + "\n" + strings.Join(m.lines("`"), "\n") }

// format returns the body of a message, and may change its header.
type format func(message, http.Header) []byte

var formats = map[string]format{"json": asJSON, "discord": forDiscord, "teams": forTeams, "ntfy": forNtfy}

func formatNamed(name string) (format, error) {
	if formats[name] == nil {
		return nil, fmt.Errorf("format: choose from %s; json is for Slack and Mattermost too", strings.Join(slices.Sorted(maps.Keys(formats)), ", "))
	}
	return formats[name], nil
}

// guessFormat is for a notifier that names none.
func guessFormat(u *url.URL) string {
	host := strings.ToLower(u.Hostname())
	within := func(domains ...string) bool {
		return slices.ContainsFunc(domains, func(domain string) bool { return host == domain || strings.HasSuffix(host, "."+domain) })
	}
	switch {
	// With /slack at its end, a Discord URL takes Slack's form.
	case within("discord.com", "discordapp.com") && !strings.HasSuffix(u.Path, "/slack"):
		return "discord"
	case within("api.powerplatform.com", "logic.azure.com", "webhook.office.com"):
		return "teams"
	case strings.HasPrefix(host, "ntfy."):
		return "ntfy"
	}
	return "json"
}

type object = map[string]any

func encode(value any) []byte {
	body, _ := json.Marshal(value) // it has only numbers, strings and recent times
	return body
}

// slackEscapes keeps a name from being read as a mention or a link.
var slackEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func asJSON(m message, _ http.Header) []byte {
	m.Text = slackEscapes.Replace(m.markdown())
	return encode(m)
}

func forDiscord(m message, _ http.Header) []byte {
	// Discord refuses more than 2000 characters.
	return encode(object{"content": fmt.Sprintf("%.2000s", m.markdown()), "allowed_mentions": object{"parse": []string{}}})
}

// forTeams makes an Adaptive Card, which both workflows and connectors take.
func forTeams(m message, _ http.Header) []byte {
	card := object{"$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.2"}
	if m.Link != "" {
		card["actions"] = []object{{"type": "Action.OpenUrl", "title": "Open the inspector", "url": m.Link}}
		m.Link = ""
	}
	blocks := []object{{"type": "TextBlock", "text": m.title(), "weight": "Bolder", "wrap": true}}
	for _, line := range m.lines("") {
		blocks = append(blocks, object{"type": "TextBlock", "text": line, "wrap": true})
	}
	card["body"] = blocks
	return encode(object{
		"type":        "message",
		"attachments": []object{{"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": nil, "content": card}},
	})
}

// forNtfy posts plain text, since ntfy would show JSON at a topic's URL as it is.
func forNtfy(m message, header http.Header) []byte {
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("Title", m.title())
	if m.Status == opened {
		header.Set("Priority", "high")
	}
	if m.Link != "" {
		header.Set("Click", m.Link)
	}
	return []byte(strings.Join(m.lines(""), "\n"))
}
