package console_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/dom"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"hexad/test/harness"
)

// tab is one visitor, with storage of their own. Its methods wait for what they
// need, and end the test if that does not come.
type tab struct {
	t         *testing.T
	ctx       context.Context
	origin    string
	downloads string
}

// visit opens the server's root, which leads to the console. The test fails if the
// console throws, or tries anything that its security policy forbids.
func (s *suite) visit(t *testing.T, origin string) *tab {
	t.Helper()
	b := &tab{t: t, origin: origin, downloads: t.TempDir()}
	ctx, closeTab := chromedp.NewContext(s.browser, chromedp.WithNewBrowserContext())
	b.ctx = ctx
	var watching sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		watching.Wait()
	})
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || strings.Contains(message.Text, "Content Security Policy") {
				t.Errorf("the browser reports: %s", message)
			}
		}
	})
	_, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, BrowserContextID: chromedp.FromContext(ctx).BrowserContextID, DownloadPath: b.downloads,
	})
	must(t, err)
	call(b, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: mouseGuard})
	call(b, page.SetInterceptFileChooserDialog, page.SetInterceptFileChooserDialogParams{Enabled: true})
	call(b, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	b.do(chromedp.EmulateViewport(1360, 850), chromedp.Navigate(origin+"/"))
	b.until(`document.querySelector('h1')`)
	return b
}

func call[P, R any](b *tab, command cdp.Command[P, R], parameters P) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, harness.Patience)
	defer cancel()
	_, err := chromedp.Call(ctx, command, parameters)
	must(b.t, err)
}

func run[T any](b *tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, harness.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := run(b, chromedp.Steps(steps...))
	must(b.t, err)
}

func literal(text string) string {
	encoded, _ := json.Marshal(text) // a string always can be
	return string(encoded)
}

// await repeats an expression until check accepts its value.
func await[T any](b *tab, expression string, check func(T) error) (value T) {
	b.t.Helper()
	err := harness.Await(b.ctx, func(context.Context) (err error) {
		if value, err = run(b, chromedp.Evaluate[T](expression)); err != nil {
			return err
		}
		return check(value)
	})
	if err != nil {
		text, _ := run(b, chromedp.Evaluate[string](`document.body.innerText`))
		b.t.Fatalf("%.300s: %v\nThe page says: %.1500s", expression, err, text)
	}
	return value
}

func (b *tab) until(condition string) {
	b.t.Helper()
	await(b, "Boolean("+condition+")", func(holds bool) error {
		if !holds {
			return errors.New("it is false")
		}
		return nil
	})
}

func visible(selector string) string {
	return `[...document.querySelectorAll(` + literal(selector) + `)].filter(e => e.checkVisibility())`
}

// shows waits until the visible elements that match have exactly these texts.
func (b *tab) shows(selector string, want ...string) {
	b.t.Helper()
	await(b, visible(selector)+`.map(e => e.textContent)`, func(got []string) error {
		if !slices.Equal(got, want) {
			return fmt.Errorf("got %q, want %q", got, want)
		}
		return nil
	})
}

// says waits until some visible element that matches contains the text.
func (b *tab) says(selector, text string) {
	b.t.Helper()
	b.until(visible(selector) + `.some(e => e.textContent.includes(` + literal(text) + `))`)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return await(b, visible(selector)+`[0].textContent`, func(string) error { return nil })
}

func (b *tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// enter replaces what a field holds.
func (b *tab) enter(selector, keys string) {
	b.t.Helper()
	b.until(`(e => (e.value = '', e.focus(), e === document.activeElement))(` + visible(selector) + `[0])`)
	b.press(keys)
}

// open goes to a fragment, and returns once the console has seen it.
func (b *tab) open(fragment string) {
	b.t.Helper()
	_, err := run(b, chromedp.Evaluate[bool](`new Promise(done => {
		const before = location.href;
		addEventListener('hashchange', () => done(true), {once: true});
		location.hash = `+literal(fragment)+`;
		if (location.href === before) done(true);
	})`, chromedp.EvalAwaitPromise))
	must(b.t, err)
}

func (b *tab) signIn(key string) {
	b.t.Helper()
	id, secret, _ := strings.Cut(key, ":")
	b.enter("[name=id]", id)
	b.enter("[name=secret]", secret+"\r")
}

// drop drags files and directories in from outside the browser.
func (b *tab) drop(paths ...string) {
	b.t.Helper()
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, step := range []input.DispatchDragEventType{
		input.DispatchDragEventTypeDragEnter, input.DispatchDragEventTypeDragOver, input.DispatchDragEventTypeDrop,
	} {
		call(b, input.DispatchDragEvent, input.DispatchDragEventParams{Type: step, X: 100, Y: 400, Data: data})
	}
}

// pick clicks a button, and answers the file picker that it opens.
func (b *tab) pick(label string, paths ...string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, harness.Patience)
	defer cancel()
	pickers := chromedp.Events(ctx, page.FileChooserOpened)
	b.click("main", label)
	for picker, err := range pickers {
		must(b.t, err)
		call(b, dom.SetFileInputFiles, dom.SetFileInputFilesParams{Files: paths, BackendNodeID: picker.BackendNodeID})
		return
	}
}

// downloaded waits for a finished download with this content, and returns its name.
func (b *tab) downloaded(want string) (name string) {
	b.t.Helper()
	harness.Eventually(b.t, func(context.Context) error {
		entries, err := os.ReadDir(b.downloads)
		for _, entry := range entries {
			name = entry.Name()
			data, _ := os.ReadFile(filepath.Join(b.downloads, name)) // it may just have been renamed
			if string(data) == want && !strings.HasSuffix(name, ".crdownload") && !strings.Contains(name, "chromium") {
				return nil
			}
		}
		return errors.Join(err, fmt.Errorf("none of %v holds %.40q", entries, want))
	})
	return name
}
