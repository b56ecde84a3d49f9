// Package textfile reads small text files however an editor has saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// MaxSize is far above any real config or certificate bundle.
const MaxSize = 1 << 20

// Read returns a file as UTF-8 with Unix line ends. Its errors name the file.
func Read(path string) ([]byte, error) {
	raw, err := ReadRaw(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadRaw is Read for a file that may be no text.
func ReadRaw(path string) ([]byte, error) {
	raw, err := readBounded(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // without the name of the system call
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return raw, nil
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	raw, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err = errors.Join(err, file.Close()); err == nil && len(raw) > MaxSize {
		err = errors.New("it is larger than 1 MiB; is it the right file?")
	}
	return raw, err
}

// Decode undoes byte-order marks, UTF-16, UTF-32 and foreign line ends. Bytes of a legacy code
// page become U+FFFD: harmless in a comment, and visible in the error for a value.
// The result may share memory with raw.
func Decode(raw []byte) ([]byte, error) {
	text := raw
	if !isText(text) {
		var err error
		if text, _, err = transform.Bytes(decoder(raw), raw); err != nil || !isText(text) {
			return nil, errors.New("it is not a text file; save it as UTF-8")
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	for _, lineEnd := range [][]byte{[]byte("\r\n"), []byte("\r")} {
		if bytes.Contains(text, lineEnd) { // or it would be copied for nothing
			text = bytes.ReplaceAll(text, lineEnd, []byte("\n"))
		}
	}
	return text, nil
}

func isText(b []byte) bool { return bytes.IndexByte(b, 0) < 0 && utf8.Valid(b) }

func decoder(raw []byte) transform.Transformer {
	switch {
	case bytes.HasPrefix(raw, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(raw, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM).NewDecoder()
	// Our files begin with ASCII, which gives away UTF-16 that has no mark.
	case len(raw) >= 2 && raw[0] != 0 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case len(raw) >= 2 && raw[0] == 0 && raw[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return unicode.BOMOverride(unicode.UTF8.NewDecoder())
}
