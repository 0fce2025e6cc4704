package console_test

import (
	"testing"

	"github.com/chromedp/chromedp"
)

// mouseGuard runs in every page. The page may be redrawn between finding a control
// and pressing the button over it, so a press that lands elsewhere is swallowed.
const mouseGuard = `
	window.mouse = {routed: location.href, aim: null};
	addEventListener('hashchange', event => { mouse.routed = event.newURL });
	for (const type of ['pointerdown', 'mousedown', 'pointerup', 'mouseup', 'click']) {
		addEventListener(type, event => {
			if (!mouse.aim || !event.isTrusted) return;
			if (!mouse.aim.contains(event.target)) {
				event.preventDefault();
				event.stopImmediatePropagation();
			} else if (type === 'click') {
				mouse.aim = null;
			}
		}, {capture: true});
	}`

// mostMisses is far more than redrawing can explain.
const mostMisses = 20

// click moves the mouse to the control with this label inside an element, and
// clicks once nothing covers it and no listing is about to be redrawn.
func (b *tab) click(within, label string) {
	b.t.Helper()
	for range mostMisses {
		if b.clickAt(b.aim(within, label)) {
			return
		}
	}
	b.t.Fatalf("%d clicks missed the control labelled %q", mostMisses, label)
}

func (b *tab) aim(within, label string) [2]float64 {
	b.t.Helper()
	return await(b, `(() => {
		if (mouse.routed !== location.href) throw new Error('the page has yet to see its new address');
		if (document.querySelector('[aria-busy], .loading')) throw new Error('the page is loading');
		const control = `+visible(within+" :is(a, button, input, summary)")+`.find(e => (e.ariaLabel ?? e.textContent) === `+literal(label)+`);
		if (!control) throw new Error('there is no control labelled ' + `+literal(label)+`);
		if (control.disabled) throw new Error('it is disabled');
		control.scrollIntoView({block: 'center'});
		const box = control.getClientRects()[0], at = [box.x + box.width / 2, box.y + box.height / 2];
		if (!control.contains(document.elementFromPoint(...at))) throw new Error('it is covered');
		mouse.aim = control;
		return at;
	})()`, func([2]float64) error { return nil })
}

func (b *tab) clickAt(at [2]float64) (hit bool) {
	b.t.Helper()
	b.do(chromedp.MouseClickXY(at[0], at[1]))
	return await(b, `mouse.aim === null`, func(bool) error { return nil })
}

// The other tests rely on this.
func testMissedClick(t *testing.T, s *suite) {
	server := s.serve(t, nil)
	put(t, server, "a/inside", "1")
	put(t, server, "b/inside", "2")
	b := s.visit(t, server.URL)
	at := b.aim("table", "a")
	b.until(`(row => (row.before(row.nextElementSibling), true))(mouse.aim.closest('tr'))`)
	if b.clickAt(at) {
		t.Error("a click on another row counts as a hit")
	}
	b.shows("a.name", "b", "a")
	b.click("table", "a")
	b.shows("a.name", "inside")
	b.until(`location.hash === '#files?folder=a%2F'`)
}
