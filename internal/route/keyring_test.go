package route

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/hookhold/hookhold/internal/sender"
)

const (
	first  = "whsec_Zmlyc3Qtc2VjcmV0LW9mLXRoZS10ZXN0cy0wMTIz"
	second = "whsec_c2Vjb25kLXNlY3JldC1vZi10aGUtdGVzdHMtMDEy"
)

func utf16Of(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func keyringFor(t *testing.T, content string) (*Keyring, string, error) {
	t.Helper()
	from, err := sender.Lookup("standard")
	path := filepath.Join(t.TempDir(), "keys")
	if err != nil || os.WriteFile(path, []byte(content), 0o600) != nil {
		t.Fatal("cannot set up", err)
	}
	k, err := NewKeyring(from, nil, path)
	return k, path, err
}

func TestSecretFileAsPeopleSaveIt(t *testing.T) {
	crlf := first + "\r\n" + second + "\r\n"
	for name, content := range map[string]string{
		"no final newline":       first + "\n" + second,
		"CRLF":                   crlf,
		"CR":                     first + "\r" + second,
		"BOM":                    "\ufeff" + crlf,
		"two files joined":       "\ufeff" + first + "\n\ufeff" + second,
		"blank lines and spaces": "\n \t" + first + " \u00a0\n\n\u200b" + second + "\t\n \n",
		"comments":               "# the old key\n" + first + "\n #" + first + "\n" + second + "\n#",
		"UTF-16 LE":              utf16Of(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16 BE":              utf16Of(binary.BigEndian, "\ufeff"+crlf),
		"UTF-16 without a mark":  utf16Of(binary.LittleEndian, crlf),
	} {
		t.Run(name, func(t *testing.T) {
			if k, _, err := keyringFor(t, content); err != nil || !slices.Equal(k.Secrets(), []string{first, second}) {
				t.Errorf("got %v, %v", k, err)
			}
		})
	}
}

func TestBadSecretFileKeepsTheLastGoodKeys(t *testing.T) {
	k, path, err := keyringFor(t, first)
	if err != nil {
		t.Fatal(err)
	}
	write := func(content string) func() error {
		return func() error { return os.WriteFile(path, []byte(content), 0o600) }
	}
	for want, spoil := range map[string]func() error{
		"is empty":   write(" \r\n"),
		"comments":   write("#" + second),
		"NAME=value": write("LISTO_KEY=hunter2"),
		"line 3":     write(second + "\n\nwhsec_!hunter2"),
		"too large":  write(strings.Repeat(second+"\n", 2000)),
		path:         func() error { return os.Remove(path) },
	} {
		if err := spoil(); err != nil {
			t.Fatal(err)
		}
		changed, err := k.Refresh()
		if changed || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") || !slices.Equal(k.Secrets(), []string{first}) {
			t.Errorf("want an error with %q and no change, got %v", want, err)
		}
	}
	_ = write(second)()
	for _, want := range []bool{true, false} {
		if changed, err := k.Refresh(); changed != want || err != nil || !slices.Equal(k.Secrets(), []string{second}) {
			t.Errorf("changed is %t, with error %v", changed, err)
		}
	}
}

func TestPEMBlockIsOneSecret(t *testing.T) {
	const block = "-----BEGIN EC PARAMETERS-----\nQUJD\n-----END EC PARAMETERS-----\n-----BEGIN PUBLIC KEY-----\nREVG\n-----END PUBLIC KEY-----"
	got, err := ReadSecrets(strings.NewReader(strings.ReplaceAll("a\n\n"+block+"\nb\n", "\n", "\r\n")))
	if want := []Secret{{"a", 1}, {block, 3}, {"b", 9}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestSecretInPlaceOfAPathIsNotQuoted(t *testing.T) {
	for path, quoted := range map[string]bool{first: false, "whsec_ab/cd+ef": false, "q83vEjRW/JCrze8SNFZ4k=": false, "0123456789abcdef": false, "listo.key": true, "/run/secrets/listo": true} {
		if _, err := ReadSecretFile(path); err == nil || strings.Contains(err.Error(), path) != quoted {
			t.Errorf("%s gave %v", path, err)
		}
	}
}

func FuzzReadSecrets(f *testing.F) {
	f.Add("\xef\xbb\xbf a \r\n\n#c\nb")
	f.Add("\xff\xfea\x00\n")
	f.Add("-----BEGIN A\nb\n-----END A\nc")
	f.Fuzz(func(t *testing.T, content string) {
		secrets, err := ReadSecrets(strings.NewReader(content))
		if (err == nil) != (len(secrets) > 0) {
			t.Errorf("got %d secrets and %v", len(secrets), err)
		}
		for _, secret := range secrets {
			text := secret.Text
			if text == "" || text[0] == '#' || text != strings.TrimSpace(text) || strings.ContainsAny(text, "\r\n") && !strings.HasPrefix(text, "-----BEGIN ") {
				t.Errorf("a secret is %q", text)
			}
		}
	})
}
